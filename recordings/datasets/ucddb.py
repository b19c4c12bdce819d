"""The St. Vincent's / UCD Sleep Apnea Database: `.rec` files as downloaded, or 1 Hz CSV extracts."""

import re
from dataclasses import replace
from pathlib import Path

from ...common.errors import InputError
from ..channels import check_signals
from ..dataset import Dataset, LabelledNight
from ..formats.edf_file import read_edf
from ..labels.notes import Note, Scoring, with_scoring
from ..recording import EPOCH_S, Event, EventKind, Recording
from ..tables.csv_file import read_csv
from ..tables.table import read_rows
from ..tables.text import opening_text, read_text

NAME = "ucddb"
CREDIT = (
    "St. Vincent's University Hospital / University College Dublin Sleep Apnea Database, with its own "
    "labels; PhysioNet ucddb 1.0.0, ODC-By 1.0"
)
# The SomnNET paper drops these as having no apneas, though the list of 008 has one.
LEFT_OUT_OF_THE_PAPER = ("ucddb008", "ucddb011", "ucddb013", "ucddb018")

_ID = re.compile(r"ucddb\d+", re.IGNORECASE)
_NIGHT = re.compile(r"(ucddb\d+)(\.rec|\.edf|_spo2\.csv)")
_STAGE_FILE = re.compile(r"ucddb\d+_stage\.txt", re.IGNORECASE)  # Bare numbers do not show whose codes they are.
_EVENTS_TITLE = "Respiratory Event List"
_STAGES = {"0": "W", "1": "R", "2": "N1", "3": "N2", "4": "N3", "5": "N3"}
_CLOCK = r"(\d\d?):(\d\d):(\d\d)"
# The column between type and duration is blank, PB or CS.
_EVENT = re.compile(rf"{_CLOCK}\s+(APNEA-[OCM]|HYP-[OCM]|PB EVENT|POSSIBLE)\s+(?:(?:PB|CS)\s+)?(\d+)(\s.*)?")
_CURE = f"Download {NAME} again"


def matches(folder: Path) -> bool:
    return any(folder.glob("ucddb*_respevt.txt"))


def read(folder: Path, signal: str = "spo2") -> Dataset:
    recordings, missing = [], []
    for events_path in sorted(folder.glob("ucddb*_respevt.txt")):
        name = events_path.name.removesuffix("_respevt.txt")
        if (path := folder / f"{name}.rec").exists():
            recording = read_edf(path)
        elif (path := folder / "spo2" / f"{name}_spo2.csv").exists():
            recording = read_csv(path)
            if (path := path.with_name(f"{name}_pulse.csv")).exists():
                recording = replace(recording, signals=read_csv(path, main="pulse").signals | recording.signals)
        else:
            missing.append(name)
            continue
        recording = with_labels(replace(recording, name=name, person=name), events_path, folder)
        if (stages_path := folder / f"{name}_stage.txt").exists():
            recording = with_labels(recording, stages_path, folder)
        check_signals(path, recording, [signal])
        recordings.append(recording)
    notes = [f"{len(missing)} records have labels but no signal here"] if missing else []
    notes += [f"{night.name}: {warning}" for night in recordings for warning in night.warnings]
    return Dataset(NAME, [LabelledNight.held(each, signal=signal) for each in recordings], "real", CREDIT, notes)


def label_files(path: Path) -> list[Path]:
    """Lists where the data set may keep the labels of this night, if it is one of its own."""
    if (night := _NIGHT.fullmatch(path.name)) is None:
        return []
    above = (path.parent if path.parent.name else path.absolute().parent).parent
    folders = [above, path.parent] if path.absolute().parent.name == "spo2" else [path.parent]
    return [folder / f"{night[1]}_{kind}.txt" for folder in folders for kind in ("respevt", "stage")]


def is_labels(path: Path) -> bool:
    return bool(_STAGE_FILE.fullmatch(path.name)) or (opening_text(path) or "").lstrip().startswith(_EVENTS_TITLE)


def with_labels(recording: Recording, path: Path, folder: Path) -> Recording:
    """Lays a list of events or stages on a night. For an extract, `folder` must hold the table of start times."""
    names = {found[0].lower() for name in (path.name, recording.name) if (found := _ID.match(name))}
    if len(names) > 1:
        raise InputError(path, f"these are not the labels of {recording.name}", "Give the file of the same number")
    if _STAGE_FILE.fullmatch(path.name):
        stages = [Note(epoch * EPOCH_S, EPOCH_S, stage) for epoch, stage in enumerate(_read_stages(path))]
        return with_scoring(recording, Scoring(stages), path)
    if clock := recording.start_time:
        start_s = _seconds(clock.hour, clock.minute, clock.second)
    elif names and (details := folder / "SubjectDetails.csv").exists():
        start_s = _start_from_details(details, names.pop())
    else:
        cause = f"its events are on the clock, and the start of {recording.name} is unknown"
        raise InputError(path, cause, "Put ucddb's SubjectDetails beside it, saved as CSV")
    events = [Note(event.onset_s, event.duration_s, event.kind) for event in read_events(path, start_s)]
    return with_scoring(recording, Scoring(events, covers_breathing=True), path)


def read_events(path: Path, start_s: int) -> tuple[Event, ...]:
    """Reads the apneas and hypopneas, whose times are on the wall clock. `start_s` is the night's, from midnight."""
    events = []
    text = read_text(path, "a ucddb event list").replace("\x1a", "")
    if "Respiratory Event" not in text:
        raise InputError(path, "this is not a respiratory event list", _CURE)
    for number, line in enumerate(map(str.strip, text.splitlines()), 1):
        if not line[:1].isdigit():
            continue
        if (row := _EVENT.fullmatch(line)) is None:
            raise InputError(f"{path}, line {number}", f"{line[:40]!r} is not an event", _CURE)
        if row[4].startswith(("APNEA", "HYP")):
            kind: EventKind = "apnea" if row[4].startswith("APNEA") else "hypopnea"
            events.append(Event((_seconds(*row.groups()[:3]) - start_s) % 86_400, int(row[5]), kind))
    return tuple(events)


def _read_stages(path: Path) -> tuple[str, ...]:
    codes = read_text(path, "a ucddb stage list").replace("\x1a", "").split()
    if not all(code.isdigit() for code in codes):
        raise InputError(path, "this is not a list of stage codes", _CURE)
    return tuple(_STAGES.get(code, "?") for code in codes)


def _seconds(hours: int | str, minutes: int | str, seconds: int | str) -> int:
    return int(hours) * 3600 + int(minutes) * 60 + int(seconds)


def _start_from_details(path: Path, name: str) -> int:
    columns = {"Study Number": ("studynumber",), "PSG Start Time": ("psgstarttime",)}
    for row in read_rows(path, "ucddb's SubjectDetails, saved as CSV", columns):
        clock = re.fullmatch(_CLOCK, row.cells["PSG Start Time"])
        if row.cells["Study Number"].lower() == name and clock:
            return _seconds(*clock.groups())
    raise InputError(path, f"there is no start time for {name}", "Add it as hh:mm:ss")
