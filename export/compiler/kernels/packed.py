"""Four multiplications in one SMLAL, for dense weights on the Cortex-M4 and M33.

Two neighbouring samples share a word, 21 bits apart, and so do two taps, in reverse order:

    (x0 + x1 << 21) * (w1 + w0 << 21) = x0 w1  +  (x0 w0 + x1 w1) << 21  +  x1 w0 << 42

The middle field belongs to one output, and the outer two to its neighbours. Three 64-bit accumulators
slide along the rows. The fields are emptied as often as the weights need for none to overflow.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from itertools import groupby

import numpy as np

from ....common.types import Array
from ...c_text import table, word
from ..code import Code, Site
from ..passes import FusedLayer
from .assembly import HOT_LOOP_BYTES, Assembly, size_of
from .by_filter import FilterSums, Staged, WeightWords, by_filter, first_sample, in_assembly, staged
from .rows import Packing, Rows, layouts
from .runs import Runs, safe_groups
from .sliding import REACH, Product, multiply_rows

_FIELD = 21
_MIDPOINT = 1 << _FIELD - 1  # Fields start here, so that a negative one never borrows from the next.
_TOP_FIELD = f"asr #{2 * _FIELD - 32}"
_ACCUMULATORS = 3
_BYTES_AROUND_THE_ROWS = 180
_MOST_ROWS_UNROLLED = 62  # A control word must fit a signed byte.
_MOST_TAPS = 96  # One row's code must fit the hot loop.
_SPARE = ["spare0", "spare1", "spare2", "spare3", "spare4", "spare5"]
_REGISTERS = ["weights", "samples", *_SPARE, "low0", "high0", "low1", "high1", "low2", "high2"]
_CONTROL = "spare5"


@dataclass(frozen=True)
class _Block:
    """Neighbouring accumulators. Sample numbers count from the first one's own word."""

    accumulators: int
    products: tuple[Product, ...]

    @property
    def first_sample(self) -> int:
        return min((product.sample for product in self.products), default=0)


def offers(layer: FusedLayer, site: Site) -> Iterator[Code]:
    if site.target.instructions != "dsp" or site.target.small:
        return
    for rows in layouts(layer, site):
        if rows.taps <= _MOST_TAPS and rows.signal:
            together = _rows_together(rows)
            groups = rows.once(f"packed {together}", partial(_groups, rows, together))
            if all(groups):
                yield from (by_filter(rows, site, kernel) for kernel in _kernels(rows, site, groups, together))


def _rows_together(rows: Rows) -> int:
    """Short rows are taken several at a time, which share the pointers' steps."""
    longest = (rows.width + rows.taps) // 2 + 1
    fit = (n for n in (4, 2) if rows.weights.shape[1] % n == 0 and n * rows.taps <= 16 and n * longest <= REACH)
    return next(fit, 1)


def _groups(rows: Rows, together: int) -> list[list[int]]:
    items = rows.weights.reshape(len(rows.weights), -1, together * rows.taps)
    return [safe_groups(own, rows.zero_point, _FIELD) or [] for own in items]


