"""Operations and energy as the SomnNET paper counts them. `docs/validation/cycles.md` states the rules."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass
from math import prod
from pathlib import Path
from typing import Any

import numpy as np

from ...common.types import Array
from ...export.compiler.kernels.compact import binary_magnitude
from ...models import layers
from ...models.bundle import Bundle
from ...models.catalog import Model, graph_of, load_bundle
from ...models.int8.graph import Graph
from ...models.names import MANIFEST
from ...models.weights import by_role

# In a 28 nm circuit, at 16 bits.
_MULTIPLY_ADD_UJ = 0.39e-6
_ADD_UJ = 20e-9


@dataclass(frozen=True)
class LayerCount:
    name: str
    parameters: int = 0
    multiplications: int = 0
    additions: int = 0
    weights: str = ""  # "float" or "binary", for a layer that has a kernel.


def complexity(model: Model) -> dict[str, Any]:
    if not isinstance(model, Bundle) or isinstance(model.manifest.layers[0], layers.KerasLayer):
        return totals(_of_graph(graph_of(model)))
    manifest = model.manifest
    return totals(count_layers(manifest.layers, manifest.input.shape, model.weights, streams=manifest.streams))


def published_complexity(model: str) -> dict[str, Any]:
    """Count a published PPG network's bundle, for the host too. A bare name stands for the published size, dense."""
    if (Path(model) / MANIFEST).is_file():
        return complexity(load_bundle(model))
    from ...models.host.ppg_architectures import ARCHITECTURES  # It brings in SciPy.

    network = ARCHITECTURES[model]()
    shapes = layers.weight_shapes(network.layers(), network.shape)
    weights = {key: np.ones(shape, bool) for key, shape in shapes.items()}
    return totals(count_layers(network.layers(), network.shape, weights))


def totals(each: Iterable[LayerCount]) -> dict[str, Any]:
    counts = list(each)
    kinds = {count.weights for count in counts}
    # The paper charges every addition as a multiply-add, unless the network has no use for a multiplier.
    needs_only_adders = "binary" in kinds and "float" not in kinds

    def energy_uj(count: LayerCount) -> float:
        return count.additions * (_ADD_UJ if needs_only_adders or count.weights == "binary" else _MULTIPLY_ADD_UJ)

    rows = [asdict(count) | {"energy_uj": energy_uj(count)} for count in counts]
    sums = {key: sum(row[key] for row in rows) for key in ("parameters", "multiplications", "additions", "energy_uj")}
    return sums | {"layers": rows}


def _weighted(
    name: str, kernel: Array, taps: int, filters: int, positions: int, biases: int, *, binary: bool
) -> LayerCount:
    weights = int(np.count_nonzero(kernel))
    if not binary:
        return LayerCount(name, weights + biases, weights * positions, weights * positions, "float")
    # The paper adds up each input channel's taps, and does not count adding the channels together.
    inputs = kernel.size // filters
    additions = inputs - inputs // taps if taps > 1 else inputs - 1
    return LayerCount(name, weights + biases, 0, additions * filters * positions, "binary")


def _cell(
    name: str, kernels: list[Array], width: int, biases: int, steps: int, *, binary: bool
) -> Iterator[LayerCount]:
    """Both kernels as one dense layer. In either cell, each unit's gates then take three products."""
    kernel = np.concatenate([kernel.ravel() for kernel in kernels])
    filters = kernels[1].size // width
    yield _weighted(name, kernel, 1, filters, steps, biases, binary=binary)
    yield LayerCount(f"{name} gates", 0, 3 * width * steps, 3 * width * steps)


def count_layers(
    stack: Sequence[layers.BaseLayer], start: layers.Shape, weights: Mapping[str, Array], *, streams: bool = False
) -> Iterator[LayerCount]:
    """From the trained weights, since rounding to int8 makes zeros that pruning did not."""
    for layer, shape in layers.walk(stack, start):
        # Each layer of a streaming bundle makes one column a step.
        outputs = prod(layer.output_shape(shape)[streams:])
        if isinstance(layer, layers.BatchNorm):
            yield LayerCount(layer.name, 4 * shape[-1], 2 * outputs, 2 * outputs)
        elif isinstance(layer, layers.MaxPool):
            yield LayerCount(layer.name, additions=(layer.size - 1) * outputs)
        elif isinstance(layer, layers.Mean):
            yield LayerCount(layer.name, additions=prod(shape) - shape[-1])
        elif isinstance(layer, layers.BidirectionalGru):  # One step, though sequences overlap.
            own = by_role(weights, layer)
            for way, name in enumerate(("gru_forward", "gru_backward")):
                kernels = [own[role][way] for role in layers.Cell.kernel_roles]
                yield from _cell(name, kernels, layer.filters, own["bias"][way].size, 1, binary=layer.binary)
        elif isinstance(layer, layers.Cell):
            kernels = [weights[f"{layer.name}/{role}"] for role in layer.kernel_roles]
            biases = weights[f"{layer.name}/bias"].size
            yield from _cell(layer.name, kernels, layer.filters, biases, outputs // layer.filters, binary=layer.binary)
        elif isinstance(layer, layers.Weighted):
            kernel, taps = (weights[f"{layer.name}/kernel"], layer.taps if isinstance(layer, layers.Conv) else 1)
            biases = layer.filters * layer.has_bias
            yield _weighted(
                layer.name, kernel, taps, layer.filters, outputs // layer.filters, biases, binary=layer.binary
            )


def _of_graph(graph: Graph) -> Iterator[LayerCount]:
    for number, node in enumerate(graph.nodes, 1):
        name, (kernels, other) = f"{number} {node.operator}", node.operations
        if kernels:
            kernel, biases = np.hstack(kernels.weights), int(np.count_nonzero(kernels.bias))
            binary = kernel[0].size > 1 and all(map(binary_magnitude, kernels.weights))
            yield _weighted(name, kernel, kernels.taps, len(kernel), kernels.positions, biases, binary=binary)
        if other:
            yield LayerCount(f"{name} gates" if kernels else name, *other)
