"""Multiplies a row of samples by a row of weights for several neighbouring outputs, with the fewest loads.

Output j needs sample j + t for weight t, so a loaded sample serves several outputs before its register is free.
Single loads in a row cost a cycle each and one more for all, so every free register is filled at once.
"""

from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

from .assembly import Assembly

REACH, _LONGEST_STEP = 1023, 63  # In words: of a load, and of the step that it can make.


class Product(NamedTuple):
    output: int
    sample: int  # In words from its pointer, as is the weight.
    weight: int

    @property
    def operands(self) -> tuple[tuple[str, int], tuple[str, int]]:
        return ("samples", self.sample), ("weights", self.weight)


def multiply_rows(
    asm: Assembly,
    products: Iterable[Product],
    spare: Sequence[str],
    multiply: Callable[[int, str, str], None],
    steps: tuple[int, int],
) -> None:
    """Emit the loads and `multiply(output, sample register, weight register)`, and move both pointers by `steps`.

    It works backwards, so that the last load is of the first weight, and can move that pointer for free.
    """
    samples, weights = steps
    waiting = sorted(products, key=lambda product: (product.weight, product.sample), reverse=True)
    held: dict[tuple[str, int], str] = {}
    moved = {"samples": 0, "weights": 0}
    while waiting:
        wanted = list(dict.fromkeys(operand for product in waiting for operand in product.operands))[: len(spare)]
        held = {operand: name for operand, name in held.items() if operand in wanted}
        missing = sorted((each for each in wanted if each not in held), key=lambda each: (each[0], -each[1]))
        for pointer, index in missing:
            held[pointer, index] = name = next(name for name in spare if name not in held.values())
            if (pointer, index, moved[pointer]) == ("weights", 0, 0) and weights <= _LONGEST_STEP:
                asm("ldr", name, "[weights]", 4 * weights)
                moved[pointer] = weights
            else:
                asm("ldr", name, f"[{pointer}, #{4 * (index - moved[pointer])}]")
        for product in [each for each in waiting if all(operand in held for operand in each.operands)]:
            multiply(product.output, *(held[operand] for operand in product.operands))
            waiting.remove(product)
    asm.add("samples", "samples", 4 * samples)
    asm.add("weights", "weights", 4 * (weights - moved["weights"]))
