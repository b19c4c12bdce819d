"""Two multiplications at once, for dense weights: two channels share a word, and so do their weights.

The Cortex-M4 and M33 have SMLAD for this, and slide along the row. The Cortex-M0+ gets the same from its
one multiplier: the top half of (x0 + x1 << 16) * (w1 + w0 << 16) is x0 w0 + x1 w1, once rounded.
With `--optimize size` the weights stay compact, and each filter's are unpacked into RAM in turn.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from ....common.types import Array
from ...c_text import lines, loop, table, word
from ..code import Code, Site
from ..passes import FusedLayer
from .assembly import HOT_LOOP_BYTES, Assembly, size_of
from .by_filter import FilterSums, WeightWords, by_filter, first_sample, in_assembly, sums_name
from .compact import compact_store
from .rows import Packing, Rows, layouts
from .sliding import REACH, Product, multiply_rows

_DSP_REGISTERS = ["weights", "samples", *(f"work{j}" for j in range(12))]
_THUMB1_REGISTERS = ["weights", "samples", "weight", "product", "sum0", "sum1", "sum2", "sum3", "end"]
_THUMB1_BLOCK = 4
_THUMB1_REACH = 31  # Words, of a load's offset.
_SLOTS = ["weights", "sums", "last", "end"]
_BYTES_AROUND_THE_ROWS = 80
_UNPACKING_BYTES = 80


def offers(layer: FusedLayer, site: Site) -> Iterator[Code]:
    thumb1 = site.target.instructions == "thumb1"
    # With two weights of -128, the M0+'s pair of products could need 17 bits.
    if site.target.instructions == "c" or (thumb1 and layer.convolution.weights.min() == -128):
        return
    for rows in layouts(layer, site):
        if rows.groups == 1 or (rows.channels // rows.groups) % 2 == 0:
            taps = np.flatnonzero(rows.once("taps", partial(rows.weights.any, (0, 1)))).tolist() or [0]
            for size in {min(size, rows.width) for size in ((_THUMB1_BLOCK,) if thumb1 else (5, 8))}:
                if kernel := _kernel(rows, site, taps, size):
                    yield by_filter(rows, site, kernel)


def _paired(rows: Rows, weights: Array, taps: list[int]) -> Array:
    """(filters, stored rows, taps, the two channels). A last odd channel is paired with zero."""
    by_channel = weights[:, :, taps].reshape(len(weights), -1, rows.phase_count, len(taps))
    even = np.pad(by_channel, [(0, 0), (0, by_channel.shape[1] % 2), (0, 0), (0, 0)])
    pairs_last = np.moveaxis(even.reshape(len(weights), -1, 2, rows.phase_count, len(taps)), 2, -1)
    return pairs_last.reshape(len(weights), -1, len(taps), 2)


def _kernel(rows: Rows, site: Site, taps: list[int], largest_block: int) -> FilterSums | None:
    thumb1 = site.target.instructions == "thumb1"
    blocks, size = rows.blocks(largest_block)
    # SMLAD takes each half on its own, so the low one may not borrow. The M0+ needs small values instead.
    packing = Packing(blocks * size + rows.taps - 1, 0 if thumb1 else 128, shift=16)
    paired = rows.once("paired", lambda: _paired(rows, rows.weights, taps))
    row = partial(_thumb1_row if thumb1 else _dsp_row, taps=taps, size=size, length=packing.length)
    registers = _THUMB1_REGISTERS if thumb1 else _DSP_REGISTERS
    fits = (HOT_LOOP_BYTES - _BYTES_AROUND_THE_ROWS) // size_of(row, registers, thumb1=thumb1)
    if fits == 0 or (taps[-1] + size > REACH and not thumb1):
        return None
    idea = "Two channels share a word, and one multiplication serves both."
    asm = Assembly(f"{site.symbol}_sums", idea, registers, _SLOTS, thumb1=thumb1)
    count, samples = paired.shape[1], first_sample(rows, site, packing)
    filter_words = count * len(taps)
    _frame(asm, row, size, blocks, count, 1 if site.target.small else fits, filter_words, count * packing.length)

    def weights(name: str) -> str:
        low, high = (paired[..., 1], paired[..., 0]) if thumb1 else (paired[..., 0] & 0xFFFF, paired[..., 1])
        return table("uint32_t", name, map(word, (low + (high << 16)).ravel().tolist()))

    stream = WeightWords(len(paired) * filter_words, weights)
    kernel = in_assembly("channel pairs", site, asm, packing, samples, blocks * size, stream)
    if not site.target.small:
        return kernel
    needed = rows.once("needed", lambda: _paired(rows, np.ones_like(rows.weights), taps) > 0)
    store = rows.once("store", lambda: compact_store(site.name, paired, needed=needed))
    unpacked = site.buffer("filter", 4 * filter_words)
    joined = "(uint32_t)(second + first * 65536)" if thumb1 else "(uint16_t)first + ((uint32_t)second << 16)"
    fetch = (f"const int32_t {name} = {store.next};" for name in ("first", "second"))
    unpack = loop("i", filter_words, *fetch, f"{unpacked.name}[i] = {joined};")
    return replace(
        kernel,
        method=f"channel pairs, from {store.form}",
        cycles=asm.cycles + filter_words * (2 * store.cycles + 8),
        flash=asm.size + store.size + _UNPACKING_BYTES,
        definitions=lambda: [*store.definitions(), asm.definition()],
        declare=store.declare,
        run=lines(unpack, f"{asm.symbol}({unpacked.name}, {samples}, {sums_name(site)});"),
        scratch=(unpacked,),
    )


def _frame(
    asm: Assembly,
    row: Callable[[Assembly], None],
    size: int,
    blocks: int,
    count: int,
    fits: int,
    weights: int,
    samples: int,
) -> None:
    """The loops over blocks of outputs and over `count` rows, which span that many `weights` and `samples`."""
    scratch, sums = ("weight", [f"sum{j}" for j in range(size)]) if asm.thumb1 else ("work0", _DSP_REGISTERS[-size:])
    passes = -(-count // fits)
    unrolled = count // passes
    asm("str", "weights", asm.slot("weights"))
    asm("str", scratch, asm.slot("sums"))
    asm.add(scratch, scratch, 4 * size * blocks)
    asm("str", scratch, asm.slot("last"))
    if passes > 1:
        asm.add(scratch, "weights", 4 * weights)
        asm(*(("mov", "end", scratch) if asm.thumb1 else ("str", scratch, asm.slot("end"))))
    next_block = asm.place(asm.new_label("block"))
    with asm.repeated(blocks):
        asm("ldr", "weights", asm.slot("weights"))
        for total in sums:
            asm("movs", total, 0)
        for _ in range(count % unrolled):
            row(asm)
        next_rows = asm.place(asm.new_label("rows"))
        with asm.repeated(count // unrolled):
            for _ in range(unrolled):
                row(asm)
            if passes > 1 and not asm.thumb1:
                asm("ldr", scratch, asm.slot("end"))
            if passes > 1:
                asm.loop_while_unequal("weights", "end" if asm.thumb1 else scratch, next_rows)
        asm("ldr", scratch, asm.slot("sums"))
        asm.store(scratch, sums)
        if blocks > 1:
            other = "product" if asm.thumb1 else "work1"
            asm("str", scratch, asm.slot("sums"))
            asm.add("samples", "samples", 4 * (size - samples), scratch=other)
            asm("ldr", other, asm.slot("last"))
            asm.loop_while_unequal(scratch, other, next_block)


def _dsp_row(asm: Assembly, taps: list[int], size: int, length: int) -> None:
    spare, sums = _DSP_REGISTERS[2:-size], _DSP_REGISTERS[-size:]
    products = (Product(j, tap + j, index) for index, tap in enumerate(taps) for j in range(size))
    multiply_rows(asm, products, spare, lambda j, x, w: asm("smlad", sums[j], x, w, sums[j]), (length, len(taps)))


def _thumb1_row(asm: Assembly, taps: list[int], size: int, length: int) -> None:
    at = 0
    for tap in taps:
        if tap + size - 1 - at > _THUMB1_REACH:
            asm.add("samples", "samples", 4 * (tap - at), scratch="product")
            at = tap
        asm.load("weights", ["weight"])
        for j in range(size):
            asm("ldr", "product", f"[samples, #{4 * (tap + j - at)}]")
            asm("muls", "product", "weight", "product")
            asm("asrs", "product", "product", 16)  # The carry takes the bit that rounds.
            asm("adcs", f"sum{j}", "product")
    asm.add("samples", "samples", 4 * (length - at), scratch="product")
