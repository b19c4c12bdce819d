"""An unrolled loop that the weight stream steers, for kernels that have no register left to count in.

A filter's items (rows, or single weights) come in groups whose sums cannot overflow, and a group in runs
no longer than the unrolled body. A control word before each run says how far into the body to jump, and
whether to empty the accumulators first. A last one ends the filter.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TypeVar

import numpy as np

from ....common.types import Array
from .assembly import Assembly

_Word = TypeVar("_Word")


def safe_groups(weights: Array, zero_point: int, field_bits: int) -> list[int] | None:
    """Groups a filter's items so that no input can overflow a signed field. Returns sizes, or None if impossible.

    `weights` has a row for each item. A sample lies between -128 - zero point and 127 - zero point.
    """
    ends = weights[..., None] * np.array([-128 - zero_point, 127 - zero_point])
    highest, lowest = (np.cumsum(np.append(0, bound.sum(1))) for bound in (ends.max(-1), -ends.min(-1)))
    limit, start, sizes = 2 ** (field_bits - 1) - 1, 0, []
    while start < len(weights):
        end = min(int(np.searchsorted(total, total[start] + limit, "right")) - 1 for total in (highest, lowest))
        if end == start:
            return None
        sizes.append(end - start)
        start = end
    return sizes or [0]


@dataclass(frozen=True)
class Runs:
    groups: Sequence[Sequence[int]]  # For each filter, the size of each group.
    most_unrolled: int
    control_bytes: int = 4

    @cached_property
    def unrolled(self) -> int:
        return max(1, min(self.most_unrolled, max(map(max, self.groups))))

    @cached_property
    def group_counts(self) -> Array:
        return np.array([len(sizes) for sizes in self.groups])

    @cached_property
    def has_groups(self) -> bool:
        return bool(self.group_counts.max() > 1)

    @cached_property
    def is_straight(self) -> bool:
        """Whether every filter is one whole run, which needs no control words."""
        return all(list(sizes) == [self.unrolled] for sizes in self.groups)

    @cached_property
    def _has_more_runs(self) -> bool:
        return self.has_groups or max(map(max, self.groups)) > self.unrolled

    @cached_property
    def mean_runs(self) -> float:
        return float(np.mean(self._run_counts))

    @cached_property
    def _run_counts(self) -> list[int]:
        return [sum(max(1, -(-size // self.unrolled)) for size in sizes) for sizes in self.groups]

    def lengths(self, item_words: int, control_words: int = 1) -> list[int]:
        """Counts the words of each filter's stream."""
        controls = (0 if self.is_straight else count + self._has_more_runs for count in self._run_counts)
        return [
            item_words * sum(sizes) + control_words * count for sizes, count in zip(self.groups, controls, strict=True)
        ]

    def stream(
        self, filter_index: int, items: Sequence[Sequence[_Word]], control: Callable[[int], Sequence[_Word]]
    ) -> Iterator[_Word]:
        """Lists the words of a filter's items, with those that `control` makes between them."""
        remaining = iter(items)
        for group, size in enumerate(self.groups[filter_index]):
            for run, length in enumerate(self._lengths(size)):
                entry = self.unrolled - length
                if not self.is_straight:
                    yield from control(entry if group == run == 0 else entry << 1 | (run > 0))
                for _ in range(length):
                    yield from next(remaining)
        if self._has_more_runs:
            yield from control(self.unrolled + 1 << 1)

    def emit(
        self,
        asm: Assembly,
        control: str,
        start: Callable[[], None],
        item: Callable[[], None],
        flush: Callable[[], None],
    ) -> None:
        """Emits the loop over runs. `item` may overwrite the `control` register; `start` and `flush` must not."""
        groups = float(self.group_counts.mean())
        entries = [asm.new_label("run") for _ in range(self.unrolled + 1)]
        if not self.is_straight:
            asm("ldr", control, "[weights]", self.control_bytes)
        next_group = asm.place(asm.new_label("group"))
        with asm.repeated(groups):
            start()
        next_run = asm.place(asm.new_label("jump"))
        if not self.is_straight:
            with asm.repeated(self.mean_runs):
                asm.jump_table(control, entries)
        with asm.repeated(float(np.mean([sum(sizes) for sizes in self.groups])) / self.unrolled):
            for entry in entries[:-1]:
                asm.place(entry)
                item()
        asm.place(entries[-1])
        if self._has_more_runs:
            with asm.repeated(self.mean_runs):
                asm("ldr", control, "[weights]", self.control_bytes)
                asm("lsrs", control, control, 1)
                asm("bcs", next_run)
        with asm.repeated(groups):
            flush()
            if self.has_groups:
                asm.loop_while_unequal(control, self.unrolled + 1, next_group)

    def _lengths(self, size: int) -> list[int]:
        whole, rest = divmod(size, self.unrolled)
        return [self.unrolled] * whole + ([rest] if rest > 0 or size == 0 else [])
