"""A `.tflite` file into a `Graph`, whose every layer either runs exactly or says why it cannot."""

import struct
from collections.abc import Sequence
from dataclasses import replace
from math import prod

import numpy as np

from ...common.errors import InputError
from . import moves, operators
from .cell_operators import LSTM, lstm, on_16_bits
from .graph import Graph, Node, Tensor
from .operators import Operator
from .rewrites import rewrite
from .runtime import RESOLVER_METHODS, Foreign, OnlyInTflm
from .states import find_states, listed
from .tflite_parser import parse, port_names
from .tflite_writer import Entry, Model, Value

LARGEST_FILE = 64 << 20
OPERATORS = dict(sorted((operators.OPERATORS | moves.OPERATORS | {LSTM: lstm}).items()))

_MOST_VALUES = 1 << 24
_TYPES = {"bool": ("bool", 8), "resource": ("int", 32), "uint8": ("uint", 8), "float32": ("float", 32)} | {
    f"int{bits}": ("int", bits) for bits in (8, 16, 32, 64)
}
_OF_A_LOOP = {"WHILE", "VAR_HANDLE", "READ_VARIABLE", "ASSIGN_VARIABLE", "CALL_ONCE"}
_CONVERT = "Convert the model again"
_CONVERT_TO_INT8 = (
    "Convert it to full int8: give the converter a representative_dataset of calibration windows, and "
    "TFLITE_BUILTINS_INT8"
)


def read_graph(content: bytes, source: object, state_pairs: Sequence[str] = (), *, must_run: bool = True) -> Graph:
    """Read a .tflite file, rewritten if need be. `state_pairs` are INPUT=OUTPUT, each by name or by place.

    Unless it `must_run` here, a layer that cannot becomes a `Foreign` node.
    """
    if content[4:8] != b"TFL3":
        raise InputError(source, "this is not a .tflite model", "Give a model from the TensorFlow Lite converter")
    try:
        graph = _graph(content, source, state_pairs)
    except InputError:
        raise
    except (struct.error, ArithmeticError, AttributeError, LookupError, TypeError, ValueError):
        # The flatbuffers library follows offsets without checking them.
        raise InputError(source, "the .tflite file is damaged or cut short", _CONVERT) from None
    if must_run:
        check_runs(graph, source)
    return graph


def check_runs(graph: Graph, source: object, *, in_tflm: bool = False) -> None:
    """Refuse a graph that somnedge cannot run, or TFLite Micro, by naming the first layer at fault."""
    foreign = [node for node in graph.nodes if isinstance(node, Foreign)]
    if node := next((each for each in foreign if not each.loads), None):
        raise InputError(source, node.cause, node.cure)
    if foreign and not in_tflm:
        node = next((each for each in foreign if each.operator in _OF_A_LOOP), foreign[0])
        raise InputError(source, node.cause, f"{node.cure}. As it is, only `export --backend tflm` takes it")
    if not in_tflm and any(tensor.bits != 8 for tensor in (*graph.inputs, *graph.outputs)):
        raise InputError(source, "an input or output is int16, which only a state may be", _CONVERT_TO_INT8)


def _graph(content: bytes, source: object, state_pairs: Sequence[str]) -> Graph:
    names = [port_names(content, side) for side in ("Inputs", "Outputs")]
    model, *called = parse(content)
    entries = [entry for each in (model, *called) for entry in each.operators]
    used = {value: None for entry in entries for value in (*entry.inputs, *entry.outputs) if value}
    for value in used:
        _check(value, source)
    if not called and not any(e.name in _OF_A_LOOP or "(" in e.name for e in entries) and rewrite(model):
        entries, content = model.operators, model.to_bytes()
        model = parse(content)[0]
    values = (value for entry in model.operators for value in (*entry.inputs, *entry.outputs) if value)
    tensors = {value: _tensor(value) for value in dict.fromkeys((*model.inputs, *values, *model.outputs))}
    inputs, outputs = (tuple(tensors[value] for value in side) for side in (model.inputs, model.outputs))
    nodes = [node for number, entry in enumerate(model.operators) for node in _nodes(number, entry, tensors)]
    if called:
        nodes = _with_called(nodes, called)
    _check_order(inputs, outputs, nodes)
    ports = dict(zip(inputs, names[0], strict=True)), dict(zip(outputs, names[1], strict=True))
    try:
        states = find_states(*ports, nodes, state_pairs)
        carried = {tensor for state in states for tensor in (state.input, state.output)}
        # With no output to spare, the answer is the state that is worked out last.
        last = next(node.output for node in reversed(nodes) if node.output in outputs)
        graph = Graph(
            tuple(tensor for tensor in inputs if tensor not in carried),
            tuple(tensor for tensor in outputs if tensor not in carried) or (last,),
            tuple(nodes),
            tuple(sorted({entry.name for entry in entries})),
            content,
            states,
            (inputs, outputs),
            sum(entry.name == "VAR_HANDLE" for entry in entries),
        )
        _ = graph.stages
    except ValueError as error:
        cure = (
            "Pair each state with --state INPUT=OUTPUT, by name or number, and put `state` in no other input's "
            f"name. The inputs are {listed(ports[0])}; the outputs are {listed(ports[1])}"
        )
        raise InputError(source, f"the model's state is not clear: {error}", cure) from None
    return graph


