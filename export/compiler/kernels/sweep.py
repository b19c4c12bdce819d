"""For sparse weights: each one that is not zero sweeps across a block of outputs.

The weight stream lists (where its samples start, weight), so a pruned weight costs nothing, and neither
does a dilation or a depthwise layer's other channels. On the Cortex-M4 and M33 the samples half a row
apart share a word, 23 bits apart, so that one SMLAL serves two outputs.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from ...c_text import block, table, word
from ..code import Code, Site
from ..passes import FusedLayer
from .assembly import HOT_LOOP_BYTES, Assembly
from .by_filter import FilterSums, Staged, WeightWords, by_filter, in_assembly, staged, sums_name
from .rows import Packing, Rows, layouts
from .runs import Runs, safe_groups

_METHOD = "sparse sweep"
_FIELD = 23
_MIDPOINT = 1 << _FIELD - 1  # Fields start here, so that a negative one never borrows from the next.
_DSP_BLOCK = 4
_DSP_SAMPLES = ["sample0", "sample1", "sample2", "source"]  # The pointer's last use overwrites it.
_DSP_REGISTERS = ["weights", *_DSP_SAMPLES, "weight", *(f"{half}{j}" for j in range(4) for half in ("low", "high"))]
_THUMB1_REGISTERS = ["weights", "source", "weight", "sample", *(f"sum{j}" for j in range(8)), "samples", "end"]
_MOST_SAMPLE_BYTES = 1 << 16  # An offset has 16 bits.
_BYTES_AROUND_THE_WEIGHTS = 200
_FEW_WEIGHTS = 1024  # For a larger layer an offer takes long to work out, and needs many zeros to win.


def offers(layer: FusedLayer, site: Site) -> Iterator[Code]:
    weights = layer.convolution.weights
    is_hopeless = site.target.instructions == "dsp" and weights.size > _FEW_WEIGHTS and np.mean(weights == 0) < 1 / 3
    if site.target.small or (is_hopeless and layer.convolution.groups == 1):
        return
    kernel = {"dsp": _dsp, "thumb1": _thumb1, "c": _portable}[site.target.instructions]
    for rows in layouts(layer, site):
        if rows.spacing == 1 and (sums := kernel(rows, site)).packing.buffer(rows, site).size <= _MOST_SAMPLE_BYTES:
            yield by_filter(rows, site, sums)


def _entries(rows: Rows, packing: Packing) -> Iterator[list[tuple[int, int]]]:
    """For each filter, its weights that are not zero, each after the element of the samples that it meets first."""
    for index, weights in enumerate(rows.weights):
        row, tap = np.nonzero(weights)
        places = (row + rows.first_row(index)) * packing.length + tap
        yield list(zip(places.tolist(), weights[row, tap].tolist(), strict=True))


def _dsp(rows: Rows, site: Site) -> FilterSums:
    half = -(-rows.width // 2)
    packing = Packing(half + rows.taps - 1, -rows.zero_point, shift=_FIELD, distance=half)
    nonzero = (own[own != 0, None] for own in rows.weights)
    groups = rows.once("sweep", lambda: [safe_groups(own, rows.zero_point, _FIELD) or [] for own in nonzero])
    runs = Runs(groups, (HOT_LOOP_BYTES - _BYTES_AROUND_THE_WEIGHTS) // (4 * (3 + _DSP_BLOCK) + 2), control_bytes=8)
    idea = "Each weight that is not zero follows the address of its samples, and sweeps a block of outputs."
    asm = Assembly(f"{site.symbol}_sums", idea, _DSP_REGISTERS, ["weights", "sums"])
    asm("strd", "weights", "sample1", asm.slot("weights"))
    if runs.has_groups:
        asm.clear("sample1", _DSP_REGISTERS[3:], 2 * half)
    asm.note("The top half of high0 holds the block's offset in bytes: the sums never reach it.")
    asm("mov", "high0", 0)
    whole, rest = divmod(half, _DSP_BLOCK)
    for size, repeats in ((_DSP_BLOCK, whole), (rest, rest > 0)):
        again = asm.place(asm.new_label("block"))
        with asm.repeated(repeats):
            if repeats:
                asm("ldr", "weights", asm.slot("weights"))
                flush = partial(_dsp_flush, asm, size, half, adds=runs.has_groups)
                runs.emit(asm, "weight", partial(_dsp_start, asm, size), partial(_dsp_sweep, asm, size), flush)
                asm("add", "high0", "high0", 4 * size << 16)
            if repeats > 1:
                asm("cmp", "high0", 4 * size * repeats << 16)
                asm("bcc", again)

    def weights() -> Iterator[int]:
        for index, own in enumerate(_entries(rows, packing)):
            items = [[4 * place << 16 | weight & 0xFFFF] for place, weight in own]
            yield from runs.stream(index, items, lambda control: [control])

    stream = Staged(runs.lengths(1), weights, "spread_places")
    kernel = staged(_METHOD, site, asm, packing, packing.buffer(rows, site).name, 2 * half, stream)
    return replace(kernel, excess=_MIDPOINT * runs.group_counts)


def _dsp_start(asm: Assembly, size: int) -> None:
    high = _MIDPOINT << _FIELD >> 32
    asm("mov", "high1", high)
    asm("pkhbt", "high0", "high1", "high0")
    for j in range(size):
        asm("mov", f"low{j}", _MIDPOINT)
        if j > 1:
            asm("mov", f"high{j}", high)


def _dsp_sweep(asm: Assembly, size: int) -> None:
    samples = _DSP_SAMPLES[-size:]
    asm("ldrd", "weight", "source", "[weights]", 8)
    asm("add", "source", "source", "high0", "lsr #16")
    asm.load("source", samples, advance=False)
    for j, sample in enumerate(samples):
        asm("smlal", f"low{j}", f"high{j}", sample, "weight")


def _dsp_flush(asm: Assembly, size: int, half: int, *, adds: bool) -> None:
    lows, uppers = [f"low{j}" for j in range(size)], _DSP_SAMPLES[:size]
    for j in range(size):
        asm("lsr", uppers[j], lows[j], _FIELD)
        asm("bfi", uppers[j], f"high{j}", 32 - _FIELD, 2 * _FIELD - 32)
        asm("ubfx", lows[j], lows[j], 0, _FIELD)
    sums, earlier = "high1", "high2"  # Free, now that their fields are taken out.
    asm("ldr", sums, asm.slot("sums"))
    asm("add", sums, sums, "high0", "lsr #16")
    for values, onward in ((lows, 4 * half), (uppers, 0)):
        for j, value in enumerate(values if adds else ()):
            asm("ldr", earlier, f"[{sums}, #{4 * j}]")
            asm("add", value, value, earlier)
        asm.store(sums, values, advance=False)
        asm.add(sums, sums, onward)


def _thumb1(rows: Rows, site: Site) -> FilterSums:
    """The stream gives each filter's length in bytes. Half of the sums are in high registers."""
    count, size = rows.blocks(8)
    packing = Packing(count * size + rows.taps - 1, 128)
    mean = np.count_nonzero(rows.weights) / len(rows.weights)
    idea = "Each word has a weight that is not zero above the offset of its samples, and sweeps a block of outputs."
    asm = Assembly(f"{site.symbol}_sums", idea, _THUMB1_REGISTERS, ["weights", "sums", "last"], thumb1=True)
    asm("mov", "samples", "source")
    asm.add("source", "source", 2 * size * count, scratch="sample")
    asm("str", "source", asm.slot("last"))
    asm.load("weights", ["source"])
    asm("adds", "source", "source", "weights")
    asm("mov", "end", "source")
    asm("str", "weights", asm.slot("weights"))
    asm("str", "weight", asm.slot("sums"))
    next_block = asm.place(asm.new_label("block"))
    with asm.repeated(count):
        asm("ldr", "weights", asm.slot("weights"))
        asm("movs", "sample", 0)
        for j in range(size):
            asm("mov", f"sum{j}", "sample")
        asm("b", test := asm.new_label("test"))
        next_weight = asm.place(asm.new_label("weight"))
        with asm.repeated(mean):
            asm.load("weights", ["weight"])
            asm("uxth", "source", "weight")
            asm("asrs", "weight", "weight", 16)
            asm("add", "source", "samples")
            for j in range(size):
                asm("ldrh", "sample", f"[source, #{2 * j}]")
                asm("muls", "sample", "weight", "sample")
                asm("add", f"sum{j}", "sample")
            asm.place(test)
            asm("cmp", "weights", "end")
            asm("bne", next_weight)
        asm("ldr", "source", asm.slot("sums"))
        asm.store("source", [f"sum{j}" for j in range(min(size, 4))])
        for j in range(4, size):
            asm("mov", f"sum{j - 4}", f"sum{j}")
        if size > 4:
            asm.store("source", [f"sum{j}" for j in range(size - 4)])
        asm("str", "source", asm.slot("sums"))
        asm("movs", "sample", 2 * size)
        asm("add", "samples", "sample")
        asm("ldr", "sample", asm.slot("last"))
        asm.loop_while_unequal("samples", "sample", next_block)

    def weights(name: str) -> str:
        packed = ([weight << 16 | 2 * place for place, weight in own] for own in _entries(rows, packing))
        return table("uint32_t", name, (word(value) for own in packed for value in (4 * len(own), *own)))

    stream = WeightWords((mean + 1) * len(rows.weights), weights)
    return in_assembly(_METHOD, site, asm, packing, packing.buffer(rows, site).name, count * size, stream)


