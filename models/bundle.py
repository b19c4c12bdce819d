"""A trained model as a folder of plain data: `bundle.json`, `weights.npz` and, for a chip, `model.tflite`."""

import zlib
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import numpy as np
from pydantic_core import to_json

from ..common.errors import InputError
from ..common.files import checksum, read_bytes
from ..common.outputs import as_written, write_outputs
from ..common.schema import Record
from ..common.types import Array
from ..recordings.recording import Recording
from .frontends.base import ChipFrontend, Frontend, HostFrontend, Network
from .host.dynamic_range import dequantized
from .int8.graph import Graph
from .int8.streaming import Stream, stream
from .int8.tflite_reader import LARGEST_FILE, read_graph
from .manifest import FORMAT_VERSION, Manifest, read_manifest
from .names import MANIFEST
from .weights import RETRAIN, WEIGHTS, Weights, are_sound, pack_arrays, unpack_weights

TFLITE, HEAD = "model.tflite", "gru.tflite"
FILES = (MANIFEST, WEIGHTS, TFLITE, HEAD)

_LARGEST_HOST_WEIGHTS = 1 << 30
# Flashed boards report `model_id`, so these lists never change. It covers these fields of the manifest,
_DECIDING = ("format", "version", "network", "task", "trained_on", "streams", "step_s", "input", "quantizer", "layers")
_DECIDING_ANSWERS = ("outputs", "thresholds", "deviation_thresholds")
# and within them it leaves out a field at its default, but for `kind` and these.
_HASHED_DEFAULTS: dict[str | None, tuple[str, ...]] = {
    None: ("second", "minute", "event", "night"),
    "spo2_window": ("label_delay_s", "mean", "deviation"),
    "batch_norm": ("epsilon", "calibrates"),
    "conv": ("binary", "magnitude", "stride", "dilation", "padding", "starts_as_identity"),
    **dict.fromkeys(("dense", "gru", "lstm"), ("activation", "binary", "magnitude", "l2")),
}


@dataclass(frozen=True, eq=False)
class Bundle:
    name: str
    manifest: Manifest
    content: Sequence[Weights] | bytes  # Each member's weights, or their file, which is unpacked when they are needed.
    int8: Graph | None = None
    warnings: tuple[str, ...] = ()
    head: Graph | None = None  # Of a front end that has one.

    @property
    def frontend(self) -> Frontend:
        return self.manifest.input

    @property
    def chip_frontend(self) -> ChipFrontend:
        if not isinstance(self.frontend, ChipFrontend):
            raise self.frontend.refusal(self.name)
        return self.frontend

    @property
    def graph(self) -> Graph:
        """The int8 model as `model.tflite` has it."""
        if self.int8 is None:
            raise self.frontend.refusal(self.name)
        return self.int8

    @cached_property
    def members(self) -> Sequence[Weights]:
        """The weights of each member of the ensemble, as they are stored. Most models have one."""
        if not isinstance(self.content, bytes):
            return self.content
        shapes, prefixes = self.manifest.weight_shapes(), self._prefixes()
        every = {prefix + key: shape for prefix in prefixes for key, shape in shapes.items()}
        arrays = unpack_weights(self.name, self.content, every)
        return tuple({key: arrays[prefix + key] for key in shapes} for prefix in prefixes)

    @cached_property
    def weights(self) -> dict[str, Array]:
        """The first member's weights in float, keyed `layer/role`."""
        return dequantized(self.members[0])

    @cached_property
    def weights_file(self) -> bytes:
        if isinstance(self.content, bytes):
            return self.content
        members = zip(self._prefixes(), self.content, strict=True)
        return pack_arrays({prefix + key: own for prefix, weights in members for key, own in weights.items()})

    @property
    def model_id(self) -> int:
        """A number that changes with anything that bears on a chip's answers or events. Never 0, which is no model."""
        deciding = {key: _hashed(getattr(self.manifest, key)) for key in (*_DECIDING, *_DECIDING_ANSWERS)}
        return zlib.crc32(self.graph.flatbuffer + (self.head.flatbuffer if self.head else b"") + to_json(deciding)) or 1

    @property
    def run(self) -> Network:
        """The network as its front end calls it."""
        own = self.frontend
        function = partial(self._in_float, own) if isinstance(own, HostFrontend) else self._in_int8
        return Network(function, len(self.manifest.outputs), self.head)

    def probabilities(self, recording: Recording) -> dict[str, Array]:
        """Give each output's probability in each second, or NaN where there is no answer."""
        return self.by_second(self.frontend.prepare(recording), recording.seconds)

    def by_second(self, prepared: Array, seconds: int) -> dict[str, Array]:
        """Give the `probabilities` of a night that the front end has already prepared."""
        return dict(zip(self.manifest.outputs, self.frontend.by_second(prepared, self.run, seconds).T, strict=True))

    def detect(self, samples: Array) -> tuple[Array, Array]:
        """Answer as the exported detector does after a reset: which pushes bring an answer, and 256ths for each."""
        return self.chip_frontend.detect(samples, self.run)

    def on_chip(self) -> Graph | Stream:
        """Give what a chip runs. Raise InputError for a bundle that is for the host alone."""
        return self._on_chip

    def save(self, folder: Path) -> None:
        graphs = {TFLITE: self.int8, HEAD: self.head}
        files = {WEIGHTS: self.weights_file} | {name: graph.flatbuffer for name, graph in graphs.items() if graph}
        sums = {name: checksum(content) for name, content in files.items()}
        text = self.manifest.model_copy(update={"version": FORMAT_VERSION, "checksums": sums}).model_dump_json(indent=1)
        # The manifest moves first, which makes the bundle the new one: `as_written` finds the rest, even after a kill.
        write_outputs(folder, "a bundle", {MANIFEST: f"{text}\n", **files})

    @cached_property
    def _on_chip(self) -> Graph | Stream:
        return stream(self.graph, self.manifest.step_s) if self.manifest.streams else self.graph

    def _prefixes(self) -> list[str]:
        is_ensemble = "members" in self.frontend.manifest_keys
        return [f"{number + 1}/" for number in range(self.manifest.members)] if is_ensemble else [""]

    def _in_int8(self, features: Array) -> Array:
        assert self.manifest.quantizer
        outputs = self.chip_frontend.invoke(self.on_chip(), self.manifest.quantizer.apply(features))
        wanted = outputs if self.head else outputs[:, np.array(list(self.manifest.outputs.values()))]
        return (wanted.astype(np.int16) + 128).astype(np.uint8)

    def _in_float(self, frontend: HostFrontend, prepared: Array) -> Array:
        """Give the mean of the members' probabilities, by step and output."""
        with np.errstate(all="ignore"):
            bins = np.array([frontend.run(self.manifest.layers, weights, prepared) for weights in self.members], float)
        if not np.isfinite(bins[:, frontend.answered(prepared)]).all():  # Sound weights can still overflow.
            raise InputError(self.name, "its weights give answers that are not numbers", RETRAIN)
        columns = [bins[..., list(own)].sum(-1) for own in self.manifest.bins.values()]
        return np.stack(columns, -1).clip(0, 1).mean(0)


