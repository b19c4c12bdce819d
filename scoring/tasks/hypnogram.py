"""Hypnograms, as a class number for each 30 s epoch, and what they say of a night."""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from ...common.types import Array
from ...recordings.recording import EPOCH_S

NO_STAGE = -1
# The class of each of W, N1, N2, N3 and R, for three, four and five classes.
_MERGES = (
    ("wake", "nrem", "nrem", "nrem", "rem"),
    ("wake", "light", "light", "deep", "rem"),
    ("wake", "n1", "n2", "n3", "rem"),
)
THREE_CLASSES = ("wake", "nrem", "rem")
STAGE_NAMES = {"wake": "Wake", "nrem": "NREM", "light": "Light", "deep": "Deep", "rem": "REM"} | {
    f"n{depth}": f"N{depth}" for depth in (1, 2, 3)
}
_SCORED = ("W", "N1", "N2", "N3", "R")


def classes_of(outputs: Iterable[str]) -> tuple[str, ...]:
    """In order: wake first, REM last."""
    return tuple(dict.fromkeys(_merge(outputs)))


def reference_stages(stages: Sequence[str], classes: Sequence[str]) -> Array:
    numbers = dict(zip(_SCORED, map(classes.index, _merge(classes)), strict=True))
    return np.array([numbers.get(stage, NO_STAGE) for stage in stages], np.int64)


def epoch_stages(probabilities: Mapping[str, Array]) -> Array:
    """The likeliest class of each epoch. One of which under half has an answer gets none."""
    columns = np.stack([probabilities[name] for name in classes_of(probabilities)], 1)
    epochs = np.pad(columns, ((0, -len(columns) % EPOCH_S), (0, 0)), constant_values=np.nan)
    epochs = epochs.reshape(-1, EPOCH_S, columns.shape[1])
    answered = (~np.isnan(epochs).any(2)).sum(1)
    return np.where(2 * answered >= EPOCH_S, np.nansum(epochs, 1, float).argmax(1), NO_STAGE)


def confusion(labelled: Array, answered: Array, classes: int) -> Array:
    """Epochs by label, in rows, and by answer. A last column has those without an answer."""
    answered = np.append(answered, np.full(len(labelled), NO_STAGE))[: len(labelled)]
    cells = labelled * (classes + 1) + np.where(answered == NO_STAGE, classes, answered)
    return np.bincount(cells[labelled != NO_STAGE], minlength=classes * (classes + 1)).reshape(classes, -1)


def _merge(outputs: Iterable[str]) -> tuple[str, ...]:
    names = set(outputs)
    return next(merge for merge in _MERGES if set(merge) == names)
