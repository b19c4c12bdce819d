"""The four SleepNet models that won the Challenge, read from their authors' files."""

from pathlib import Path

import numpy as np

from ...common.errors import InputError
from ...common.files import checksum, read_bytes
from ...common.types import Array
from ...recordings.datasets import challenge
from ...recordings.datasets.downloads import DOWNLOADS
from ..bundle import Bundle
from ..frontends.study_waveforms import Waveforms
from ..manifest import Manifest, Provenance, Thresholds
from ..names import SLEEPNET
from ..weights import are_sound
from .study_layers import JOINT_BINS, sleepnet_layers
from .torch_file import ForeignError, read_tensors

DOWNLOAD = "sleepnet-weights"
GET_THEM = f"`somnedge data get {DOWNLOAD}` downloads the published files"

_LARGEST_FILE = 16 << 20
_CONVOLUTIONS = {"depthwise1": "conv1", "pointwise1": "conv2", "depthwise2": "conv3", "pointwise2": "conv4"}
_CONVOLUTIONS |= {"projection": "outputConv1", "shortcut": "identMap1", "": "outputConv2"}
_NORM = {"gain": "BatchNormScale", "offset": "BatchNormBias", "mean": "movingAverage", "variance": "movingVariance"}


def read_published(folder: Path) -> Bundle:
    published = DOWNLOADS[DOWNLOAD]
    if missing := [name for name in published.checksums if not (folder / name).is_file()]:
        cause = f"it lacks {', '.join(missing)}" if folder.is_dir() else "there is no such folder"
        raise InputError(folder, cause, GET_THEM)
    files = {name: read_bytes(folder / name, "SleepNet's weights", _LARGEST_FILE) for name in published.checksums}
    manifest = Manifest(
        network=SLEEPNET,
        trained_on="real",
        data=Provenance(
            dataset=challenge.NAME, credit=f"{challenge.CREDIT}; by {published.credit}", people=894, nights=()
        ),
        from_published=True,
        input=Waveforms(),
        layers=sleepnet_layers(),
        members=len(files),
        outputs=JOINT_BINS,
        thresholds=Thresholds(**dict.fromkeys(JOINT_BINS, 0.5)),
        checksums={name: checksum(content) for name, content in files.items()},
    )
    members = tuple(_member(folder / name, content, manifest) for name, content in files.items())
    warnings = tuple(
        f"{name} is not the published file, by its checksum. Unless you trained it yourself, it is damaged"
        for name, digest in published.checksums.items()
        if manifest.checksums[name] != digest
    )
    return Bundle(SLEEPNET, manifest, members, warnings=warnings)


def _member(path: Path, content: bytes, manifest: Manifest) -> dict[str, Array]:
    cure = f"Delete it. {GET_THEM}"
    try:
        tensors = read_tensors(content)
    except ForeignError as error:
        raise InputError(path, f"these are not SleepNet's weights: {error}", cure) from None
    weights = {}
    for key, shape in manifest.weight_shapes().items():
        names = _their_names(key)
        parts = [np.squeeze(tensors[name]).T for name in names if name in tensors]
        if [part.shape for part in parts] != [shape] * len(names):
            raise InputError(path, f"these are not SleepNet's weights: {names[0]} is missing or of another size", cure)
        weights[key] = np.ascontiguousarray(np.sum(parts, 0), np.float32)
    if not are_sound(weights):
        raise InputError(path, "the file is damaged: it holds impossible weights", cure)
    return weights


def _their_names(key: str) -> list[str]:
    """Name the tensors that add up to one of our weights. PyTorch gives an LSTM two biases."""
    layer, _, role = key.partition("/")
    part, _, role = role.rpartition("_")
    module = "skipLSTM" if layer in ("skip", "output") else layer.replace("dense", "denseMod").replace("down", "dsMod")
    if part.startswith("norm"):
        return [f"{module}.{part}.{_NORM[role]}"]
    if part in _CONVOLUTIONS:
        return [f"{module}.{_CONVOLUTIONS[part]}.{'weight' if role == 'kernel' else role}"]
    names = {"kernel": ["weight_ih"], "recurrent": ["weight_hh"], "bias": ["bias_ih", "bias_hh"]}[role]
    direction = "_reverse" if part == "backward" else ""
    return [f"{module}.rnn.{name}_l0{direction}" for name in names]
