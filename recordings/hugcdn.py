"""HuGCDN2014-OXI: SAT/<id>.mat holds SpO2 and LABELS/<id>.mat its labels."""

import re
from pathlib import Path

import numpy as np

from ..common.errors import InputError
from ..common.types import Array
from .recording import Dataset, Event, Labels, Recording, spo2_signal

NAME = "HuGCDN2014-OXI"
CREDIT = (
    "HuGCDN2014-OXI (Juliá-Serdá, Navarro-Esteva and Ravelo-García), recorded and labelled at the "
    "Dr. Negrín University Hospital; doi 10.17632/cdxs63gdzc.1, CC BY 4.0"
)
# Against the fall in SpO2 these labels run 20 to 25 s later than ucddb's. Moving them back puts them
# on the time of the breathing event.
LABEL_LAG_S = 22

_RATE_HZ = 50
_MINUTE = 60 * _RATE_HZ
_MOST_SPARE_MINUTES = 2
_CURE = f"Download {NAME} again"


def matches(folder: Path) -> bool:
    return (folder / "SAT").is_dir() and (folder / "LABELS").is_dir()


def read(folder: Path) -> Dataset:
    recordings, held_out, unaligned = [], [], []
    for path in sorted((folder / "SAT").glob("*.mat")):
        name = re.fullmatch(r"(C|D|ND)(\d+)", path.stem)
        if name is None:
            continue
        if int(name[2]) % 4 == 0:
            held_out.append(path.stem)
            continue
        percent = _join_minutes(path)
        halves = _variable(folder / "LABELS" / path.name, "salida_man")
        if not np.isin(halves, (0, 1)).all():
            raise InputError(folder / "LABELS" / path.name, "the labels are not all 0 or 1", _CURE)
        if abs(len(halves) / 2 - len(percent) / _MINUTE) > _MOST_SPARE_MINUTES:
            unaligned.append(path.stem)
            continue
        signals = {"spo2": spo2_signal(percent, _RATE_HZ)}
        recordings.append(Recording(path.stem, path.stem, signals, _labels(halves), group=name[1]))
    notes = [f"Labels were moved {LABEL_LAG_S} s earlier, to the time of the breathing event"]
    if held_out:
        notes.append(f"Set apart as the final test set, and not read: {', '.join(held_out)}")
    if unaligned:
        notes.append(f"Left out, as signal and labels differ in length: {', '.join(unaligned)}")
    return Dataset(NAME, recordings, "real", CREDIT, notes)


def _variable(path: Path, name: str) -> Array:
    from scipy.io import loadmat  # Slow to import, and needed only here.

    try:
        return loadmat(path, variable_names=[name], appendmat=False)[name].ravel()
    except Exception as error:  # A damaged file surfaces from scipy as nearly any type.
        raise InputError(path, f"its variable {name} cannot be read ({error})", _CURE) from None


def _join_minutes(path: Path) -> Array:
    """Cell i holds the five minutes centred on minute i, or nothing near the ends."""
    cells = _variable(path, "SAT")
    percent = np.full((len(cells) + 4) * _MINUTE, np.nan, np.float32)
    for minute, cell in enumerate(cells):
        if np.size(cell) not in (0, 5 * _MINUTE):
            raise InputError(path, f"cell {minute} has {np.size(cell)} samples, not {5 * _MINUTE}", _CURE)
        if np.size(cell):
            percent[minute * _MINUTE : (minute + 5) * _MINUTE] = cell.ravel()
    return percent[2 * _MINUTE : -2 * _MINUTE]


def _labels(halves: Array) -> Labels:
    edges = 30 * np.flatnonzero(np.diff(halves.astype(int), prepend=0, append=0)) - LABEL_LAG_S
    events = (Event(int(onset), int(end - onset), "respiratory") for onset, end in edges.reshape(-1, 2))
    return Labels(tuple(events), -LABEL_LAG_S, 30 * len(halves) - LABEL_LAG_S)
