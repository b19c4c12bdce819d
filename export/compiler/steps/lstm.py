"""C for the LSTM operator: each side's sums for all the gates, then the cell, unit by unit."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ....common.types import Array
from ....models.int8.wide import GATE_POWER, Gates, SequenceLstm
from ...c_text import block, function, lines, loop, plus, table, unrolled, word
from ..code import Code, Site, Text
from ..kernels.compact import as_words, binary_magnitude, compact_store, sign_fours
from ..kernels.vector import in_chunks, in_groups, tile_routine
from ..memory import Buffer
from .cells import CURVE, rescaled_exactly
from .elementwise import scaled

_GATE_CYCLES_A_UNIT, _GATE_CODE_BYTES = 500, 2000
_STEPS_AT_ONCE = 4


@dataclass(frozen=True)
class _Rows:
    """A way to go through a matrix. After `declare`, each `one_row` adds the next row times `from` to `sum`."""

    form: str
    definitions: list[str]
    declare: str
    one_row: str
    cycles: float
    flash: int
    scratch: tuple[Buffer, ...] = ()
    excess: Array | int = 0  # In each row's sum.


def offers(node: SequenceLstm, site: Site) -> Iterator[Code]:
    for way in (_in_bytes, _listed, _compact):
        yield _code(
            node, site, [way(f"{site.name}_{side}", getattr(node, side), site) for side in ("given", "recalled")]
        )
    is_in_words = all(own.weights.shape[1] % 4 == 0 and own.weights.min() > -128 for own in (node.given, node.recalled))
    if site.target.instructions == "dsp" and not site.target.small and is_in_words:
        steps = node.output.size // node.width
        for ahead in {1, min(steps, _STEPS_AT_ONCE)}:
            given = _in_words("given", node.given, site, ahead, steps)
            yield _code(node, site, [given, _in_words("recalled", node.recalled, site, 1, steps)])


def _in_words(side: str, gates: Gates, site: Site, ahead: int, steps: int) -> _Rows:
    """The vector kernel makes all the sums of `ahead` steps at once, which share each weight's wait for flash."""
    weights, depth = in_chunks(gates.weights.astype(np.int64)), gates.weights.shape[1]
    (rows, chunks, words, _), size, name = weights.shape, 4 if ahead == 1 else 2, f"{site.name}_{side}_weights"
    asm = tile_routine(site, size, ahead, (rows // size, 1, chunks, words))
    samples = site.buffer(f"{side}_samples", 8 * chunks * words * ahead)
    sums = site.buffer(f"{side}_sums", 4 * rows * ahead)
    one_step = (
        f"const int8_t *x = from + smaller(place, {steps - 1} - step) * {depth};",
        loop(
            "i", depth // 4, f"spread_four(four_bytes(x + 4 * i), {samples.name} + place + i * {2 * ahead}, {ahead});"
        ),
    )
    declare = block(
        f"if (step % {ahead} == 0)",
        loop("place", ahead, *one_step),
        loop("i", rows * ahead, f"{sums.name}[i] = 0;") if chunks > 1 else "",
        f"{asm.symbol}({name}, {samples.name}, {sums.name});",
    )
    one_row = f"sum += (uint32_t)((int32_t){sums.name}[row * {ahead} + step % {ahead}] >> {0 if chunks > 1 else 8});"
    stored = [table("uint32_t", name, map(word, as_words(in_groups(weights, size)).ravel().tolist())), asm.definition()]
    cycles = (asm.cycles + site.target.flash_wait * asm.weight_words) / ahead + 3 * depth
    excess = -127 * weights[..., 1::2].sum((1, 2, 3))
    return _Rows("words", stored, declare, one_row, cycles, weights.size + asm.size, (samples, sums), excess)


def _in_bytes(name: str, gates: Gates, site: Site) -> _Rows:
    depth, takes_four = gates.weights.shape[1], site.target.instructions == "dsp"

    def run(count: int) -> str:
        whole = count - count % 4 if takes_four else 0
        fours = (f"sum = add_four_products(sum, x + {i}, w + {i}, 0);" for i in range(0, whole, 4))
        return lines(*fours, *(f"sum += (uint32_t)(x[{i}] * w[{i}]);" for i in range(whole, count)))

    products = unrolled(depth, 4 if site.target.small else 32, run, lambda n: f"x += {n}; w += {n};")
    one_row = lines("const int8_t *x = from, *w = weights;", products, f"weights += {depth};")
    stored = [table("int8_t", f"{name}_weights", gates.weights.ravel())]
    cycles = gates.weights.size * (2.5 if takes_four else 6)
    return _Rows("bytes", stored, f"const int8_t *weights = {name}_weights;", one_row, cycles, gates.weights.size)


def _listed(name: str, gates: Gates, site: Site) -> _Rows:
    """Each row is its count of weights that are not zero, then for each its place and its value."""
    size = 1 if gates.weights.shape[1] < 128 else 4
    rows = [(np.flatnonzero(row), row[row != 0]) for row in gates.weights]
    numbers = np.concatenate([np.append(len(places), np.stack([places, values], 1)) for places, values in rows])
    stored = [table(kind := f"int{8 * size}_t", f"{name}_list", numbers)]
    one_row = "for (int32_t left = *next++; left > 0; left--, next += 2) sum += (uint32_t)(from[next[0]] * next[1]);"
    return _Rows("lists", stored, f"const {kind} *next = {name}_list;", one_row, 5 * len(numbers), size * len(numbers))


def _compact(name: str, gates: Gates, site: Site) -> _Rows:
    if (magnitude := binary_magnitude(gates.weights)) and gates.weights.shape[1] % 8 == 0:
        return _in_bits(name, gates, site, magnitude)
    store = compact_store(name, gates.weights)
    one_row = loop("i", gates.weights.shape[1], f"sum += (uint32_t)(from[i] * {store.next});")
    cycles = gates.weights.size * (store.cycles + 8)
    return _Rows(store.form, store.definitions(), store.declare, one_row, cycles, store.size)


def _in_bits(name: str, gates: Gates, site: Site, magnitude: int) -> _Rows:
    """Each four bits choose four weights from a table."""
    takes_four, halves = site.target.instructions == "dsp", []
    for at, bits in ((0, "*bits & 15"), (4, "*bits++ >> 4")):
        ones = " + ".join(f"x[{at + i}] * w{at}[{i}]" for i in range(4))
        total = f"add_four_products(sum, x + {at}, w{at}, 0)" if takes_four else f"sum + (uint32_t)({ones})"
        halves += [f"const int8_t *w{at} = {name}_fours + 4 * ({bits});", f"sum = {total};"]
    stored = [
        table("uint8_t", f"{name}_bits", np.packbits(gates.weights > 0, bitorder="little")),
        table("int8_t", f"{name}_fours", sign_fours(magnitude).ravel()),
    ]
    one_row = lines("const int8_t *x = from;", loop("i", gates.weights.shape[1] // 8, *halves, "x += 8;"))
    cycles, declare = gates.weights.size * (4 if takes_four else 8), f"const uint8_t *bits = {name}_bits;"
    return _Rows("bits", stored, declare, one_row, cycles, gates.weights.size // 8 + 64)


def _side(name: str, gates: Gates, rows: _Rows, site: Site, *, adds: bool) -> list[str]:
    """A function that writes, or adds, one side's part of every gate."""
    width = len(gates.weights) // 4
    biases = gates.bias - gates.zero_point * gates.weights.sum(1, dtype=np.int64) - rows.excess
    factors = zip(gates.factor.multiplier[::width], gates.factor.shift[::width], strict=True)
    scales = (f"{{0, {multiplier}, {max(shift, 0)}, {max(-shift, 0)}}}" for multiplier, shift in factors)
    part = "saturate_half(scale_exactly((int32_t)sum, scale.multiplier, scale.left, scale.right))"
    one_unit = (
        f"const int row = gate * {width} + unit;",
        f"uint32_t sum = {f'{name}_biases[row]' if biases.any() else 0};",
        rows.one_row,
        f"set_half(gates, row, {f'saturate_half(half_at(gates, row) + {part})' if adds else part});",
    )
    body = loop("gate", 4, f"const exact_scale scale = {name}_scales[gate];", loop("unit", width, *one_unit))
    signature = f"static NOINLINE void {name}({site.model}_state *state, const int8_t *from, int8_t *gates, int step)"
    return [
        *rows.definitions,
        *([table("uint32_t", f"{name}_biases", map(word, biases))] if biases.any() else []),
        table("exact_scale", f"{name}_scales", scales),
        function(signature, "(void)state, (void)step;", rows.declare, body),
    ]


def _code(node: SequenceLstm, site: Site, sides: list[_Rows]) -> Code:
    name, width, steps = site.name, node.width, node.output.size // node.width
    gates, power = site.buffer("gates", 8 * width, "bytes"), node.cell_power - GATE_POWER
    hidden, cell = site.buffer("hidden", width, "bytes"), site.buffer("cell", 2 * width, "halves")
    step = "part" if steps > 1 else "0"
    admit, keep, candidate, show = (f"half_at({gates.name}, unit{plus(gate * width)})" for gate in range(4))
    shown = f"tanh_half(gate_curve, cell, {max(power, 0)}, {max(-power, 0)}) * logistic_half(gate_curve, {show})"
    one_unit = (
        f"const int32_t kept = logistic_half(gate_curve, {keep}) * (int16_t){cell.name}[unit];",
        f"const int32_t admitted = logistic_half(gate_curve, {admit}) * tanh_half(gate_curve, {candidate}, 0, 0);",
        f"int32_t cell = saturate_half({scaled('kept', node.keep)}) + saturate_half({scaled('admitted', node.admit)});",
        f"cell = clamp(cell, {node.cell_range[0]}, {node.cell_range[1]});",
        f"{cell.name}[unit] = (uint16_t)cell;",
        f"const int32_t shown = {shown};",
        f"output[{step} * {width} + unit] = {hidden.name}[unit] = (int8_t)({rescaled_exactly('shown', node.show)});",
    )

    def write() -> Text:
        definitions = [
            CURVE,
            *_side(f"{name}_given", node.given, sides[0], site, adds=False),
            *_side(f"{name}_recalled", node.recalled, sides[1], site, adds=True),
        ]
        one_step = (
            f"{name}_given(state, input + {step} * {node.given.weights.shape[1]}, {gates.name}, {step});",
            f"{name}_recalled(state, {hidden.name}, {gates.name}, {step});",
            loop("unit", width, *one_unit),
        )
        reset = loop("i", width, f"{hidden.name}[i] = {node.hidden.zero_point};", f"{cell.name}[i] = 0;")
        return Text(definitions, lines(*one_step), reset)

    method = "LSTM, from " + " and ".join(dict.fromkeys(side.form for side in sides))
    cycles = steps * (sum(side.cycles for side in sides) + _GATE_CYCLES_A_UNIT * width)
    return Code(
        method,
        write,
        cycles,
        sum(side.flash for side in sides) + 16 * width + _GATE_CODE_BYTES,
        ((gates, *sides[0].scratch, *sides[1].scratch),),
        kept=(hidden, cell),
        parts=steps,
    )
