"""Which of its offers each step takes.

For speed: the fastest that together need no more RAM and flash than TFLite Micro would. For size: the
smallest, within the same RAM, except that a byte of flash is spent where it saves many cycles.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from ..models.graph import Graph
from ..models.nodes import Weighted
from . import memory
from .code import Code
from .memory import Buffer

# About what TFLite Micro with CMSIS-NN takes beyond a model's tensors and flatbuffer, from the measured peers.
_RUNTIME_RAM = 2500
_RUNTIME_RAM_AN_OPERATOR = 90
_RUNTIME_RAM_A_FILTER = 8
_RUNTIME_FLASH = 20_000
_RUNTIME_FLASH_A_KIND_OF_OPERATOR = 4500
_CYCLES_WORTH_A_BYTE = 500

Moments = list[list[list[Buffer]]]  # For each phase of each step, the buffers that it touches.


@dataclass(frozen=True)
class Budget:
    ram: int
    flash: int

    @classmethod
    def of(cls, graph: Graph) -> "Budget":
        filters = sum(len(node.weights) for node in graph.nodes if isinstance(node, Weighted))
        ram = _RUNTIME_RAM + _RUNTIME_RAM_AN_OPERATOR * len(graph.nodes) + _RUNTIME_RAM_A_FILTER * filters
        flash = _RUNTIME_FLASH + _RUNTIME_FLASH_A_KIND_OF_OPERATOR * len(graph.operators)
        return cls(ram + memory.peak(memory.tensor_lives(graph)), flash + len(graph.flatbuffer))


def choose(
    offers: Sequence[Sequence[Code]], moments: Callable[[Sequence[Code]], Moments], budget: Budget, *, small: bool
) -> list[Code]:
    def cost(code: Code) -> float:
        return code.flash + code.cycles / _CYCLES_WORTH_A_BYTE if small else code.cycles

    chosen = [min(own, key=_scratch) for own in offers]
    fitting = []
    for step, own in enumerate(offers):
        needs = [_ram(moments([*chosen[:step], code, *chosen[step + 1 :]]), step) for code in own] if own[1:] else [0]
        limit = max(budget.ram, min(needs))
        fitting.append(sorted((code for code, need in zip(own, needs, strict=True) if need <= limit), key=cost))
    chosen = [own[0] for own in fitting]
    while sum(code.flash for code in chosen) > budget.flash:
        trades = [
            ((code.cycles - now.cycles) / (now.flash - code.flash), step, code)
            for step, now in enumerate(chosen)
            for code in fitting[step]
            if code.flash < now.flash
        ]
        if not trades:
            break
        _, step, chosen[step] = min(trades, key=lambda trade: trade[0])
    return chosen


def _scratch(code: Code) -> int:
    return code.overrun + max(sum(buffer.size for buffer in phase) for phase in code.phases)


def _ram(moments: Moments, step: int) -> int:
    """The most bytes alive during one step."""
    spans = memory.lives([phase for phases in moments for phase in phases])
    first = sum(map(len, moments[:step]))
    return max(memory.alive(spans, moment) for moment in range(first, first + len(moments[step])))
