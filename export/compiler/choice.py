"""Which of its offers each step takes.

For speed: the fastest that together fit the RAM and flash. For size: the smallest, within the RAM that speed would
take, except that a byte of flash is spent where it saves many cycles.
"""

import heapq
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

from ...models.int8.graph import Graph
from ...models.int8.nodes import WeightedNode
from ..target import Target
from . import memory
from .code import Code
from .memory import Buffer, Life

STACK_BYTES = 400  # More than generated C takes at -O2.
# More than a step's estimate of flash falls short by at -O2, when optimized for speed and for size.
_FLASH_MARGINS = {"dsp": (550, 0), "thumb1": (850, 200), "c": (850, 350)}
SLICE_CYCLES = 8_000_000  # A step is cut into parts no longer than this, if any of its kernels can.

# About what TFLite Micro with CMSIS-NN takes beyond a model's tensors and flatbuffer, from the measured peers.
_RUNTIME_RAM = 2500
_RUNTIME_RAM_AN_OPERATOR = 90
_RUNTIME_RAM_A_FILTER = 8
_RUNTIME_FLASH = 20_000
_RUNTIME_FLASH_A_KIND_OF_OPERATOR = 4500
_THUMB1_SPILLS = 600  # With eight registers, our C needs a deeper stack.
_CYCLES_WORTH_A_BYTE = 500
_RP2040_CYCLES_A_BYTE = 24  # Its cache is smaller than most models, so each byte is fetched again in each call.
_WORTH_RAM = 1 / 300  # Of all the cycles, for one step's weights to stay there.
_WORTH_TELLING = 0.85  # Of the chosen kernel's cycles.

Offers = Sequence[Sequence[Code]]  # For each step.


@dataclass(frozen=True)
class Budget:
    ram: int
    flash: int
    is_flash_firm: bool = False  # Otherwise it is exceeded where a byte saves very many cycles.
    cycles_a_byte: int = 0

    @classmethod
    def of(cls, graph: Graph, target: Target, steps: int) -> "Budget":
        """Give the target's own room, or else what TFLite Micro would take for this graph."""
        is_thumb1 = target.instructions == "thumb1"
        filters = sum(len(node.weights) for node in graph.nodes if isinstance(node, WeightedNode))
        ram = _RUNTIME_RAM + _RUNTIME_RAM_AN_OPERATOR * len(graph.nodes) + _RUNTIME_RAM_A_FILTER * filters
        ram += memory.peak(memory.tensor_lives(graph)) - (_THUMB1_SPILLS if is_thumb1 else 0)
        flash = _RUNTIME_FLASH + _RUNTIME_FLASH_A_KIND_OF_OPERATOR * len(graph.operators) + len(graph.flatbuffer)
        ram = ram if target.ram is None else target.ram - STACK_BYTES
        flash = flash if target.flash is None else target.flash - flash_margin(target, steps)
        return cls(ram, flash, bool(target.flash), _RP2040_CYCLES_A_BYTE if is_thumb1 else 0)

    def cycles(self, code: Code) -> float:
        return code.cycles + self.cycles_a_byte * code.flash


def flash_margin(target: Target, steps: int) -> int:
    return _FLASH_MARGINS[target.instructions][target.small] * steps


class Traffic:
    """The tensors that pass between steps, each with the first and last step that touches it."""

    def __init__(self, tensors: Mapping[Buffer, Life], steps: int) -> None:
        self._alive, self._read, self._written = [*memory.alive(tensors), *[0] * steps], [0] * steps, [0] * steps
        for buffer, (first, last) in tensors.items():
            self._written[first] += buffer.padded_size
            self._read[last] += buffer.padded_size if first < last else 0

    def need(self, step: int, code: Code) -> int:
        """Count the bytes that are alive at once while a step runs, beside those kept between calls."""
        phases = [sum(buffer.padded_size for buffer in phase) for phase in code.phases]
        phases[0] += self._read[step]
        phases[-1] += self._written[step] + code.overrun
        return self._alive[step] - self._read[step] - self._written[step] + max(phases)


