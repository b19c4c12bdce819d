"""Any convolution as the one simple problem that tuned kernels solve.

    sums[p] = sum over rows r and taps t of  weights[filter, r, t] * samples[r][p + t]

A stride of s makes s rows of each channel, one for each phase, and a window of height h makes h times as many. A
dilation either leaves zero taps between the real ones, or is taken out by working on every d-th position at a time. A
long input is cut into strips to save RAM. The kernel sees one strip.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from ....common.types import Array
from ...c_text import block, lines, loop, plus, table, times, unrolled
from ..code import Site
from ..memory import Buffer
from ..passes import FusedLayer, sums_are_small

_LONGEST_STRIP = 512
_SHORTEST_STRIP = 8
_MOST_TAPS = 1024
_LARGEST_PLAIN_SUM = 2**28  # Leaves room for what kernels add to keep their fields positive.

_Found = TypeVar("_Found")


@dataclass(frozen=True)
class Rows:
    layer: FusedLayer
    width: int  # Sums in a strip, before pooling.
    starts: tuple[int, ...]  # The first position of each strip.
    spacing: int  # Between the positions of a strip: 1, or the dilation.
    weights: Array
    worked_out: dict[str, Any]

    @property
    def channels(self) -> int:
        return self.layer.inputs[0].shape[3]

    @property
    def zero_point(self) -> int:
        return self.layer.inputs[0].zero_point

    @property
    def stride(self) -> int:
        return self.layer.convolution.window.stride[1]

    @property
    def phase_count(self) -> int:
        """The rows that each channel makes. A filter sees only those of its group's channels."""
        return self.stride * self.layer.convolution.window.size[0]

    @property
    def strips(self) -> int:
        return len(self.starts) * self.layer.convolution.output.shape[1]

    @property
    def groups(self) -> int:
        return self.layer.convolution.groups

    @property
    def taps(self) -> int:
        return self.weights.shape[2]

    @property
    def overrun(self) -> int:
        """Phases that are one position shorter than the rest write past the output's end."""
        last = max(self.starts) + (self.width - 1) * self.spacing
        return max(0, last + 1 - self.layer.convolution.output.shape[2]) * len(self.weights)

    @cached_property
    def signal(self) -> range:
        """The indices of a row outside which there is only padding, in every strip."""
        before, length = self.layer.convolution.window.before[1], self.layer.inputs[0].shape[2]
        step = self.stride * self.spacing
        first = -((max(self.starts) * self.stride + self.stride - 1 - before) // step)
        end = (length - 1 + before - min(self.starts) * self.stride) // step + 1
        return range(max(0, first), min(self.width + self.taps - 1, end))

    def once(self, name: str, work: Callable[[], _Found]) -> _Found:
        """Works something out from the weights, which every width of strip shares."""
        if name not in self.worked_out:
            self.worked_out[name] = work()
        found: _Found = self.worked_out[name]
        return found

    def blocks(self, largest: int) -> tuple[int, int]:
        """Returns the fewest equal blocks that cover a strip, and their size."""
        count = -(-self.width // largest)
        return count, -(-self.width // count)

    def first_row(self, filter_index: int) -> int:
        return filter_index // (len(self.weights) // self.groups) * self.weights.shape[1]

    def excess(self, offset: int) -> Array:
        """Returns how far each filter's sums lie above the true ones, when a sample is stored as value + `offset`."""
        return self.weights.sum((1, 2)) * (self.zero_point + offset)

    def samples_at(self, index: str, constant: int = 0, phase: str = "0") -> str:
        """Writes C for a pointer to all the channels at a row index, or to padding. See `each_strip`."""
        window, (_, height, length, _) = self.layer.convolution.window, self.layer.inputs[0].shape
        step = self.stride * self.spacing
        along = f"{times(index, step)}{plus(constant * step - window.before[1])}"
        along += f" + {times('start', self.stride)}" if len(self.starts) > 1 else ""
        along += f" + (int)((unsigned){phase} % {self.stride})" if self.stride > 1 else ""
        down = f"{times('y', window.stride[0])}{plus(-window.before[0])}"
        down += f" + {times(f'{phase} / {self.stride}', window.dilation[0])}" if window.size[0] > 1 else ""
        return f"pixel(input, {down}, {along}, {height}, {length}, {self.channels}, padding)"

    def each_strip(self, *body: str) -> str:
        """Runs `body` for one strip, with `y`, `start` and `padding` defined, and `results` at its first output."""
        _, height, columns, filters = self.layer.convolution.output.shape
        first = f"y * {columns // self.layer.pool}" + (f" + start / {self.layer.pool}" if len(self.starts) > 1 else "")
        starts = table("int32_t", "starts", self.starts), f"const int start = starts[part % {len(self.starts)}];"
        return lines(
            table("int8_t", "padding", [self.zero_point] * self.channels),
            f"const int y = {f'part / {len(self.starts)}' if height > 1 else 0};",
            *(starts if len(self.starts) > 1 else ()),
            f"int8_t *results = output + ({first}) * {filters};",
            *body,
        )

    def phases(self, *phases: tuple[Buffer, ...]) -> tuple[tuple[Buffer, ...], ...]:
        """Groups the scratch buffers by phase. With several strips everything is in use throughout."""
        return phases if self.strips == 1 else (tuple(dict.fromkeys(b for phase in phases for b in phase)),)


@dataclass(frozen=True)
class Packing:
    """Rows as a kernel wants them in RAM: one or two samples to an element, each as value + `offset`."""

    length: int  # Elements in a row.
    offset: int
    first: int = 0  # The row index of element 0's low sample.
    step: int = 1  # From one element's low sample to the next.
    shift: int = 0  # Where the high sample goes. 0 for none, and then elements have 16 bits.
    distance: int = 0  # The high sample is this far along the row; at 0 it is from the next channel instead.

    def stored_rows(self, rows: Rows) -> int:
        return -(-rows.channels // self._channels_each) * rows.phase_count

    def buffer(self, rows: Rows, site: Site) -> Buffer:
        elements = self.stored_rows(rows) * self.length
        return site.buffer("samples", 4 * elements) if self.shift else site.buffer("samples", 2 * elements, "halves")

    def cycles(self, rows: Rows) -> float:
        return self.length * (self.stored_rows(rows) * (7 if self.shift else 5) + 20 * rows.phase_count)

    def code(self, rows: Rows, site: Site) -> str:
        each, apart = self._channels_each, rows.phase_count * self.length
        kind = "uint32_t" if self.shift else "uint16_t"

        def store(index: int, alone: bool = False) -> str:
            high = f"high[{index}]" if self.distance else f"low[{each * index + 1}]"
            rest = plus(self.offset)
            if self.shift and not alone:
                rest = f" + {high} * {1 << self.shift}{plus(self.offset + (self.offset << self.shift))}"
            return f"to[{index * apart}] = ({kind})(low[{each * index}]{rest});"

        def advance(count: int) -> str:
            return f"low += {each * count}; {f'high += {count}; ' if self.distance else ''}to += {count * apart};"

        index, phase = times("i", self.step), "phase" if rows.phase_count > 1 else "0"
        whole = rows.channels // each
        body = lines(
            f"const int8_t *low = {rows.samples_at(index, self.first, phase)};",
            f"const int8_t *high = {rows.samples_at(index, self.first + self.distance, phase)};"
            if self.distance
            else "",
            f"{kind} *to = {self.buffer(rows, site).name} + i + {phase} * {self.length};",
            store(whole, alone=True) if rows.channels % each else "",
            unrolled(whole, 1 if site.target.small else 16, lambda n: lines(*map(store, range(n))), advance),
        )
        return loop(
            "i", self.length, loop("phase", rows.phase_count, body) if rows.phase_count > 1 else block("", body)
        )

    @property
    def _channels_each(self) -> int:
        return 2 if self.shift and not self.distance else 1


def layouts(layer: FusedLayer, site: Site) -> Iterator[Rows]:
    """Yields the ways to cut this layer up; none for several images, or if its sums could grow too large."""
    node = layer.convolution
    if node.output.shape[0] > 1 or not sums_are_small(node) or node.largest_sum.max() >= _LARGEST_PLAIN_SUM:
        return
    stride, dilation = node.window.stride[1], node.window.dilation[1]
    positions = node.output.shape[2] // layer.pool * layer.pool
    can_take_out_dilation = 1 < dilation < positions and stride == layer.pool == 1
    for spacing in (1, dilation) if can_take_out_dilation else (1,):
        gap = dilation // spacing
        if (node.window.size[1] - 1) * gap >= _MOST_TAPS or stride >= _MOST_TAPS:
            continue
        weights = _by_row(layer, gap)
        length, shared = -(-positions // spacing), dict[str, Any]()
        for width in _widths(length, layer.pool):
            # The last strip overlaps the one before, so that all are alike.
            offsets = sorted({min(start, length - width) for start in range(0, length, width)})
            starts = tuple(phase + spacing * offset for phase in range(spacing) for offset in offsets)
            rows = Rows(layer, width, starts, spacing, weights, shared)
            if not rows.overrun or (site.may_overrun and node.output.shape[1] == 1):
                yield rows


def _by_row(layer: FusedLayer, gap: int) -> Array:
    weights, stride = layer.convolution.weights, layer.convolution.window.stride[1]
    filters, height, taps, depth = weights.shape
    span = (taps - 1) * gap + 1
    spread = np.zeros((filters, height, -(-span // stride) * stride, depth), np.int64)
    spread[:, :, :span:gap] = weights
    by_phase = spread.reshape(filters, height, -1, stride, depth).transpose(0, 4, 1, 3, 2)
    return by_phase.reshape(filters, depth * height * stride, -1)


def _widths(length: int, pool: int) -> list[int]:
    """The whole, then halves, thirds and so on."""
    fewest = -(-length // _LONGEST_STRIP)
    widths = {-(-length // (fewest * parts * pool)) * pool for parts in (1, 2, 3, 4, 5, 6, 8, 12, 16, 32)}
    return sorted((width for width in widths if width >= _SHORTEST_STRIP or width == max(widths)), reverse=True)
