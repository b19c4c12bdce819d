"""A `.tflite` flatbuffer into a `Graph`. Whatever cannot run exactly is refused here."""

import struct
from math import prod
from typing import Any

import numpy as np
import tflite

from ..common.errors import InputError
from .graph import Graph, Node, Tensor
from .operators import OPERATORS, Operator

LARGEST_FILE = 64 << 20

_MOST_VALUES = 1 << 24
_MOST_ITEMS = 10_000
_TYPES = {tflite.TensorType.INT8: "i1", tflite.TensorType.INT32: "<i4"}
_TYPE_NAMES = {code: name.lower() for name, code in vars(tflite.TensorType).items() if name.isupper()}
_OPERATOR_NAMES = {code: name for name, code in vars(tflite.BuiltinOperator).items() if name.isupper()}
_FROM_A_FREE_BATCH_SIZE = {"SHAPE", "PACK", "SPACE_TO_BATCH_ND", "BATCH_TO_SPACE_ND"}
_CONVERT = "Convert the model again"
_CONVERT_TO_INT8 = (
    "Convert it to full int8: give the converter a representative_dataset of calibration windows, "
    "TFLITE_BUILTINS_INT8, and int8 as its input and output types"
)


def read_graph(content: bytes, source: object) -> Graph:
    if content[4:8] != b"TFL3":
        raise InputError(source, "this is not a .tflite model", "Give a model from the TensorFlow Lite converter")
    try:
        return _Reader(content, source).graph()
    except InputError:
        raise
    except (struct.error, ArithmeticError, AttributeError, LookupError, TypeError, ValueError):
        # The flatbuffers library follows offsets without checking them.
        raise InputError(source, "the .tflite file is damaged or cut short", _CONVERT) from None


def _items(getter: Any, count: int) -> list[Any]:
    if count > _MOST_ITEMS:
        raise ValueError(count)
    return [getter(index) for index in range(count)]


class _Reader:
    def __init__(self, content: bytes, source: object) -> None:
        self.content, self.source = content, source
        self.model = tflite.Model.GetRootAs(content)

    def graph(self) -> Graph:
        names = self._operator_names()
        body = self.model.Subgraphs(0)
        if (self.model.SubgraphsLength(), body.InputsLength(), body.OutputsLength()) != (1, 1, 1):
            raise InputError(self.source, "the model must be one graph with one input and one output", _CONVERT)
        entries = _items(body.Tensors, body.TensorsLength())
        self._check_int8(entries)
        tensors = [self._tensor(entry) for entry in entries]
        source, result = tensors[body.Inputs(0)], tensors[body.Outputs(0)]
        nodes: list[Node] = []
        for number, entry in enumerate(_items(body.Operators, body.OperatorsLength())):
            inputs = tuple(tensors[i] for i in _items(entry.Inputs, entry.InputsLength()) if i >= 0)
            outputs = tuple(tensors[i] for i in _items(entry.Outputs, entry.OutputsLength()))
            operator = Operator(names[entry.OpcodeIndex()], inputs, outputs, entry.BuiltinOptions())
            try:
                with np.errstate(all="ignore"):
                    nodes += OPERATORS[operator.name](operator)
            except ValueError as error:
                cause = f"operator {number}, {operator.name}, is not supported: {error}"
                raise InputError(self.source, cause, "Change that layer and convert again") from None
        _check_order(source, result, nodes)
        return Graph(source, result, tuple(nodes), tuple(sorted(set(names))), self.content)

    def _operator_names(self) -> list[str]:
        names = []
        for entry in _items(self.model.OperatorCodes, self.model.OperatorCodesLength()):
            code = max(entry.BuiltinCode(), entry.DeprecatedBuiltinCode())
            custom = (entry.CustomCode() or b"").decode(errors="replace")
            names.append(f"{custom!r} (custom)" if custom else _OPERATOR_NAMES.get(code, f"number {code}"))
        if lacking := sorted(set(names) - OPERATORS.keys()):
            cure = f"Build the model from {', '.join(OPERATORS)}"
            if "DEQUANTIZE" in lacking:
                cure = _CONVERT_TO_INT8
            elif _FROM_A_FREE_BATCH_SIZE.issuperset(lacking):
                cure = "Convert it with a fixed batch size of 1"
            raise InputError(self.source, f"somnedge lacks the operator {', '.join(lacking)}", cure)
        return names

    def _check_int8(self, entries: list[Any]) -> None:
        types = {_TYPE_NAMES[entry.Type()] for entry in entries if entry.Type() not in _TYPES}
        if not types:
            return
        if not any(name.startswith("float") for name in types):
            cause = f"the model has {' and '.join(sorted(types))} tensors"
        elif any(entry.Type() == tflite.TensorType.INT8 for entry in entries):
            cause = "this is a hybrid model, with float tensors beside its int8 ones"
        else:
            cause = "this is a float model"
        raise InputError(self.source, cause, _CONVERT_TO_INT8)

    def _tensor(self, entry: Any) -> Tensor:
        name = (entry.Name() or b"").decode(errors="replace")
        shape = tuple(_items(entry.Shape, entry.ShapeLength()))
        if min(shape, default=1) < 1 or prod(shape) > _MOST_VALUES or len(shape) > 5:
            cause = f"tensor {name!r} has shape {shape}"
            raise InputError(self.source, cause, f"Use at most five dimensions and {_MOST_VALUES:,} values")
        if entry.Sparsity() is not None or entry.IsVariable():
            raise InputError(self.source, f"tensor {name!r} is stored sparsely or is a variable", _CONVERT)
        if not 0 <= entry.Buffer() < self.model.BuffersLength():
            raise IndexError(entry.Buffer())
        buffer = self.model.Buffers(entry.Buffer())
        data = buffer.DataAsNumpy().view(_TYPES[entry.Type()]).reshape(shape) if buffer.DataLength() else None
        if entry.Type() == tflite.TensorType.INT32:
            if data is None:
                raise InputError(self.source, f"tensor {name!r} is int32 and not constant", _CONVERT_TO_INT8)
            return Tensor(name, shape, np.ones(1, np.float32), 0, data)
        quantization = entry.Quantization()
        if quantization is None or not quantization.ScaleLength():
            raise InputError(self.source, f"tensor {name!r} has no scale", _CONVERT_TO_INT8)
        scales, zero_points = quantization.ScaleAsNumpy(), quantization.ZeroPointAsNumpy()
        (zero_point,) = set(zero_points.tolist())
        if not (np.isfinite(scales).all() and (scales > 0).all() and -128 <= zero_point <= 127):
            raise InputError(self.source, f"tensor {name!r} has an impossible scale or zero point", _CONVERT)
        return Tensor(name, shape, scales, zero_point, data)


def _check_order(source: Tensor, result: Tensor, nodes: list[Node]) -> None:
    """Every tensor is int8, written once, and written before it is read."""
    known = {source}
    for node in nodes:
        ready = all(t in known if t.data is None else t.data.dtype == np.int8 for t in node.inputs)
        if not ready or node.output in known or node.output.data is not None:
            raise ValueError(node.operator)
        known.add(node.output)
    if source.data is not None or result is source or result not in known:
        raise ValueError(result.name)