def _kernels(rows: Rows, site: Site, groups: list[list[int]], together: int) -> Iterator[FilterSums]:
    # Words are aligned with the signal, and those that hold only padding are neither stored nor multiplied.
    odd = rows.signal.start % 2
    words = range((rows.signal.start + odd) // 2, (rows.signal.stop + odd + 1) // 2)
    packing = Packing(len(words), -rows.zero_point, rows.signal.start, step=2, shift=_FIELD, distance=1)
    pairs = -(-rows.taps // 2)
    count = (rows.width + odd) // 2 + 1
    blocks = [
        _block(range(first, min(count, first + _ACCUMULATORS)), pairs, words)
        for first in range(0, count, _ACCUMULATORS)
    ]
    item = partial(_rows, pairs=pairs, row_words=len(words), together=together)
    item_bytes = size_of(partial(item, block=max(blocks, key=lambda block: len(block.products))), _REGISTERS)
    unrolled = min(_MOST_ROWS_UNROLLED, (HOT_LOOP_BYTES - _BYTES_AROUND_THE_ROWS) // (item_bytes + 2))
    # Three taps lie in flash without the zero that makes them two pairs. A control then takes the place of a row.
    is_threes = rows.taps == 3
    runs = Runs(groups, unrolled, control_bytes=8 if is_threes else 4)
    asm = _assembly(site, blocks, runs, item, words, rows.weights.shape[1])
    lengths = runs.lengths(together * pairs, 1 + is_threes)

    def streams() -> Iterator[Array]:
        """Each filter's words, as their two taps. A control is the second."""
        even = np.pad(rows.weights, [(0, 0), (0, 0), (0, rows.taps % 2)])
        for index, own in enumerate(even.reshape(len(even), -1, together * pairs, 2).tolist()):
            yield np.array(list(runs.stream(index, own, lambda control: [[0, control], [0, 0]][: 1 + is_threes])))

    def in_bytes() -> Iterator[int]:
        for own in streams():
            taps = own.reshape(-1, 4)[:, :3].ravel() if is_threes else own.ravel()
            yield from np.pad(taps, (0, -len(taps) % (12 if is_threes else 4))).astype("i1").view("<u4").tolist()

    def in_words(name: str) -> str:
        return table("uint32_t", name, map(word, (np.concatenate(list(streams())) @ [1 << _FIELD, 1]).tolist()))

    whole = WeightWords(sum(lengths), in_words)
    if is_threes:
        compact = Staged([3 * -(-length // 8) for length in lengths], in_bytes, "spread_threes", 8 / 3)
    else:
        compact = Staged([-(-length // 2) for length in lengths], in_bytes, "spread_taps")
    shared = site, asm, packing, first_sample(rows, site, packing), 2 * count + 1
    for kernel in (in_assembly("packed SMLAL", *shared, whole), staged("packed SMLAL, staged", *shared, compact)):
        yield replace(kernel, skipped=1 + odd, excess=_MIDPOINT * runs.group_counts)


def _block(accumulators: range, pairs: int, words: range) -> _Block:
    products = (Product(j, j + tap, tap) for j in range(len(accumulators)) for tap in range(pairs))
    return _Block(len(accumulators), tuple(p for p in products if accumulators.start + p.sample in words))


def _assembly(
    site: Site, blocks: list[_Block], runs: Runs, item: Callable[..., None], words: range, row_count: int
) -> Assembly:
    idea = "Two samples times two taps in each SMLAL, landing in three fields of 21 bits."
    asm = Assembly(f"{site.symbol}_sums", idea, _REGISTERS, ["weights", "samples", "sums", "end"])
    asm("strd", "weights", "samples", asm.slot("weights"))
    asm("str", "spare0", asm.slot("sums"))
    if runs.has_groups:
        asm.clear("spare0", _REGISTERS[3:], 2 * sum(block.accumulators for block in blocks) + 1)
    else:
        asm("mov", "high2", 0)  # Nothing is carried into the first block.
    done = 0
    for block, alike in groupby(blocks):
        repeats = len(list(alike))
        asm.note(f"Accumulators {done} to {done + repeats * block.accumulators - 1}.")
        asm("ldr", "samples", asm.slot("samples"))
        asm.add("samples", "samples", 4 * (done + block.first_sample - words.start))
        if repeats > 1:
            asm.add("spare0", "samples", 4 * _ACCUMULATORS * repeats)
            asm("str", "spare0", asm.slot("end"))
        again = asm.place(asm.new_label("block"))
        with asm.repeated(repeats):
            asm("ldr", "weights", asm.slot("weights"))
            start = partial(_start, asm, block, carries=not runs.has_groups)
            flush = partial(_add_to_sums if runs.has_groups else _store_sums, asm, block)
            runs.emit(asm, _CONTROL, start, partial(item, asm, block), flush)
            if runs.has_groups:
                asm("sub", "spare3", "spare3", 4)  # The last sum is shared with the next block.
                asm("str", "spare3", asm.slot("sums"))
            if repeats > 1:
                asm.add("samples", "samples", 4 * (_ACCUMULATORS - row_count * len(words)))
                asm("ldr", "spare0", asm.slot("end"))
                asm.loop_while_unequal("samples", "spare0", again)
        done += repeats * block.accumulators
    return asm


def _start(asm: Assembly, block: _Block, *, carries: bool) -> None:
    if carries:  # The last block's top field is part of this block's first sum.
        asm("mov", "low1", _MIDPOINT)
        asm("add", "low0", "low1", "high2", _TOP_FIELD)
    for j in range(block.accumulators):
        if j > 1 or not carries:
            asm("mov", f"low{j}", _MIDPOINT)
        asm("mov", f"high{j}", _MIDPOINT << _FIELD >> 32)


def _rows(asm: Assembly, block: _Block, pairs: int, row_words: int, together: int) -> None:
    products = (
        Product(j, row * row_words + sample - block.first_sample, row * pairs + weight)
        for row in range(together)
        for j, sample, weight in block.products
    )
    steps = together * row_words, together * pairs
    multiply_rows(asm, products, _SPARE, lambda j, x, w: asm("smlal", f"low{j}", f"high{j}", x, w), steps)


def _split(asm: Assembly, j: int, first: str, second: str) -> None:
    """Take accumulator j's two sums out. The first includes the top field of the accumulator before."""
    asm("lsr", second, f"low{j}", _FIELD)
    asm("bfi", second, f"high{j}", 32 - _FIELD, 2 * _FIELD - 32)
    asm("ubfx", first, f"low{j}", 0, _FIELD)
    if j:
        asm("add", first, first, f"high{j - 1}", _TOP_FIELD)


def _store_sums(asm: Assembly, block: _Block) -> None:
    for j in range(block.accumulators):
        _split(asm, j, *_SPARE[2 * j : 2 * j + 2])
    asm("ldr", "low0", asm.slot("sums"))
    asm.store("low0", _SPARE[: 2 * block.accumulators])
    asm("str", "low0", asm.slot("sums"))


def _add_to_sums(asm: Assembly, block: _Block) -> None:
    """Leaves spare3 after the last sum that it added to."""
    terms: list[tuple[str, ...]] = []
    for j in range(block.accumulators):
        _split(asm, j, f"low{j}", _SPARE[j])
        terms += [(f"low{j}",), (_SPARE[j],)]
    terms.append((f"high{block.accumulators - 1}", _TOP_FIELD))
    asm("ldr", "spare3", asm.slot("sums"))
    while terms:
        busy = {"weights", "samples", "spare3", _CONTROL, *(term[0] for term in terms)}
        totals = [name for name in _REGISTERS if name not in busy][: len(terms)]
        asm.load("spare3", totals, advance=False)
        for total in totals:
            asm("add", total, total, *terms.pop(0))
        asm.store("spare3", totals)
