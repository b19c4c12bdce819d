"""From a graph to one C file: simplify, choose a way to do each step, plan memory, write."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache, partial
from itertools import accumulate, chain
from typing import Any

from ...common.errors import InputError
from ...models.int8 import nodes, wide
from ...models.int8.graph import Graph, Tensor, Vertex, offsets
from ...models.int8.streaming import Recall
from ...models.int8.wide import SequenceLstm
from ..c_text import block, function, loop, plus, table
from ..rendering import render
from ..target import Target
from . import kernels, memory
from .channels import drop_channels
from .choice import STACK_BYTES, Budget, Offers, Traffic, choose, flash_margin, held_back
from .code import Code, Site, Text
from .memory import Buffer
from .passes import Carry, FusedLayer, Program, Tables, simplify
from .steps import cells, elementwise, lstm, moves, pooling, rings

_TRIES = 8
_WRITERS: dict[type, Callable[[Any, Site], Code]] = {
    Tables: elementwise.look_up,
    nodes.Arithmetic: elementwise.arithmetic,
    nodes.Softmax: elementwise.softmax,
    nodes.Pool: pooling.pool,
    nodes.ReduceMean: pooling.mean,
    nodes.ReduceExtreme: pooling.extreme,
    nodes.Strided: moves.strided,
    nodes.Pad: moves.pad,
    nodes.Slice: moves.take_slice,
    nodes.Concatenation: moves.concatenate,
    Recall: rings.recall,
    Carry: cells.carry,
    wide.Squash: cells.squash,
    wide.Requantize: cells.requantize,
    wide.WideArithmetic: cells.arithmetic,
}


@dataclass(frozen=True)
class Step:
    """One function of the generated C."""

    name: str
    operators: str
    method: str
    multiplications: int
    note: str = ""  # Why it is slower than it might be.


@dataclass(frozen=True)
class Compiled:
    source: str
    steps: list[Step]
    arena_bytes: int  # With the state that it keeps between calls.
    flash: int  # Estimated.
    slices: tuple[float, ...]  # The estimated cycles of each.
    optimize: str  # For size, if it fits the flash in no other way.


def compile_graph(graph: Graph, name: str, target: Target, window: Graph | None = None) -> Compiled:
    """Compile what one call runs. For a streaming step, `window` is what TFLite Micro would run instead."""
    program = simplify(graph, target)
    drop_channels(program)
    sites = [_site(program, node, f"layer{number}", name, target) for number, node in enumerate(program.nodes, 1)]
    budget = Budget.of(window or graph, target, len(sites))
    codes, notes = _choose_codes(program, sites, budget, target)
    flash = sum(code.flash for code in codes)
    if budget.is_flash_firm and flash > budget.flash and not target.small:
        return compile_graph(graph, name, replace(target, optimize="size"), window)
    buffers, places, arena_bytes = _plan(program, sites, codes)
    _check_room(target, arena_bytes + STACK_BYTES, flash + flash_margin(target, len(sites)))

    constants: dict[Tensor, str] = {}
    pointers = {tensor: buffer.name for tensor, buffer in buffers.items()}
    pointers |= {
        n.output: code.kept[0].name for n, code in zip(program.nodes, codes, strict=True) if isinstance(n, Carry)
    }
    for side, ends in (("input", program.inputs), ("output", program.outputs)):
        pointers |= {program.storage(tensor): side + plus(at) for tensor, at in offsets(ends).items()}

    def pointer(tensor: Tensor) -> str:
        stored = program.storage(tensor)
        if stored.data is not None:
            return constants.setdefault(stored, f"constant{len(constants) + 1}")
        return pointers[stored]

    sections: dict[str, None] = {}  # Steps may share a routine.
    calls, slices, resets, steps = [], [], [], []
    lasts = list(accumulate(code.parts for code in codes))
    for node, site, code, note, end in zip(program.nodes, sites, codes, notes, lasts, strict=True):
        text, is_parted = code.write(), code.parts > 1
        parameters = [f"{name}_state *state", *(f"const int8_t *{source}" for source in site.inputs), "int8_t *output"]
        heading = (
            f"/* {site.name}: {node.operator}, {_sizes(node.inputs[0])} to {_sizes(node.output)}; {code.method}. */"
        )
        signature = f"static NOINLINE void {site.name}({', '.join(parameters)}{', int part' if is_parted else ''})"
        sections |= dict.fromkeys([heading, *text.definitions, function(signature, "(void)state;", text.body)])
        call = f"{site.name}(state, {', '.join(map(pointer, (*node.inputs, node.output)))}"
        calls.append(loop("part", code.parts, f"{call}, part);") if is_parted else f"{call});")
        part = f", slice{plus(code.parts - end)}" if is_parted else ""
        slices.append(block(f"if (slice < {end})", f"{call}{part});", "return;"))
        resets += [text.reset] if text.reset else []
        counted = node.convolution if isinstance(node, FusedLayer) else node
        steps.append(Step(site.name, node.operator, code.method, counted.multiplications, note))
    source = render(
        "model.c",
        name=name,
        target=target,
        has_cells=graph.has_state or any(node.output.bits == 16 for node in graph.nodes),
        macros=[
            buffer.macro(places[buffer]) for buffer in sorted(places, key=lambda b: (len(b.name.split("_")[0]), b.name))
        ],
        sections=[*(table("int8_t", c, t.data.ravel()) for t, c in constants.items() if t.data is not None), *sections],
        calls=calls,
        slices=slices,
        resets=resets,
    )
    cycles = tuple(code.cycles / code.parts for code in codes for _ in range(code.parts))
    return Compiled(source, steps, arena_bytes, flash, cycles, target.optimize)


def _choose_codes(
    program: Program, sites: Sequence[Site], budget: Budget, target: Target
) -> tuple[list[Code], list[str]]:
    """Choose each step's code, and say what holds it back."""
    steps = list(zip(program.nodes, sites, strict=True))
    # With no scratch, each step is one moment.
    traffic = Traffic(
        memory.lives(_layout(program, sites, [Code("", lambda: Text([], ""))] * len(steps))[1]), len(steps)
    )

    @cache
    def offers(optimize: str) -> Offers:
        # Layers of one shape share a routine, whose two forms need symbols of their own.
        own, ending = replace(target, optimize=optimize), "" if optimize == target.optimize else f"_for_{optimize}"
        return [_offers(node, replace(site, target=own, prefix=site.prefix + ending)) for node, site in steps]

    def within(ram: int, given: Offers, *, small: bool) -> tuple[list[Code], int]:
        """Holes in the plan can take it past the RAM. Then the steps at fault try again, with less scratch."""
        allowed, compact = list(given), partial(offers, "size")
        for _ in range(_TRIES):
            codes = choose(allowed, traffic, replace(budget, ram=ram), small=small, compact=compact)
            _, places, used = _plan(program, sites, codes)
            if used <= ram:
                break
            limit, needs = ram - sum(code.kept_bytes for code in codes), [*map(traffic.need, range(len(codes)), codes)]
            beyond = [
                step for step, code in enumerate(codes) if any(places[b] + b.size > limit for b in chain(*code.phases))
            ]
            for step in beyond or [step for step, need in enumerate(needs) if need > max(needs) - (used - ram)]:
                less = [code for code in allowed[step] if traffic.need(step, code) < needs[step] - (used - ram) // 2]
                allowed[step] = less or allowed[step]
        return codes, used

    codes, used = within(budget.ram, offers("speed"), small=False)
    if not target.small:
        notes = (held_back(step, codes, own, traffic, budget) for step, own in enumerate(offers("speed")))
        return codes, [
            note or kernels.why_plain(node, own)
            for note, node, own in zip(notes, program.nodes, offers("speed"), strict=True)
        ]
    smaller, own_bytes = within(
        used, [[*own, code] for own, code in zip(offers("size"), codes, strict=True)], small=True
    )
    return smaller if own_bytes <= used else codes, [""] * len(codes)


def _plan(
    program: Program, sites: Sequence[Site], codes: Sequence[Code]
) -> tuple[dict[Tensor, Buffer], dict[Buffer, int], int]:
    """Give the tensors' buffers, every buffer's offset, and the size of all. What is kept lies after the rest."""
    buffers, moments = _layout(program, sites, codes)
    places, size = memory.plan(memory.lives(moments))
    for buffer in (buffer for code in codes for buffer in code.kept):
        places[buffer], size = size, size + buffer.padded_size
    return buffers, places, size


def _check_room(target: Target, ram: int, flash: int) -> None:
    for option, needed, given in (("--ram", ram, target.ram), ("--flash", flash, target.flash)):
        if given is not None and needed > given:
            cause = f"the model needs about {needed:,} bytes at the least, and has {given:,}"
            raise InputError(option, cause, "Give it more, or make the model smaller")


def _offers(node: Vertex, site: Site) -> list[Code]:
    if isinstance(node, SequenceLstm):
        return list(lstm.offers(node, site))
    return list(kernels.offers(node, site)) if isinstance(node, FusedLayer) else [_WRITERS[type(node)](node, site)]


def _site(program: Program, node: Vertex, step: str, model: str, target: Target) -> Site:
    inputs = ("input",) if len(node.inputs) == 1 else tuple(f"input{i + 1}" for i in range(len(node.inputs)))
    is_result = program.is_result(node.output)
    return Site(target, step, model, model, inputs, may_overrun=not is_result and not isinstance(node, Carry))


def _layout(
    program: Program, sites: Sequence[Site], codes: Sequence[Code]
) -> tuple[dict[Tensor, Buffer], list[list[Buffer]]]:
    """The tensors that live in the arena, and for each phase of each step in turn the buffers that it touches."""
    buffers: dict[Tensor, Buffer] = {}
    moments = []
    for node, site, code in zip(program.nodes, sites, codes, strict=True):
        phases = [list(scratch) for scratch in code.phases]
        phases[0] += [buffers[stored] for stored in map(program.storage, node.inputs) if stored in buffers]
        if site.may_overrun:
            buffers[program.storage(node.output)] = site.buffer(
                "output", node.output.size_bytes + code.overrun, "bytes"
            )
            phases[-1].append(buffers[program.storage(node.output)])
        moments += phases
    return buffers, moments


def _sizes(tensor: Tensor) -> str:
    return " x ".join(str(length) for length in tensor.shape if length > 1) or "1"
