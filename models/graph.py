"""An int8 model as tensors and nodes, and its exact inference."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from math import prod

import numpy as np

from ..common.types import Array
from .fixed_point import round_away

INT8_VALUES = np.arange(-128, 128, dtype=np.int64)

# Activations in flight at once. Small batches stay in the cache.
_BATCH_ELEMENTS = 1 << 18


def distinct_rows(rows: Array) -> tuple[Array, Array]:
    """Where each distinct row first stands, and which of those each row is. A night repeats many windows."""
    whole = np.ascontiguousarray(rows).view(f"V{rows.shape[1] * rows.itemsize}").ravel()
    _, first, again = np.unique(whole, return_index=True, return_inverse=True)
    return first, again


@dataclass(frozen=True, eq=False)
class Tensor:
    """real = scale * (value - zero_point). A constant has `data`, and weights a scale for each filter."""

    name: str
    shape: tuple[int, ...]
    scales: Array
    zero_point: int
    data: Array | None = None

    @property
    def scale(self) -> np.float32:
        return np.float32(self.scales[0])

    @property
    def size(self) -> int:
        return prod(self.shape)

    def nearest(self, real: float) -> int:
        return int(np.clip(round_away(np.float32(real) / self.scale) + self.zero_point, -128, 127))


@dataclass(frozen=True, eq=False)
class Node(ABC):
    operator: str  # Its name in the .tflite file.
    inputs: tuple[Tensor, ...]
    output: Tensor

    @abstractmethod
    def run(self, *values: Array) -> Array:
        """Values and result have one more axis than their tensors, in front, for independent runs."""


@dataclass(frozen=True, eq=False)
class Graph:
    input: Tensor
    output: Tensor
    nodes: tuple[Node, ...]
    operators: tuple[str, ...]  # Every operator that the file registers.
    flatbuffer: bytes

    def run(self, inputs: Array) -> Array:
        """One row of int8 output for each row of int8 input."""
        rows = np.ascontiguousarray(inputs, np.int8).reshape(-1, self.input.size)
        first, again = distinct_rows(rows)
        batch = max(1, _BATCH_ELEMENTS // max(node.output.size for node in self.nodes))
        outputs = np.empty((len(first), self.output.size), np.int8)
        for start in range(0, len(first), batch):
            result = self.trace(rows[first[start : start + batch]])[self.output]
            outputs[start : start + batch] = result.reshape(-1, self.output.size)
        return outputs[again]

    def trace(self, inputs: Array) -> dict[Tensor, Array]:
        """The value of every tensor."""
        values = {self.input: inputs.reshape(-1, *self.input.shape)}
        for node in self.nodes:
            arguments = (
                values[tensor] if tensor.data is None else np.broadcast_to(tensor.data, (len(inputs), *tensor.shape))
                for tensor in node.inputs
            )
            values[node.output] = node.run(*arguments).reshape(len(inputs), *node.output.shape)
        return values
