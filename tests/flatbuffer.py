"""Writes small .tflite files by hand, without the converter, so that tests can reach any corner."""

from dataclasses import dataclass

import flatbuffers
import numpy as np
import tflite

OPTIONS = {
    "ADD": "Add",
    "AVERAGE_POOL_2D": "Pool2D",
    "CONCATENATION": "Concatenation",
    "CONV_2D": "Conv2D",
    "DEPTHWISE_CONV_2D": "DepthwiseConv2D",
    "FULLY_CONNECTED": "FullyConnected",
    "LEAKY_RELU": "LeakyRelu",
    "MAX_POOL_2D": "Pool2D",
    "MEAN": "Reducer",
    "MUL": "Mul",
    "SOFTMAX": "Softmax",
    "SPLIT": "Split",
    "SQUEEZE": "Squeeze",
    "STRIDED_SLICE": "StridedSlice",
    "SUB": "Sub",
}


@dataclass(eq=False)
class Value:
    shape: tuple
    scale: object = None
    zero_point: int = 0
    data: object = None
    dtype: str = "int8"
    channel_axis: int = 0

    @property
    def size(self):
        return int(np.prod(self.shape))


def constant(data, scale=None, zero_point=0, dtype="int32", channel_axis=0):
    data = np.asarray(data, dtype)
    return Value(data.shape, scale, zero_point, data, dtype, channel_axis)


class Model:
    def __init__(self, source):
        self.input = self.output = source
        self.operators = []

    def add(self, name, inputs, *outputs, **options):
        self.operators.append((name, inputs, outputs, options))
        self.output = outputs[0]
        return outputs[0]

    def to_bytes(self):
        b = flatbuffers.Builder(1024)

        def table(kind, **fields):
            getattr(tflite, f"{kind}Start")(b)
            for field, value in fields.items():
                if value is not None:
                    getattr(tflite, f"{kind}Add{field}")(b, value)
            return getattr(tflite, f"{kind}End")(b)

        def numbers(values, dtype="int32"):
            return b.CreateNumpyVector(np.asarray(values, dtype).ravel())

        def tables(offsets):
            b.StartVector(4, len(offsets), 4)
            for offset in reversed(offsets):
                b.PrependUOffsetTRelative(offset)
            return b.EndVector()

        used = [value for _, inputs, outputs, _ in self.operators for value in (*inputs, *outputs) if value]
        values = list(dict.fromkeys([self.input, *used]))
        buffers, tensors = [table("Buffer")], []
        for value in values:
            if value.data is not None:
                b.Prep(16, value.data.nbytes)
                buffers.append(table("Buffer", Data=b.CreateByteVector(value.data.tobytes())))
            quantization = None
            if value.scale is not None:
                quantization = table(
                    "QuantizationParameters",
                    Scale=numbers(value.scale, "float32"),
                    ZeroPoint=numbers([value.zero_point] * np.size(value.scale), "int64"),
                    QuantizedDimension=value.channel_axis,
                )
            fields = {"Type": getattr(tflite.TensorType, value.dtype.upper()), "Quantization": quantization}
            tensors.append(
                table(
                    "Tensor", Shape=numbers(value.shape), Buffer=(len(buffers) - 1) * (value.data is not None), **fields
                )
            )
        names = list(dict.fromkeys(name for name, *_ in self.operators))
        operators = []
        for name, inputs, outputs, options in self.operators:
            kind = f"{OPTIONS[name]}Options" if name in OPTIONS else None
            operators.append(
                table(
                    "Operator",
                    OpcodeIndex=names.index(name),
                    Inputs=numbers([values.index(value) if value else -1 for value in inputs]),
                    Outputs=numbers([values.index(value) for value in outputs]),
                    BuiltinOptionsType=kind and getattr(tflite.BuiltinOptions, kind),
                    BuiltinOptions=kind and table(kind, **options),
                )
            )
        graph = table(
            "SubGraph",
            Tensors=tables(tensors),
            Inputs=numbers([0]),
            Outputs=numbers([values.index(self.output)]),
            Operators=tables(operators),
        )
        codes = [getattr(tflite.BuiltinOperator, name) for name in names]
        codes = [table("OperatorCode", DeprecatedBuiltinCode=min(code, 127), BuiltinCode=code) for code in codes]
        model = table(
            "Model", Version=3, OperatorCodes=tables(codes), Subgraphs=tables([graph]), Buffers=tables(buffers)
        )
        b.Finish(model, b"TFL3")
        return bytes(b.Output())
