"""The C around a kernel that does one filter at a time: pack the samples, then sum and finish each filter."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

from ....common.types import Array
from ...c_text import lines, loop, table, word
from ..code import Code, Site, Text
from ..memory import Buffer
from .assembly import Assembly
from .finish import Finish, Sums
from .rows import Packing, Rows

_CYCLES_A_STAGED_WORD = 5.5  # In RAM.


@dataclass(frozen=True)
class FilterSums:
    """A kernel's part: how one filter's sums get from the samples buffer into the sums buffer."""

    method: str
    packing: Packing
    words: int  # That it writes to the sums buffer.
    cycles: float  # For a filter of average cost.
    flash: int
    definitions: Callable[[], list[str]]
    declare: str  # Runs before the first filter.
    run: str  # Runs for each `filter`.
    skipped: int = 0  # Words before the first wanted sum.
    excess: Array | int = 0  # In each filter's sums, beside that from the packing's offset.
    scratch: tuple[Buffer, ...] = ()


class WeightWords(NamedTuple):
    """The weights of all filters, in the order that a routine reads them. Only the chosen offer's is written."""

    words: float
    table: Callable[[str], str]  # Given its name.


class Staged(NamedTuple):
    """Weights that lie compactly in flash, and are spread into RAM a filter at a time, where reading has no waits."""

    counts: Sequence[int]  # Of each filter's words in flash.
    words: Callable[[], Iterable[int]]
    spread: str  # The function in C that spreads them. It is also given the samples.
    growth: float = 2  # Words in RAM for each in flash.


def sums_name(site: Site) -> str:
    return site.buffer("sums", 0).name


def first_sample(rows: Rows, site: Site, packing: Packing) -> str:
    """Writes C for where the rows of `filter`'s group begin."""
    each = packing.stored_rows(rows) // rows.groups * packing.length
    start = packing.buffer(rows, site).name
    return f"{start} + filter / {len(rows.weights) // rows.groups} * {each}" if rows.groups > 1 else start


def in_assembly(
    method: str, site: Site, asm: Assembly, packing: Packing, samples: str, words: int, stream: WeightWords
) -> FilterSums:
    """Wraps a routine that takes a filter's weights, `samples` and the sums, and returns the next weights."""
    return FilterSums(
        method=method,
        packing=packing,
        words=words,
        cycles=asm.cycles + site.target.flash_wait * asm.weight_words,
        flash=asm.size + int(4 * stream.words),
        definitions=lambda: [stream.table(f"{site.name}_weights"), asm.definition()],
        declare=f"const uint32_t *weights = {site.name}_weights;",
        run=f"weights = {asm.symbol}(weights, {samples}, {sums_name(site)});",
    )


def staged(
    method: str, site: Site, asm: Assembly, packing: Packing, samples: str, words: int, stream: Staged
) -> FilterSums:
    """Wraps such a routine so that it finds each filter's weights in RAM."""
    room, name = site.buffer("filter", round(4 * stream.growth * max(stream.counts))), site.name
    kernel = in_assembly(method, site, asm, packing, samples, words, WeightWords(sum(stream.counts), str))
    return replace(
        kernel,
        cycles=asm.cycles + 20 + _CYCLES_A_STAGED_WORD * stream.growth * sum(stream.counts) / len(stream.counts),
        flash=kernel.flash + 4 * len(stream.counts),
        definitions=lambda: [
            table("uint32_t", f"{name}_weights", map(word, stream.words())),
            table("int32_t", f"{name}_counts", stream.counts),
            asm.definition(),
        ],
        run=lines(
            f"weights = {stream.spread}({room.name}, weights, {name}_counts[filter], {samples});",
            f"{asm.symbol}({room.name}, {samples}, {sums_name(site)});",
        ),
        scratch=(room,),
    )


def by_filter(rows: Rows, site: Site, kernel: FilterSums) -> Code:
    samples, sums = kernel.packing.buffer(rows, site), site.buffer("sums", 4 * kernel.words)
    finish = Finish(rows.layer, site, rows.width, rows.spacing)
    reader = Sums.in_array(f"{sums.name} + {kernel.skipped}")

    def write() -> Text:
        each_filter = loop("filter", finish.filters, kernel.run, finish.code(reader))
        body = rows.each_strip(kernel.packing.code(rows, site), lines(kernel.declare, each_filter))
        excess = kernel.excess + rows.excess(kernel.packing.offset)
        return Text([*kernel.definitions(), *finish.definitions(excess)], body)

    cycles = kernel.packing.cycles(rows) + finish.filters * kernel.cycles + finish.cycles(reader)
    phases = rows.phases((samples,), (samples, sums, *kernel.scratch))
    return Code(
        kernel.method, write, rows.strips * cycles, kernel.flash + finish.flash, phases, rows.overrun, parts=rows.strips
    )
