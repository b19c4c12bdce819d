"""TFLite Micro's own runtime, whose bytes everything else must give."""

import os

import numpy as np
import pytest


def runtime():
    if os.environ.get("CI"):
        from tflite_micro import runtime

        return runtime
    return pytest.importorskip("tflite_micro", reason="TFLite Micro's runtime exists only for Linux x86-64").runtime


def run_tflm(flatbuffer, inputs, arena_bytes=1 << 22):
    interpreter = runtime().Interpreter.from_bytes(flatbuffer, arena_size=arena_bytes)
    shape = interpreter.get_input_details(0)["shape"]
    outputs = []
    for row in inputs:
        interpreter.set_input(np.ascontiguousarray(row).reshape(shape), 0)
        interpreter.invoke()
        outputs.append(interpreter.get_output(0).ravel().copy())
    return np.array(outputs)
