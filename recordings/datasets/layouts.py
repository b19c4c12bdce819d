"""A folder of labelled nights into a `Dataset`, whichever layout it has."""

from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path

from ...common.errors import InputError
from ...common.files import check_folder
from ..channels import check_signals
from ..dataset import Dataset, joined
from ..tables.text import unreadable
from . import beat_sets, boas, challenge, hugcdn, osasud, own_folder, sleep_accel, tao, ucddb
from .index import INDEX

# The published layouts: the signal that each is read for, how to tell it, and its reader.
_LAYOUTS: tuple[tuple[str, Callable[[Path], bool], Callable[[Path], Dataset]], ...] = (
    ("spo2", hugcdn.matches, hugcdn.read),
    ("spo2", ucddb.matches, ucddb.read),
    ("spo2", tao.matches, tao.read),
    ("pulse", sleep_accel.matches, sleep_accel.read),
    ("pulse", beat_sets.is_slpdb, beat_sets.read_slpdb_rates),
    ("pulse", ucddb.matches, partial(ucddb.read, signal="pulse")),
    ("pulse", boas.matches, boas.read),
    ("ppg", hugcdn.has_beats, hugcdn.read_beats),
    ("ppg", beat_sets.is_slpdb, beat_sets.read_slpdb),
    ("ppg", beat_sets.is_apnea_ecg, beat_sets.read_apnea_ecg),
    ("ppg", boas.matches, boas.read),
    ("ppg", osasud.matches, osasud.read),
)
# By the first signal: the cause if a folder gives no night, and the cure.
_WANTED = {
    "spo2": (
        "there is no usable recording",
        f"Give a folder of {hugcdn.NAME}, of {ucddb.NAME}, of {tao.NAME}, "
        f"or of your own nights listed in a {INDEX} headed recording,person,events",
    ),
    "ppg": (
        "there is no labelled night of PPG",
        "Give a folder of EDF or WFDB studies with PPG, and with stage labels or a diagnoses.csv headed person,ahi; "
        f"or of {boas.NAME}, {osasud.NAME}, {beat_sets.SLPDB} or {beat_sets.APNEA_ECG}",
    ),
    "pulse": (
        "there is no labelled night with a pulse rate",
        f"Give a folder of {sleep_accel.NAME}, {beat_sets.SLPDB}, {ucddb.NAME} or {boas.NAME}, "
        f"or of your own nights listed in a {INDEX} headed recording,person,stages",
    ),
    "study": (
        "it holds no labelled sleep study",
        f"{challenge.LAYOUT}; or of EDF studies, each with its stages, events and arousals",
    ),
}


def read_dataset(folder: Path, signals: Sequence[str] = ("spo2",), stand_ins: Sequence[str] = ()) -> Dataset:
    """Reads a folder of nights that hold `signals`, as `read_recording` names them. The first picks the layouts.

    `stand_ins` are for full studies, as in `ReadOptions`.
    """
    cause, cure = _WANTED.get(signals[0], _WANTED["spo2"])
    check_folder(folder, cure)
    try:
        read = next((read for signal, matches, read in _LAYOUTS if signal == signals[0] and matches(folder)), None)
        if "study" in signals:
            dataset = challenge.read(folder, stand_ins)
            dataset = dataset if dataset.nights else own_folder.read(folder, signals, stand_ins)
        elif read and not own_folder.is_listed(folder):
            dataset = read(folder)
            for night in dataset.nights if len(signals) > 1 else ():
                check_signals(folder / night.name, night.load(), signals)
        elif own_folder.is_listed(folder) or signals[0] in ("ppg", "pulse"):
            dataset = tao.credited(own_folder.read(folder, signals))
        else:
            raise InputError(folder, "this is not a data set that somnedge knows", cure)
    except OSError as error:
        raise unreadable(folder, error) from None
    if not dataset.nights:
        raise InputError(folder, ". ".join([cause, *dataset.notes[-3:]]), cure)
    return dataset


def read_datasets(
    folders: Sequence[Path], signals: Sequence[str] = ("spo2",), stand_ins: Sequence[str] = ()
) -> Dataset:
    """Reads several folders as one data set."""
    return joined([read_dataset(folder, signals, stand_ins) for folder in folders])
