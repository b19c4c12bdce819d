"""Who has sleep apnea: from a table by person, or else from a night's scored events."""

from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from ...common.errors import InputError
from ..dataset import APNEA_FROM_AHI, Reference
from ..names import key
from ..recording import EPOCH_S
from ..tables.table import Row, find_header, read_rows
from ..tables.text import number
from .index import INDEX, PERSON

COLUMNS = {
    "ahi": ("ahi", "ahih", "ahi1h", "ahieventsh", "apneahypopneaindex"),
    "diagnosis": ("diagnosis", "apnea", "apnoea", "hasapnea", "osa", "sas"),
}
WHAT = "a table headed person,ahi or person,diagnosis"

_WHO: dict[str, tuple[str, ...]] = {"person": (*PERSON, "participant", "participantid", "patient", "patientid")}
_OTHERWISE_WHO: dict[str, tuple[str, ...]] = {"person": ("id", "record", "recording", "file", "name")}
_POSITIVE = (
    "1",
    "yes",
    "true",
    "positive",
    "apnea",
    "apnoea",
    "sleepapnea",
    "osa",
    "osas",
    "sas",
    "moderate",
    "severe",
)
_NEGATIVE = ("0", "no", "false", "negative", "noapnea", "none", "normal", "healthy", "control", "mild")
_OTHER_TABLES = (INDEX, "cohort.csv")  # The second may hold a model's AHI.
_LARGEST_TABLE = 4 << 20
_HIGHEST_AHI = 360  # An event lasts 10 s.


class Diagnosis(NamedTuple):
    ahi: float | None
    has_apnea: bool


def diagnosis_in(row: Row) -> Diagnosis | None:
    """Reads a row's diagnosis. A stated one wins over the AHI, as clinics differ in their cut-off."""
    ahi = None if _is_blank(row.get("ahi")) else row.number("ahi")
    if ahi is not None and not 0 <= ahi <= _HIGHEST_AHI:
        raise row.error(f"ahi is {ahi:g}", "Give events an hour, or leave the cell empty")
    text = row.get("diagnosis")
    said = key(text) if (value := number(text)) is None else f"{value:g}"
    if said in _POSITIVE + _NEGATIVE:
        return Diagnosis(ahi, said in _POSITIVE)
    if not _is_blank(text):
        raise row.error(f"the diagnosis {text[:40]!r} is unknown", "Write yes or no, or give an AHI")
    return None if ahi is None else Diagnosis(ahi, ahi >= APNEA_FROM_AHI)


def diagnosis_tables(folder: Path) -> list[Path]:
    """Finds the tables of diagnoses by their headings. One named diagnoses always counts, so that it is reported."""
    tables = (path for path in sorted(folder.iterdir()) if path.suffix.lower() in (".csv", ".tsv", ".xlsx"))
    shown = (
        path
        for path in tables
        if path.name not in _OTHER_TABLES and not path.name.startswith((".", "~$")) and path.is_file()
    )
    return [path for path in shown if path.stem.lower() == "diagnoses" or _who(path)]


def read_diagnoses(tables: Iterable[Path]) -> dict[str, Diagnosis | None]:
    """Reads each person's diagnosis, by their folded id."""
    found: dict[str, Diagnosis | None] = {}
    for path in tables:
        if (who := _who(path)) is None:
            raise InputError(path, "no row has the headings person and either ahi or diagnosis", f"Give {WHAT}")
        for row in read_rows(path, WHAT, who, COLUMNS):
            person, diagnosis = row.text("person") and row.folded("person"), diagnosis_in(row)
            if found.setdefault(person, diagnosis) != diagnosis:
                cure = f"Keep one row for each person, or give each night its own in {INDEX}"
                raise row.error(f"{row.get('person')[:40]!r} has another diagnosis before this one", cure)
    return found


def diagnosed(reference: Reference, stated: Diagnosis | None) -> Reference:
    """Adds the stated diagnosis, or else the one that the scored events give."""
    diagnosis = stated or _counted(reference)
    return replace(reference, ahi=diagnosis.ahi, has_apnea=diagnosis.has_apnea) if diagnosis else reference


def _counted(reference: Reference) -> Diagnosis | None:
    """Counts events per hour of sleep, or without stages per hour scored. Labels of whole epochs cannot be counted."""
    labels = reference.labels
    if labels is None or (labels.events and all(event.duration_s % EPOCH_S == 0 for event in labels.events)):
        return None
    asleep_s = EPOCH_S * sum(stage not in ("W", "?") for stage in reference.stages)
    if (seconds := asleep_s or labels.end_s - labels.start_s) <= 0:
        return None
    return Diagnosis(ahi := len(labels.events) * 3600 / seconds, ahi >= APNEA_FROM_AHI)


def _who(path: Path) -> dict[str, tuple[str, ...]] | None:
    what = {"what": tuple(heading for headings in COLUMNS.values() for heading in headings)}
    with suppress(InputError, OSError):
        if path.stat().st_size <= _LARGEST_TABLE:
            return next((who for who in (_WHO, _OTHERWISE_WHO) if find_header(path, WHAT, who | what)), None)
    return None


def _is_blank(cell: str) -> bool:
    return not cell or ((value := number(cell)) is not None and value != value)
