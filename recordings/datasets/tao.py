"""The sleep studies of Tao and others, 2025: ID_SpO2.csv holds SpO2, and ID_annotation.json its scored events."""

import re
from dataclasses import replace
from pathlib import Path
from typing import Literal

from pydantic import BaseModel, Field, ValidationError

from ...common.errors import InputError, first_problem
from ..dataset import Dataset, LabelledNight
from ..labels.notes import Note, Scoring, with_scoring
from ..options import ReadOptions
from ..tables.csv_file import read_csv
from ..tables.text import read_text
from ..tables.times import DAY_S

NAME = "tao2025"
CREDIT = (
    "The sleep apnea data set of Tao, Huang, Miao and Yang (Scientific Data 12:1263, 2025), with its own labels; "
    "doi 10.57760/sciencedb.19070, CC BY 4.0"
)

_LABELS = "_annotation.json"


class _Event(BaseModel):
    event_type: Literal["osa", "hypo"]
    start_s: float = Field(alias="evnet_start", allow_inf_nan=False)  # From the midnight before the evening.
    event_duration: float = Field(ge=0, lt=DAY_S)


class _Annotation(BaseModel):
    events: list[_Event]


def matches(folder: Path) -> bool:
    return bool(_label_files(folder))


def read(folder: Path) -> Dataset:
    nights = []
    for path in _label_files(folder):
        number = path.name.removesuffix(_LABELS)
        recording = read_csv(path.with_name(f"{number}_SpO2.csv"), ReadOptions(channel="3", time_column="2"))
        try:
            events = _Annotation.model_validate_json(read_text(path, "a list of scored events")).events
        except ValidationError as error:
            raise InputError(path, f"it is damaged ({first_problem(error)})", f"Download {NAME} again") from None
        if (clock := recording.start_time) is None:
            raise InputError(path, "its SpO2 has no clock times to place the events by", f"Download {NAME} again")
        first_s = clock.hour * 3600 + clock.minute * 60 + clock.second
        # An event up to an hour before the first row lies before it, and not a day later.
        onsets = ((event.start_s - first_s + 3600) % DAY_S - 3600 for event in events)
        notes = [
            Note(onset, event.event_duration, "apnea" if event.event_type == "osa" else "hypopnea")
            for onset, event in zip(onsets, events, strict=True)
        ]
        recording = replace(recording, name=f"tao{number}", person=f"tao{number}")
        nights.append(LabelledNight.held(with_scoring(recording, Scoring(notes, covers_breathing=True), path)))
    return Dataset(NAME, nights, "real", CREDIT)


def credited(dataset: Dataset) -> Dataset:
    """Gives its name and credit to a folder of this data set's nights, saved as plain tables."""
    is_extract = dataset.nights and all(re.fullmatch(r"tao\d\d", night.name) for night in dataset.nights)
    return replace(dataset, name=NAME, credit=CREDIT) if is_extract and not dataset.credit else dataset


def _label_files(folder: Path) -> list[Path]:
    return sorted([*folder.glob(f"[0-9]*{_LABELS}"), *folder.glob(f"[0-9]*/[0-9]*{_LABELS}")])
