"""Any full convolution as a matrix product: each position's window is a vector, which meets a few filters at once.

The Cortex-M4 and M33 keep a byte a weight, yet unpack only every other one. A half holds 256 w1 + w0, whose low
byte gives w0, and the samples are prepared so that the surplus cancels:

    (256 w1 + w0) * (x1 - 127)  +  w0 * (256 x0 - (x1 - 127))  =  256 * (w0 x0 + w1 (x1 - 127))

A tile of sums stays in registers: four filters at one position, or two at up to four, which share each weight's load.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ....common.types import Array
from ...c_text import block, lines, loop, plus, table, times, unrolled, word
from ..code import LOOP_BYTES, Code, Site, Text
from ..passes import FusedLayer, sums_are_small
from .assembly import HOT_LOOP_BYTES, Assembly
from .compact import as_words, binary_magnitude, word_store
from .finish import Finish, Sums

_BLOCK = 4
_MOST_POSITIONS_IN_C = 16
_LARGEST_SUM = 2**23  # The routine's sums are 256 times the true ones.
_STRIPS = (4, 8, 16, 32, 64)  # The most positions whose windows are in RAM at once.
_MOST_SUMS = 256  # That one call makes, if it has a single tile of positions.
_LARGEST_KEPT = 4096  # Bytes of weights that may stay in RAM.
_LEAST_TO_UNPACK = 4096  # Weights, for a compact form to be offered.
_LEAST_FOR_STRIPS = 1_000_000  # Products, for tiles of several positions to be offered for size too.
_REGISTERS = ["weights", "samples", *(f"work{j}" for j in range(12))]


def offers(layer: FusedLayer, site: Site) -> Iterator[Code]:
    node = layer.convolution
    if node.groups > 1 or not sums_are_small(node):
        return
    if site.target.instructions == "dsp" and node.weights.min() > -128:
        yield from _in_assembly(_Windows(layer), site)
        return
    images, height, _, channels = layer.inputs[0].shape
    is_one_run = (images, height, node.window.span(1)) == (
        1,
        1,
        node.weights[0].size // channels,
    ) and not layer.is_padded
    if is_one_run and layer.pool == 1 and node.output.shape[2] <= _MOST_POSITIONS_IN_C:
        weights = node.weights.reshape(len(node.weights), -1).astype(np.int64)
        yield _in_c(layer, site, weights, f"input + {times('position', node.window.stride[1] * channels)}")


def _each_position(finish: Finish, source: str, sums: Sums, *add_up: str) -> str:
    results = f"output + {times('position', finish.filters)}"
    each_filter = loop("filter", finish.filters, finish.code(sums, results))
    return loop(
        "position", finish.layer.output.size // finish.filters, f"const int8_t *from = {source};", *add_up, each_filter
    )


def _in_blocks(weights: Array, block: int, depth: int) -> Array:
    """(blocks, filters of a block, inputs), filled up with zeros to a multiple of `depth` inputs."""
    padded = np.pad(weights, [(0, -len(weights) % block), (0, -weights.shape[1] % depth)])
    return padded.reshape(-1, block, padded.shape[1])


def _in_c(layer: FusedLayer, site: Site, weights: Array, source: str) -> Code:
    size = min(len(weights), _BLOCK)
    blocks, finish = _in_blocks(weights, size, 1), Finish(layer, site, 1)
    sums, depth = site.buffer("sums", 4 * size * len(blocks)), weights.shape[1]

    def products(count: int) -> str:
        return lines(*(" ".join(f"sum{j} += x[{i}] * by[{i * size + j}];" for j in range(size)) for i in range(count)))

    one_block = (
        f"int32_t {', '.join(f'sum{j} = 0' for j in range(size))};",
        f"const int8_t *x = from, *by = {site.name}_weights + block * {size * depth};",
        unrolled(depth, 1 if site.target.small else 2, products, lambda n: f"x += {n}; by += {n * size};"),
        *(f"{sums.name}[block * {size} + {j}] = (uint32_t)sum{j};" for j in range(size)),
    )

    def write() -> Text:
        body = _each_position(
            finish, source, Sums.in_array(f"{sums.name} + filter"), loop("block", len(blocks), *one_block)
        )
        stored = table("int8_t", f"{site.name}_weights", blocks.swapaxes(1, 2).ravel())
        return Text([stored, *finish.definitions(weights.sum(1) * layer.inputs[0].zero_point)], body)

    each = blocks.size * (7 if site.target.instructions == "thumb1" else 4) + finish.cycles(Sums(""))
    return Code("vector", write, each * layer.output.size / len(weights), blocks.size + finish.flash, ((sums,),))


def in_chunks(flat: Array) -> Array:
    """Cuts filters into (filters, chunks, words, 4), so that a chunk's sums fit 24 bits whatever the input."""
    words, is_binary = flat.shape[1] // 4, binary_magnitude(flat)
    for chunks in range(1, flat.shape[1]):
        if is_binary and words % chunks and any(words % more == 0 for more in range(chunks, 2 * chunks)):
            continue  # Filling up with zeros would rule out a bit for each.
        own = np.pad(flat, [(0, 0), (0, -flat.shape[1] % (4 * chunks))]).reshape(len(flat), chunks, -1, 4)
        odd = own[..., 1::2]
        widest = np.maximum(odd.clip(0).sum((2, 3)), -odd.clip(None, 0).sum((2, 3)))
        if (128 * np.abs(own[..., ::2]).sum((2, 3)) + 255 * widest).max() < _LARGEST_SUM:
            break
    return own


