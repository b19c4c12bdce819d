"""The networks that can be trained, as lists of layers."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import prod

from ..common.errors import InputError, check_choice
from ..models.layers import BatchNorm, Conv, Dense, Dropout, Flatten, Layer, MaxPool, Weighted, walk
from ..models.spo2_input import Spo2Window
from .settings import Settings


@dataclass(frozen=True)
class Network:
    input: Spo2Window
    layers: tuple[Layer, ...]


NETWORKS = {
    # John, Nundy, Cardiff and John, 2021.
    "somnnet": Network(
        Spo2Window(sample_hz=8, window_s=11),
        (
            BatchNorm(name="norm1"),
            Conv(name="conv1", filters=6, taps=25, activation="relu"),
            Conv(name="conv2", filters=50, taps=10, activation="relu"),
            MaxPool(name="pool1", size=2),
            Conv(name="conv3", filters=30, taps=15, activation="relu"),
            MaxPool(name="pool2", size=2),
            BatchNorm(name="norm2"),
            Flatten(name="flatten"),
            Dropout(name="dropout", rate=0.25),
            Dense(name="dense", filters=2, activation="softmax", l2=0.01),
        ),
    )
}


def weighted_names(layers: Sequence[Layer]) -> list[str]:
    return [layer.name for layer in layers if isinstance(layer, Weighted)]


def layers_for(network: Network, settings: Settings) -> tuple[Layer, ...]:
    """The network's layers, binary where the settings say."""
    binary = _binary_names(weighted_names(network.layers), settings)
    layers, variance_gain = [], 1
    for layer, shape in walk(network.layers, network.input.shape):
        if isinstance(layer, Weighted) and layer.name in binary:
            layer = layer.model_copy(update={"binary": True})
            variance_gain *= prod(layer.kernel_shape(shape)[:-1])
        elif isinstance(layer, BatchNorm):
            # Weights of ±1 inflate the variance, so epsilon grows with it. Otherwise one dead channel gets
            # a gain so large that int8, with one scale for all channels, rounds the others' to zero.
            layer, variance_gain = layer.model_copy(update={"epsilon": layer.epsilon * variance_gain}), 1
        layers.append(layer)
    return tuple(layers)


def _binary_names(names: list[str], settings: Settings) -> set[str]:
    for name in settings.keep_float:
        check_choice("--keep-float", name, names)
    if settings.keep_float and not settings.binarize:
        raise InputError("--keep-float", "nothing is being binarized", "Add --binarize, or leave it out")
    binary = set(names) - set(settings.keep_float) if settings.binarize else set()
    if settings.prune and binary == set(names):
        raise InputError("--prune", "a binary layer has no zeros", "Leave out --binarize, or add --keep-float LAYER")
    return binary
