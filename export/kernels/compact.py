"""Weights in the least flash: a bit each if binary, a mask and the rest if sparse, else a byte each."""

from dataclasses import dataclass

import numpy as np

from ...common.types import Array
from ..c_text import lines, loop, table


def binary_magnitude(weights: Array) -> int:
    """The size that all the weights share, or 0. Converted binary layers hold ±127."""
    sizes = np.abs(weights.astype(np.int64))
    return int(sizes.max()) if sizes.min() == sizes.max() < 128 else 0


@dataclass(frozen=True)
class Store:
    """`declare` starts a pass over the weights, and each evaluation of `next` gives one more."""

    form: str
    size: int
    definitions: list[str]
    declare: str
    next: str
    cycles: float

    def unpack(self, buffer: str, count: int) -> str:
        return loop("i", count, f"{buffer}[i] = (int8_t){self.next};")


def compact_store(name: str, weights: Array, *, needed: Array | None = None) -> Store:
    """Weights that are not `needed` fill gaps in a kernel's layout, and may come back as anything."""
    flat = weights.ravel()
    mask_size = -(-len(flat) // 8)
    bits = f"bit_reader bits = {{{name}_bits, 1}};"

    def bit_table(flags: Array) -> str:
        return table("uint8_t", f"{name}_bits", np.packbits(flags, bitorder="little"))

    if magnitude := binary_magnitude(flat if needed is None else flat[needed.ravel()]):
        return Store(
            "bits", mask_size, [bit_table(flat > 0)], bits, f"(next_bit(&bits) ? {magnitude} : -{magnitude})", 11
        )
    values = f"const int8_t *values = {name}_values;"
    if (size := mask_size + np.count_nonzero(flat)) < 0.9 * len(flat) and flat.any():
        tables = [bit_table(flat != 0), table("int8_t", f"{name}_values", flat[flat != 0])]
        return Store("masked bytes", size, tables, lines(bits, values), "(next_bit(&bits) ? *values++ : 0)", 12)
    return Store("bytes", len(flat), [table("int8_t", f"{name}_values", flat)], values, "*values++", 3)
