"""Writes the published PPG networks in full int8. Pruned weights stay zero, and binary ones keep one size."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import tflite

from ....common.types import Array
from ....models import layers as spec
from ....models.bundle import Bundle
from ....models.frontends.base import Quantizer
from ....models.frontends.segment_detector import detector_for
from ....models.frontends.segment_input import DEVIATION
from ....models.host.ppg_architectures import Architecture
from ....models.host.ppg_inference import run
from ....models.int8.tflite_reader import read_graph
from ....models.int8.tflite_writer import Value, constant
from ....models.manifest import Manifest, Thresholds
from ....models.weights import Weights, by_role
from ...compression.recurrent_int8 import Signal, Writer, check_numbers, fitted, quantized

_MOST_SEGMENTS = 128  # That set the convolutions' ranges.
_LOWEST_FOR_ELU = -5  # Below this its result does not change in int8.


def in_int8(bundle: Bundle, sequences: Sequence[Array]) -> Bundle:
    """Converts a float bundle. `sequences` of segments, prepared as a chip's are, set the ranges."""
    network, manifest = bundle.frontend, bundle.manifest
    assert isinstance(network, Architecture)
    first, second = _files(network, manifest.layers, bundle.weights, sequences)
    graph, head = read_graph(first, bundle.name), read_graph(second, bundle.name) if second else None
    for_a_chip = Manifest(
        **{key: getattr(manifest, key) for key in ("network", "trained_on", "data", "layers", "outputs", "training")},
        input=detector_for(network),
        quantizer=Quantizer.between(DEVIATION, graph.input),
        thresholds=Thresholds(second=0.5, minute=0.5, night=manifest.thresholds.night),
        deviation_thresholds=Thresholds(second=0.5, minute=0.5),
    )
    return replace(bundle, manifest=for_a_chip, int8=graph, head=head)


def _files(
    network: Architecture, layers: Sequence[spec.Layer], weights: Weights, sequences: Sequence[Array]
) -> tuple[bytes, bytes | None]:
    """Returns the model of one segment, and the head of a stager."""
    check_numbers(weights)
    cut, segments = spec.encoder_length(layers), np.concatenate(sequences)
    some = segments[:: -(-len(segments) // _MOST_SEGMENTS)].reshape(-1, *network.shape).astype(np.float32)
    source = Value((1, 1, *network.shape), 1 / DEVIATION, name="segment")
    writer, signal = Writer(source, []), Signal(source, some)
    for number, layer in enumerate(layers[:cut], 1):
        signal = _layer(writer, signal, layer, list(layers[number : number + 2]), weights)
    if cut == len(layers):
        return writer.model.to_bytes(), None
    codes = [network.codes(layers[:cut], weights, each) for each in sequences]
    signal.value.scale, signal.value.zero_point = _scaling(np.concatenate(codes))
    gru, output = (by_role(weights, layer) for layer in layers[-2:])
    return writer.model.to_bytes(), _head(signal.value, gru, output, codes)


def _scaling(real: Array) -> tuple[float, int]:
    value = fitted(real).value
    return value.scale, value.zero_point


def _layer(writer: Writer, source: Signal, layer: spec.Layer, following: list[spec.Layer], weights: Weights) -> Signal:
    """Values are images of height 1, whose real numbers lie by segment, time and channel, until an LSTM or a mean."""
    add, value = writer.model.add, source.value
    if isinstance(layer, spec.Conv):
        return _convolution(writer, source, layer, following, weights)
    if layer.kind in ("batch_norm", "relu"):  # They went into the convolution.
        return source
    if isinstance(layer, spec.Lstm) and source.real.ndim == 3:
        writer.lengths = np.full(len(source.real), source.real.shape[1])
        source = Signal(value, source.real.reshape(-1, source.real.shape[2]))
    if isinstance(layer, spec.LastStep):
        steps, width = value.shape
        last = Value((1, width), value.scale, value.zero_point)
        add("SLICE", (value, constant([steps - 1, 0]), constant([1, width])), last)
        return Signal(last, source.real[steps - 1 :: steps])
    if layer.kind not in ("max_pool", "elu", "mean", "flatten"):
        return writer.layer(source, layer, weights)
    real = run([layer], weights, source.real)
    if isinstance(layer, spec.MaxPool):
        window = {"FilterHeight": 1, "FilterWidth": layer.size, "StrideH": 1, "StrideW": layer.size}
        result = Value((1, 1, *real.shape[1:]), value.scale, value.zero_point)
        return Signal(add("MAX_POOL_2D", (value,), result, Padding=tflite.Padding.VALID, **window), real)
    if isinstance(layer, spec.Mean):
        return Signal(add("MEAN", (value, constant([1, 2])), fitted(real).value), real)
    if isinstance(layer, spec.Flatten):
        return Signal(writer.reshaped(value, (1, value.size)), real)
    # Its steps divide those of its input, so that what passes unchanged is not rounded a second time.
    finest, zero_point = _scaling(real)
    scale = value.scale / max(1, value.scale // finest)
    result = Value(value.shape, scale, min(127, round((zero_point + 128) * finest / scale) - 128))
    return Signal(add("ELU", (value,), result), real)


def _convolution(
    writer: Writer, source: Signal, layer: spec.Conv, following: list[spec.Layer], weights: Weights
) -> Signal:
    """Takes in the norm and the ReLU, if they follow."""
    own, fused = by_role(weights, layer), following if isinstance(following[0], spec.BatchNorm) else []
    kernel, bias = own["kernel"].reshape(-1, layer.filters).astype(np.float64), own["bias"]
    if isinstance(following[0], spec.BatchNorm):
        norm = by_role(weights, following[0])
        gain = norm["gamma"] / np.sqrt(norm["moving_variance"] + following[0].epsilon)
        kernel, bias = kernel * gain, (bias - norm["moving_mean"]) * gain + norm["beta"]
    whole, sums = quantized(source.value, kernel, bias, by_filter=True)
    whole = constant(np.asarray(whole.data).reshape(layer.filters, 1, layer.taps, -1), whole.scale, dtype="int8")
    real = run([layer, *fused], weights, source.real)
    result = Value((1, 1, *real.shape[1:]), *_scaling(real.clip(_LOWEST_FOR_ELU)))
    writer.model.add(
        "CONV_2D",
        (source.value, whole, sums),
        result,
        Padding=getattr(tflite.Padding, layer.padding.upper()),
        StrideH=1,
        StrideW=layer.stride,
        FusedActivationFunction=tflite.ActivationFunctionType.RELU * bool(fused),
    )
    return Signal(result, real)


def _head(code: Value, gru: Weights, output: Weights, codes: Sequence[Array]) -> bytes:
    """Writes one step of each direction. Each takes a code, and gives its part of the logits, at one scale."""
    inputs = [Value(code.shape, code.scale, code.zero_point, name=name) for name in ("forward", "backward")]
    writer, halves = Writer(inputs[0], [len(each) for each in codes]), []
    for way in (1, 0):  # The last to be written is the first output.
        real = np.concatenate([each[::-1] if way else each for each in codes]).astype(np.float64)
        states = writer.gru(Signal(inputs[way], real), inputs[way].name, **{k: own[way] for k, own in gru.items()})
        halves.append(writer.dense(states, np.split(output["kernel"], 2)[way], output["bias"] / 2, by_filter=True))
    scale, zero_point = _scaling(np.concatenate([half.real for half in halves]))
    for half in halves:
        half.value.scale, half.value.zero_point = scale, zero_point
    writer.model.further_inputs, writer.model.further_outputs = inputs[1:], [halves[0].value]
    return writer.model.to_bytes()