def choose(
    offers: Offers, traffic: Traffic, budget: Budget, *, small: bool, compact: Callable[[], Offers]
) -> list[Code]:
    """Pick an offer for each step. `compact` gives the offers for size, which help where flash is short."""
    fitting = _ranked(offers, traffic, budget, small=small)
    chosen = [own[0] for own in fitting]
    if small:
        return chosen
    if sum(code.flash for code in chosen) > budget.flash:
        both = [[*own, *more] for own, more in zip(offers, compact(), strict=True)]
        chosen = _within_flash(_ranked(both, traffic, budget, small=False), budget)
    return _with_spare_ram(chosen, offers, traffic, budget)


def held_back(step: int, chosen: Sequence[Code], offers: Sequence[Code], traffic: Traffic, budget: Budget) -> str:
    """Say why a step did not take a much faster offer, if it had one."""
    code, fastest = chosen[step], min(_sliced(offers), key=budget.cycles)
    if budget.cycles(fastest) >= _WORTH_TELLING * budget.cycles(code):
        return ""
    ram = traffic.need(step, fastest) + fastest.kept_bytes - traffic.need(step, code) - code.kept_bytes
    needs = [
        f"{more:,} more bytes of {what}"
        for what, more in (("RAM", ram), ("flash", fastest.flash - code.flash))
        if more > 0
    ]
    saved = 1 - budget.cycles(fastest) / budget.cycles(code)
    return f"{fastest.method} would save about {saved:.0%} of its cycles, for {' and '.join(needs) or 'other bytes'}"


def _sliced(offers: Sequence[Code]) -> Sequence[Code]:
    return [code for code in offers if code.cycles <= SLICE_CYCLES * code.parts] or offers


def _ranked(offers: Offers, traffic: Traffic, budget: Budget, *, small: bool) -> Offers:
    """List those that fit the RAM, or else that need the least; the best first. None keeps more than it must."""

    def cost(code: Code) -> float:
        return code.flash + code.cycles / _CYCLES_WORTH_A_BYTE if small else budget.cycles(code)

    kept = [min(code.kept_bytes for code in own) for own in offers]
    lean = [[code for code in own if code.kept_bytes == least] for own, least in zip(offers, kept, strict=True)]
    needs = [[traffic.need(step, code) for code in own] for step, own in enumerate(lean)]
    limit = max(budget.ram - sum(kept), *map(min, needs))
    fitting = (
        [code for code, need in zip(*own, strict=True) if need <= limit] for own in zip(lean, needs, strict=True)
    )
    return [sorted(_sliced(own), key=cost) for own in fitting]


def _within_flash(fitting: Offers, budget: Budget) -> list[Code]:
    """From the fastest, trade cycles for bytes where that is cheapest."""
    chosen = [own[0] for own in fitting]

    def trade(step: int) -> list[tuple[float, int, int]]:
        now, own = chosen[step], enumerate(fitting[step])
        prices = [((c.cycles - now.cycles) / (now.flash - c.flash), step, at) for at, c in own if c.flash < now.flash]
        return sorted(prices)[:1]

    spare = budget.flash - sum(code.flash for code in chosen)
    heapq.heapify(trades := [each for step in range(len(chosen)) for each in trade(step)])
    while spare < 0 and trades and (budget.is_flash_firm or trades[0][0] <= _CYCLES_WORTH_A_BYTE):
        _, step, at = heapq.heappop(trades)
        spare += chosen[step].flash - fitting[step][at].flash
        chosen[step] = fitting[step][at]
        for each in trade(step):
            heapq.heappush(trades, each)
    for step, own in enumerate(fitting):  # A large trade may have left room to undo smaller ones.
        room = spare + chosen[step].flash
        chosen[step] = next((code for code in own if code.flash <= room), chosen[step])
        spare = room - chosen[step].flash
    return chosen


def _with_spare_ram(chosen: list[Code], offers: Offers, traffic: Traffic, budget: Budget) -> list[Code]:
    """Spend what RAM is left on the offers that keep weights there."""
    peak = max(traffic.need(step, code) for step, code in enumerate(chosen))
    spare = budget.ram - peak - sum(code.kept_bytes for code in chosen)
    total = sum(code.cycles for code in chosen)
    for step, own in enumerate(offers):
        now = chosen[step]
        keeping = (code for code in own if 0 < code.kept_bytes - now.kept_bytes <= spare and code.flash <= now.flash)
        best = min((code for code in keeping if traffic.need(step, code) <= peak), key=budget.cycles, default=now)
        if now.cycles - best.cycles > total * _WORTH_RAM:
            chosen[step], spare = best, spare - best.kept_bytes + now.kept_bytes
    return chosen