def _nodes(number: int, entry: Entry, tensors: dict[Value, Tensor]) -> list[Node]:
    inputs, outputs = (tuple(tensors[value] for value in side if value) for side in (entry.inputs, entry.outputs))
    operator = Operator(entry.name, inputs, outputs, entry.options, tuple(map(bool, entry.inputs)))
    cure = _cure(operator)
    try:
        with np.errstate(all="ignore"):
            return _lowered(operator)
    except ValueError as error:
        made = f" (making {outputs[0].name!r})" if outputs and outputs[0].name else ""
        cause = f"operator {number}, {entry.name}{made}, is not supported: {error}"
        varying = tuple(tensor for tensor in inputs if tensor.data is None and not tensor.is_variable)
        results = outputs or (Tensor("", (), np.ones(1, np.float32), 0),)
        return [Foreign(entry.name, varying, each, cause, cure, isinstance(error, OnlyInTflm)) for each in results]


def _lowered(op: Operator) -> list[Node]:
    types = {tensor.dtype for tensor in (*op.inputs, *op.outputs) if tensor.data is None or tensor.kind == "float"}
    if op.name not in RESOLVER_METHODS:
        raise ValueError("neither somnedge nor TFLite Micro has it")
    if op.name == "SPACE_TO_BATCH_ND" and op.outputs[0].shape[0] == op.inputs[0].shape[0]:
        raise ValueError("its batch size is open, and it is not part of a plain dilated convolution")
    if "float32" in types:
        is_hybrid = any(tensor.dtype == "int8" and tensor.data is not None for tensor in op.inputs[1:])
        raise ValueError("this is a hybrid model, with int8 weights") if is_hybrid else OnlyInTflm("it works in float")
    if "uint8" in types and op.name != "QUANTIZE":
        raise ValueError("it has uint8 tensors, which may lie only at the model's ends")
    if op.name not in OPERATORS or types - {"int8", "uint8", "int16"}:
        raise OnlyInTflm("somnedge lacks it" if op.name not in OPERATORS else f"it works on {', '.join(sorted(types))}")
    return list((on_16_bits if "int16" in types and op.name != LSTM else OPERATORS[op.name])(op))


def _cure(op: Operator) -> str:
    if op.name in _OF_A_LOOP:
        return "Convert one step of the cell, with its state as an input and an output, and a batch size of 1"
    if op.name == "REVERSE_V2":
        return "Use a forward LSTM: a backward one cannot carry its state from call to call"
    if op.name in ("SHAPE", "SPACE_TO_BATCH_ND", "BATCH_TO_SPACE_ND"):
        return "Convert it with a fixed batch size of 1"
    if any(tensor.dtype in ("float32", "int16", "uint8") for tensor in (*op.inputs, *op.outputs)) and op.name != LSTM:
        return _CONVERT_TO_INT8
    return "Change that layer and convert again" if op.name in OPERATORS else f"Build it from {', '.join(OPERATORS)}"


def _with_called(nodes: list[Node], called: Sequence[Model]) -> list[Node]:
    """Charge the first foreign node with the graphs that loops call, and refuse it if TFLite Micro lacks a part."""
    entries = [entry for model in called for entry in model.operators]
    values = {value for entry in entries for value in (*entry.inputs, *entry.outputs) if value and value.data is None}
    held_bytes = 512 * len(entries) + sum(4 * value.size + 128 for value in values)
    place, node = min((place, node) for place, node in enumerate(nodes) if isinstance(node, Foreign))
    if lacking := sorted({entry.name for entry in entries} - RESOLVER_METHODS.keys()):
        node = replace(node, loads=False, cause=f"{node.cause}, and TFLite Micro lacks {', '.join(lacking)}")
    return [*nodes[:place], replace(node, held_bytes=held_bytes), *nodes[place + 1 :]]


def _check(value: Value, source: object) -> None:
    name = f"tensor {value.name!r}"
    if min(value.shape, default=1) < 1 or prod(value.shape) > _MOST_VALUES or len(value.shape) > 5:
        cure = f"Use at most five dimensions and {_MOST_VALUES:,} values"
        raise InputError(source, f"{name} has shape {value.shape}", cure)
    if value.dtype not in _TYPES:
        raise InputError(source, f"{name} is stored as {value.dtype}", _CONVERT_TO_INT8)
    if value.dtype in ("int8", "uint8", "int16"):
        if value.scale is None:
            raise InputError(source, f"{name} has no scale", _CONVERT_TO_INT8)
        lowest = 0 if value.dtype == "uint8" else -128
        if not (np.isfinite(value.scale).all() and (value.scale > 0).all() and 0 <= value.zero_point - lowest < 256):
            raise InputError(source, f"{name} has an impossible scale or zero point", _CONVERT)


def _tensor(value: Value) -> Tensor:
    kind, bits = _TYPES[value.dtype]
    scales, zero_point = (value.scale, value.zero_point) if bits < 32 and kind != "bool" else (np.ones(1, "f"), 0)
    return Tensor(value.name, value.shape, scales, zero_point, value.data, bits, value.is_variable, kind)


def _check_order(inputs: tuple[Tensor, ...], outputs: tuple[Tensor, ...], nodes: list[Node]) -> None:
    """Check that every tensor is written once, and before it is read."""
    known = set(inputs)
    for node in nodes:
        ready = all(t in known if t.data is None else t.data.dtype == np.int8 for t in node.inputs)
        if not ready or node.output in known or node.output.data is not None:
            raise ValueError(node.operator)
        known.add(node.output)
    ports = (*inputs, *outputs)
    is_whole = inputs and outputs and all(tensor.data is None and tensor in known for tensor in ports)
    if not is_whole or len(set(ports)) < len(ports):
        raise ValueError(ports)