def in_groups(weights: Array, size: int) -> Array:
    """Orders the chunks of `size` filters at a time as `tile_routine` reads them: (groups, words, 4)."""
    padded = np.pad(weights.reshape(len(weights), -1, 4), [(0, -len(weights) % size), (0, 0), (0, 0)])
    return padded.reshape(len(padded) // size, size, -1, 4).swapaxes(1, 2).reshape(len(padded) // size, -1, 4)


@dataclass(frozen=True)
class _Windows:
    """A layer's windows, each as runs of neighbouring bytes. A run is filled up to whole words."""

    layer: FusedLayer

    @cached_property
    def taps_a_run(self) -> int:
        window = self.layer.convolution.window
        return window.size[1] if window.dilation[1] == 1 else 1

    @cached_property
    def run_bytes(self) -> int:
        return self.taps_a_run * self.layer.inputs[0].shape[3]

    @cached_property
    def runs(self) -> int:
        return int(self.layer.convolution.weights[0].size // self.run_bytes)

    @cached_property
    def positions(self) -> int:
        return self.layer.output.size // len(self.layer.convolution.weights) * self.layer.pool

    @cached_property
    def weights(self) -> Array:
        weights = self.layer.convolution.weights.astype(np.int64)
        by_run = weights.reshape(len(weights), self.runs, -1)
        return in_chunks(np.pad(by_run, [(0, 0), (0, 0), (0, -self.run_bytes % 4)]).reshape(len(weights), -1))

    @cached_property
    def is_binary(self) -> bool:
        return bool(binary_magnitude(self.weights))

    @cached_property
    def is_sparse(self) -> bool:
        return bool(np.mean(self.weights != 0) < 0.4)

    @property
    def words(self) -> int:
        return int(self.weights[0].size // 4)

    def code(self, site: Site, apart: int, edge: str) -> str:
        """Writes C that spreads the window of `position` from `to` on, with its words `apart`."""
        node, (_, height, length, channels) = self.layer.convolution, self.layer.inputs[0].shape
        window, rows, columns = (
            node.window,
            node.output.shape[1],
            node.output.shape[2] // self.layer.pool * self.layer.pool,
        )
        across, (whole, rest) = window.size[1] // self.taps_a_run, divmod(self.run_bytes, 4)
        line = f"position / {columns}" if self.positions > columns else "0"
        x = f"position - line * {columns}"

        def spread(count: int) -> str:
            loads = ", ".join(f"x{i} = four_bytes(from + {4 * i})" for i in range(count))
            spreads = (f"spread_four(x{i}, to + {2 * i * apart}, {apart});" for i in range(count))
            return lines(f"const uint32_t {loads};", *spreads) if count else ""

        last = " | ".join(f"(uint32_t)(uint8_t)from[{4 * whole + i}] << {8 * i}" for i in range(rest))
        down = f"{times(f'line % {rows}', window.stride[0])} + {times('i', window.dilation[0])}"
        along = f"{times(f'({x})', window.stride[1])} + {times('j', window.dilation[1])}"
        sizes = f"{height}, {length}, {channels}, {self.taps_a_run}"
        one_run = (
            f"const int down = {down}{plus(-window.before[0])}, along = {along}{plus(-window.before[1])};",
            f"const int8_t *from = run_at(image, down, along, {sizes}, {edge}, {self.layer.inputs[0].zero_point});"
            if self.layer.is_padded
            else f"const int8_t *from = image + (down * {length} + along) * {channels};",
            f"uint32_t *to = first + (i * {across} + j) * {2 * apart * -(-self.run_bytes // 4)};",
            f"spread_four({last}, to + {2 * whole * apart}, {apart});" if rest else "",
            unrolled(
                whole, 1 if site.target.small else 4, spread, lambda n: f"from += {4 * n}; to += {2 * n * apart};"
            ),
        )
        return lines(
            f"const int line = {line};",
            f"const int8_t *image = input + line / {rows} * {height * length * channels};",
            loop("i", window.size[0], loop("j", across, *one_run)),
        )


def _in_assembly(windows: _Windows, site: Site) -> Iterator[Code]:
    positions, pool, filters = windows.positions, windows.layer.pool, len(windows.weights)
    tiles = {(-(-filters // -(-filters // _BLOCK)), 1, pool)}
    is_large = windows.weights.size * positions >= _LEAST_FOR_STRIPS and windows.weights.size >= _LEAST_TO_UNPACK
    for most in _STRIPS if positions > 1 and (is_large or not site.target.small) else ():
        strips = -(-positions // max(pool, most // pool * pool))
        width = -(-positions // (strips * pool)) * pool
        tiles |= {(min(filters, 2), min(size, width), width) for size in (3, 4) if size == 4 or width % 4}
    for tile in sorted(tiles):
        yield from _tiled(windows, site, *tile, unpacks=False)
        if windows.weights.size >= _LEAST_TO_UNPACK and (windows.is_binary or windows.is_sparse):
            yield from _tiled(windows, site, *tile, unpacks=True)


def _tiled(windows: _Windows, site: Site, size: int, across: int, width: int, *, unpacks: bool) -> Iterator[Code]:
    """Offers tiles of `size` filters by `across` positions, over strips of `width` positions.

    One that `unpacks` keeps binary or sparse weights compactly, and makes a tile's words anew for each strip.
    """
    layer, weights, finish = windows.layer, windows.weights, Finish(windows.layer, site, width)
    filters, chunks, blocks, strips = (
        len(weights),
        weights.shape[1],
        -(-width // across),
        -(-windows.positions // width),
    )
    groups, row = -(-filters // size), blocks * across
    together = max(
        n
        for n in range(1, groups + 1)
        if groups % n == 0 and (n == 1 or (blocks == 1 and not unpacks and n * size * row <= _MOST_SUMS))
    )
    asm, batch = tile_routine(site, size, across, (together, blocks, chunks, weights.shape[2])), together * size
    samples, sums = site.buffer("samples", 8 * windows.words * row), site.buffer("sums", 4 * batch * row)
    edge = site.buffer("edge", windows.run_bytes if layer.is_padded else 0, "bytes")
    kept = site.buffer("weights", 4 * groups * size * windows.words)
    reader = Sums(f"const uint32_t *sums = {sums.name} + member * {row};")
    reader = reader if chunks > 1 else replace(reader, at="((int32_t)sums[{}] >> 8)".format, cycles=3)

    by_group = in_groups(weights, size)
    room = site.buffer("filters", 4 * (size * windows.words + 1) if unpacks else 0)
    store = word_store(site.name, by_group, room.name, is_binary=windows.is_binary) if unpacks else None

    def write(*, keeps: bool = False) -> Text:
        excess = weights.sum((1, 2, 3)) * layer.inputs[0].zero_point - 127 * weights[..., 1::2].sum((1, 2, 3))
        words = map(word, as_words(by_group).ravel().tolist())
        stored = store.definitions() if store else [table("uint32_t", f"{site.name}_weights", words)]
        one_position = (
            "const int position = start + place;",
            f"uint32_t *first = {samples.name} + place / {across} * {2 * windows.words * across} + place % {across};",
            windows.code(site, across, edge.name),
        )
        members = f"smaller({batch}, {filters} - batch * {batch})" if filters % batch else batch
        one_batch = (
            loop("i", batch * row, f"{sums.name}[i] = 0;") if chunks > 1 else "",
            lines(store.next, f"{asm.symbol}({room.name}, {samples.name}, {sums.name});")
            if store
            else f"weights = {asm.symbol}(weights, {samples.name}, {sums.name});",
            block(
                f"for (int member = 0; member < {members}; member++)",
                f"const int filter = batch * {batch} + member;",
                finish.code(reader),
            ),
        )
        body = lines(
            f"const int start = {f'smaller(part * {width}, {windows.positions - width})' if strips > 1 else 0};",
            f"int8_t *results = output + start / {layer.pool} * {filters};",
            store.declare if store else f"const uint32_t *weights = {kept.name if keeps else f'{site.name}_weights'};",
            loop("place", width, *one_position),
            loop("batch", groups // together, *one_batch),
        )
        reset = loop("i", kept.size // 4, f"{kept.name}[i] = {site.name}_weights[i];") if keeps else ""
        return Text([*stored, asm.definition(), *finish.definitions(excess)], body, reset)

    spreading = 15 + windows.runs * (25 if layer.is_padded else 8) + (11 if site.target.small else 7) * windows.words
    cycles = strips * (40 + width * spreading + groups // together * asm.cycles + finish.cycles(reader))
    if store:
        cycles += strips * store.cycles * by_group.size
        flash = store.size + asm.size + finish.flash + LOOP_BYTES
        yield Code(f"vector, from {store.form}", write, cycles, flash, ((samples, sums, edge, room),), parts=strips)
        return
    waits = strips * groups // together * asm.weight_words * site.target.flash_wait
    flash, phases = kept.size + asm.size + finish.flash, ((samples, sums, edge),)
    yield Code("vector", write, cycles + waits, flash, phases, parts=strips)
    if kept.size <= _LARGEST_KEPT and not site.target.small:
        yield Code("vector, from RAM", lambda: write(keeps=True), cycles, flash, phases, kept=(kept,), parts=strips)


def tile_routine(site: Site, size: int, across: int, loops: tuple[int, int, int, int]) -> Assembly:
    """The loops are over groups of filters, tiles of positions, chunks and words. Sums lie by filter, then position."""
    groups, blocks, chunks, words = loops
    symbol = f"{site.prefix}_vector_{'_'.join(map(str, (size, across, *loops)))}"  # Layers of one shape share it.
    asm = Assembly(
        symbol,
        "Four weights a word, of which two need unpacking.",
        _REGISTERS,
        ["sums", "groups", "blocks", "chunks", "passes"],
    )
    weights, sums = _REGISTERS[2 : 2 + size], _REGISTERS[-size * across :]
    free, row = _REGISTERS[2 + size : -size * across][: 2 * across], blocks * across

    def some_words(count: int, *, starts: bool = False) -> None:
        for index in range(count):
            for j, weight in enumerate(weights):
                asm("ldr", weight, f"[weights, #{4 * (index * size + j)}]")
            for first in range(0, 2 * across, len(free)):
                loaded = dict(zip(range(first, 2 * across), free, strict=False))
                for place, register in loaded.items():
                    asm("ldr", register, f"[samples, #{4 * (2 * index * across + place)}]")
                for place, register in loaded.items():
                    for j, weight in enumerate(weights):
                        total, is_first = sums[j * across + place % across], starts and index == 0 and place < across
                        if place == across:
                            asm("sxtb16", weight, weight)
                        asm(
                            *(
                                ("smuad", total, weight, register)
                                if is_first
                                else ("smlad", total, weight, register, total)
                            )
                        )
        asm.add("weights", "weights", 4 * count * size)
        asm.add("samples", "samples", 8 * count * across)

    word_bytes = 4 * (2 * size * across + size) + 3 * (size + 2 * across)
    most = 2 if site.target.small else (HOT_LOOP_BYTES - 40) // word_bytes
    # The first words start the sums, outside the loop. Both must stay in the cache together.
    each_pass = min(range(-(-most // 2), most + 1), key=lambda count: ((words - 1) % count + count > most + 2, -count))
    passes = 0 if words <= most + 2 else (words - 1) // each_pass
    asm("str", "work0", asm.slot("sums"))
    with asm.counted("groups", groups, free[0]), asm.counted("blocks", blocks, free[0]):
        with asm.counted("chunks", chunks, free[0]):
            some_words(words - passes * each_pass, starts=True)
            with asm.counted("passes", passes, free[0]):
                some_words(each_pass if passes else 0)
            asm("ldr", free[0], asm.slot("sums"))
            for at, total in enumerate(sums):
                place = f"[{free[0]}, #{4 * (at // across * row + at % across)}]"
                if chunks > 1:
                    asm("ldr", weights[0], place)
                    asm("add", total, weights[0], total, "asr #8")
                asm("str", total, place)
        if groups * blocks > 1:
            if chunks > 1:
                asm("ldr", free[0], asm.slot("sums"))
            asm.add(free[0], free[0], 4 * across * (1 if blocks > 1 else size))
            asm("str", free[0], asm.slot("sums"))
            pointer, step = ("weights", 4 * size) if blocks > 1 else ("samples", 8 * across)
            asm.add(pointer, pointer, -step * chunks * words)
    asm.add("weights", "weights", 4 * size * chunks * words if blocks > 1 else 0)
    return asm