def read_bundle(folder: Path) -> Bundle:
    """Open a bundle of any version and kind. Raise InputError if it is damaged."""
    manifest = read_manifest(folder)
    weights = _read_checked(folder / WEIGHTS, manifest, _LARGEST_HOST_WEIGHTS if manifest.host_only else LARGEST_FILE)
    bundle = Bundle(folder.resolve().name, manifest, weights)
    if manifest.host_only:
        if not all(map(are_sound, bundle.members)):
            raise InputError(folder / WEIGHTS, "it holds impossible weights", RETRAIN)
        return bundle

    def graph(name: str) -> Graph:
        return read_graph(_read_checked(folder / name, manifest, LARGEST_FILE), folder / name)

    bundle = replace(bundle, int8=graph(TFLITE), head=graph(HEAD) if bundle.chip_frontend.has_head else None)
    if not _fits_its_graph(bundle):
        raise InputError(folder / MANIFEST, f"its input or outputs do not match {TFLITE}", RETRAIN)
    return bundle


def _hashed(value: Any) -> Any:
    """Turn a part of a manifest into the plain data that `model_id` covers."""
    if isinstance(value, tuple):
        return [_hashed(each) for each in value]
    if not isinstance(value, Record):
        return value
    always, fields = ("kind", *_HASHED_DEFAULTS.get(getattr(value, "kind", None), ())), type(value).model_fields
    return {key: _hashed(own) for key, own in value if key in always or own != fields[key].default}


def _read_checked(path: Path, manifest: Manifest, largest: int) -> bytes:
    content = read_bytes(as_written(path, manifest.checksums.get(path.name, "")), "a whole bundle", largest)
    if checksum(content) != manifest.checksums.get(path.name):
        raise InputError(path, f"the file is damaged: its checksum is not that in {MANIFEST}", RETRAIN)
    return content


def _fits_its_graph(bundle: Bundle) -> bool:
    manifest, frontend = bundle.manifest, bundle.frontend
    if len(bundle.graph.inputs) > 1 or (bundle.head and not bundle.chip_frontend.fits_head(bundle.graph, bundle.head)):
        return False
    lengths = [[length for length in shape if length > 1] for shape in (bundle.graph.input.shape, frontend.shape)]
    if lengths[0] != lengths[1] or (manifest.streams, manifest.step_s) != (frontend.streams, frontend.step_s):
        return False
    network = bundle.on_chip()
    output = network.step.output if isinstance(network, Stream) else network.output
    return all(index in range(output.size) for index in manifest.outputs.values())
