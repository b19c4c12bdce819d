"""Runs a model's generated C over a recording, and compares its bytes with the host's."""

import io
import tempfile
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ...common.errors import InputError
from ...common.files import read_bytes
from ...common.outputs import write_outputs
from ...common.types import Array, Progress, no_progress
from ...export.files import export
from ...export.target import Target
from ...models.bundle import Bundle
from ...models.catalog import Model, graph_of, network_of
from ...models.frontends.base import LEVELS
from ...models.int8.fixed_point import round_away
from ...models.int8.graph import Graph
from ...recordings.options import ReadOptions
from ...recordings.reader import read_recording
from ...recordings.recording import Recording
from ..image.toolchain import Compiler, build
from .machine import run_harness

_TENSOR_SUFFIXES = (".npy", ".bin")
_ASKS_FOR_A_ROW_LEFT = -(2**31)  # As in harness.c.


@dataclass(frozen=True)
class Comparison:
    inferences: int
    differing: int  # Answers that differ, or that only one side gave.
    largest_difference: int
    changed_decisions: int

    @property
    def agree(self) -> bool:
        return self.differing == 0

    def figures(self) -> dict[str, int]:
        return {"agree": self.agree, **vars(self)}


def read_input(path: Path, options: ReadOptions, model: Model) -> Recording | Array:
    """Reads a recording with the model's signals, or int8 input tensors from a `.npy` or `.bin` file."""
    if path.suffix.lower() not in _TENSOR_SUFFIXES:
        return read_recording(path, options, model.frontend.signals if isinstance(model, Bundle) else ("spo2",))
    content = read_bytes(path, "a file of int8 input tensors")
    if path.suffix.lower() == ".bin":
        return np.frombuffer(content, np.int8)
    try:
        values = np.lib.format.read_array(io.BytesIO(content), allow_pickle=False)
    except (ValueError, MemoryError):
        raise InputError(
            path, "this is not a whole .npy file of numbers", "Save an int8 array with numpy.save"
        ) from None
    if values.dtype != np.int8:
        raise InputError(path, f"it holds {values.dtype}", "Quantize the values to int8 first")
    return values.ravel()


def emulate(
    model: Model,
    target: Target,
    source: Recording | Array,
    *,
    label: object,
    limit: int | None = None,
    compiler: Compiler | None = None,
    out: Path | None = None,
    progress: Progress = no_progress,
) -> Comparison:
    """Compares a bundle's detector on a recording, or else the bare network. `limit` is seconds or tensors.

    `out` gets a row for each call: what it was given, and what the chip gave.
    """
    if isinstance(model, Bundle) and isinstance(source, Recording):
        bundle, entry, items = model, "push", file_samples(model, source, limit).astype("<i4")
        left = model.chip_frontend.left_at_the_end(items, model.run)
        expected = np.concatenate([expected_rows(model, items), left])
        items = np.concatenate([items, np.full((len(left), *items.shape[1:]), _ASKS_FOR_A_ROW_LEFT, "<i4")])
    else:
        bundle, entry, items = None, "invoke", _tensors(graph_of(model), source, label)[:limit]
        expected = np.column_stack([np.ones(len(items), np.uint8), network_of(model).run(items).view(np.uint8) ^ 128])
    check_answered(expected, label, bundle, limit)
    with tempfile.TemporaryDirectory() as folder:
        exported = export(model, "c", target)
        image = build(exported, target.cpu, Path(folder), compiler or Compiler(), detector=bool(bundle))
        got = run_harness(image, target.cpu, entry, items, expected.shape[1] - (bundle is None), progress)
    if out:
        write_outputs(
            out, "an emulation", {"inputs.npy": _npy(items), "outputs.npy": _npy(got if bundle else got.view(np.int8))}
        )
    return compare(expected, got if bundle else np.column_stack([expected[:, 0], got ^ 128]), threshold_of(bundle))


def file_samples(bundle: Bundle, recording: Recording, limit_s: int | None = None) -> Array:
    return bundle.chip_frontend.samples(recording)[: limit_s and limit_s * bundle.chip_frontend.sample_hz]


def expected_rows(bundle: Bundle, samples: Array) -> Array:
    """Gives a row for each push: whether the host's detector answers, and then the answer or zeros."""
    pushes, answers = bundle.detect(samples)
    rows = np.zeros((len(samples), 1 + len(bundle.manifest.outputs)), np.uint8)
    rows[pushes, 0], rows[pushes, 1:] = 1, answers
    return rows


def check_answered(expected: Array, source: object, bundle: Bundle | None, limit: int | None) -> None:
    """Refuses a run with no answer to compare, which would agree whatever the chip did."""
    if not expected[:, 0].any():
        cure = "Raise --limit, or give a longer input" if limit else "Give a longer input"
        first = f": {bundle.name} first answers after {bundle.chip_frontend.delay_s + 1} s or more" if bundle else ""
        raise InputError(source, "there is too little valid signal for one inference", cure + first)


def threshold_of(bundle: Bundle | None) -> float | None:
    return LEVELS * bundle.manifest.thresholds.second if bundle and len(bundle.manifest.outputs) == 1 else None


def compare(expected: Array, got: Array, threshold: float | None) -> Comparison:
    """Compares rows as `expected_rows` gives them. With no threshold, the largest output decides."""

    def decisions(rows: Array) -> Array:
        return np.where(rows[:, 0], rows[:, 1:].argmax(1) if threshold is None else rows[:, 1] >= threshold, -1)

    return Comparison(
        inferences=int(expected[:, 0].sum()),
        differing=int((expected != got).any(1).sum()),
        largest_difference=int(np.abs(expected[:, 1:].astype(int) - got[:, 1:]).max()),
        changed_decisions=int((decisions(expected) != decisions(got)).sum()),
    )


def _npy(values: Array) -> bytes:
    np.save(content := io.BytesIO(), values)
    return content.getvalue()


def _tensors(graph: Graph, source: Recording | Array, label: object) -> Array:
    size = graph.input.size
    if not isinstance(source, Recording):
        if len(source) % size:
            raise InputError(
                label, f"its {len(source)} values do not divide into inputs of {size}", "Give whole input tensors"
            )
        return source.reshape(-1, size)
    # A bare model does not say how to prepare its input, so any lively signal will do.
    percent = source.spo2.values[np.isfinite(source.spo2.values)]
    if len(percent) < size:
        return np.empty((0, size), np.int8)
    steps = round_away((percent - percent.mean()) / max(percent.std(), 0.1) / graph.input.scale)
    return sliding_window_view((steps + graph.input.zero_point).clip(-128, 127).astype(np.int8), size)[::size]