def _portable(rows: Rows, site: Site) -> FilterSums:
    """An entry is the element's number times 256, plus the weight, plus 128."""
    count, size = rows.blocks(8)
    packing = Packing(count * size + rows.taps - 1, 128)
    name, each = site.name, range(size)
    ends = np.cumsum(np.append(0, np.count_nonzero(rows.weights, axis=(1, 2))))

    def definitions() -> list[str]:
        entries = [place * 256 + weight + 128 for own in _entries(rows, packing) for place, weight in own]
        return [table("uint32_t", f"{name}_entries", entries or [0]), table("int32_t", f"{name}_ends", ends)]

    run = block(
        f"for (int first = 0; first < {count * size}; first += {size})",
        f"int32_t {', '.join(f'sum{j} = 0' for j in each)};",
        f"const uint32_t *entry = {name}_entries + {name}_ends[filter];",
        f"const uint32_t *end = {name}_entries + {name}_ends[filter + 1];",
        block(
            "for (; entry != end; entry++)",
            f"const uint16_t *source = {packing.buffer(rows, site).name} + first + (*entry >> 8);",
            "const int32_t weight = (int32_t)(*entry & 255) - 128;",
            *(f"sum{j} += source[{j}] * weight;" for j in each),
        ),
        *(f"{sums_name(site)}[first + {j}] = (uint32_t)sum{j};" for j in each),
    )
    cycles = count * (10 + 3 * size + ends[-1] / len(rows.weights) * (10 + 4 * size))
    return FilterSums(_METHOD, packing, count * size, cycles, 4 * int(ends[-1] + len(ends)), definitions, "", run)
