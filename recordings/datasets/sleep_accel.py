"""PhysioNet's Sleep-Accel: a watch's pulse rate, with stages from polysomnography."""

from pathlib import Path

import numpy as np

from ...common.errors import InputError
from ...common.types import Array
from ..dataset import Dataset, LabelledNight
from ..limits import check_length
from ..pulse_rate import held_rate
from ..recording import EPOCH_S, Recording
from ..tables.text import read_text

NAME = "sleep-accel"
CREDIT = (
    "Sleep-Accel (Walch, Huang, Forger and Goldstein), recorded and labelled at the University of Michigan; "
    "PhysioNet sleep-accel 1.0.0, ODC-By 1.0"
)

_STAGES = {0: "W", 1: "N1", 2: "N2", 3: "N3", 4: "N3", 5: "R"}
# The pulse and its labels: as published, and as tables with a heading.
_LAYOUTS = (("heart_rate/{}_heartrate.txt", "labels/{}_labeled_sleep.txt"), ("{}_heartrate.csv", "{}_stages.csv"))
_CURE = f"Download {NAME} again"


def matches(folder: Path) -> bool:
    return any(any(folder.glob(pulse.format("[0-9]*"))) for pulse, _ in _LAYOUTS)


def read(folder: Path) -> Dataset:
    nights = []
    for pulse, labels in _LAYOUTS:
        for path in sorted(folder.glob(pulse.format("[0-9]*"))):
            person = path.name.partition("_")[0]
            starts_s, codes = _two_columns(labels_path := folder / labels.format(person))
            check_length(labels_path, starts_s.max(), _CURE)
            by_epoch = dict(zip((starts_s // EPOCH_S).astype(int).tolist(), codes.tolist(), strict=True))
            stages = tuple(_STAGES.get(by_epoch.get(epoch, -1), "?") for epoch in range(max(by_epoch) + 1))
            # The watch runs for days around the study, whose start is time 0.
            signals = {"pulse": held_rate(*_two_columns(path), EPOCH_S * len(stages))}
            nights.append(LabelledNight.held(Recording(person, person, signals, stages=stages), signal="pulse"))
    return Dataset(NAME, nights, "real", CREDIT)


def _two_columns(path: Path) -> tuple[Array, Array]:
    lines = read_text(path, f"a file of {NAME}").replace(",", " ").splitlines()
    try:
        rows = np.array([line.split()[:2] for line in lines[path.suffix == ".csv" :] if line.strip()], float)
        first, second = rows[np.isfinite(rows).all(1)].T
        first.max()
    except ValueError:
        raise InputError(path, "its rows are not each a time and a number", _CURE) from None
    return first, second
