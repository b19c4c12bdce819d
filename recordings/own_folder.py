"""A user's own folder: `recordings.csv` names each recording, its person and its table of events."""

import re
from dataclasses import replace
from pathlib import Path

from .reader import read_recording
from .recording import ORIGINS, Dataset, Event, EventKind, Labels, Origin, Recording, least_real
from .table import Row, read_rows, refuse_grouped_digits

INDEX = "recordings.csv"

_INDEX_COLUMNS = {
    "recording": ("recording", "file"),
    "person": ("person", "personid", "subject", "subjectid"),
    "events": ("events",),
}
_INDEX_EXTRAS = {"group": ("group",), "origin": ("origin",), "credit": ("credit",)}
_EVENT_COLUMNS = {"onset_s": ("onsets", "onset"), "duration_s": ("durations", "duration")}
_KINDS: tuple[tuple[str, EventKind], ...] = (
    (r"^$|^respiratory$", "respiratory"),
    (r"hypopn|^hyp\b", "hypopnea"),
    (r"apno?ea", "apnea"),
)


def matches(folder: Path) -> bool:
    return (folder / INDEX).exists()


def read(folder: Path) -> Dataset:
    recordings: dict[Path, Recording] = {}
    origins: set[Origin] = set()
    credits: dict[str, None] = {}
    what = f"a table headed {','.join(_INDEX_COLUMNS)}"
    for row in read_rows(folder / INDEX, what, _INDEX_COLUMNS, _INDEX_EXTRAS):
        path = _path(folder, row, "recording")
        if path.resolve() in recordings:
            raise row.error(f"{path.name} is listed twice", "Remove one of the rows")
        recording = _with_events(read_recording(path), _path(folder, row, "events"))
        # P01 and p01 are one person far more often than two, and must not fall on both sides of a split.
        person = row.text("person") and row.folded("person")
        recordings[path.resolve()] = replace(recording, person=person, group=row.cells["group"])
        origins.add(_origin(row))
        credits[row.cells["credit"]] = None
    credit = "; ".join(filter(None, credits))
    return Dataset(folder.resolve().name, list(recordings.values()), least_real(origins), credit)


def format_events(events: tuple[Event, ...]) -> str:
    rows = (f"{event.onset_s:.10g},{event.duration_s:.10g},{event.kind}\n" for event in events)
    return "onset_s,duration_s,type\n" + "".join(rows)


def _path(folder: Path, row: Row, column: str) -> Path:
    return folder / row.text(column).replace("\\", "/")


def _origin(row: Row) -> Origin:
    text = row.folded("origin") or "real"
    for origin in ORIGINS:
        if origin == text:
            return origin
    raise row.error(f"the origin {text!r} is unknown", f"Choose from {', '.join(ORIGINS)}")


def _with_events(recording: Recording, path: Path) -> Recording:
    events = []
    skipped: set[str] = set()
    what = "a table headed onset_s,duration_s,type"
    rows = list(read_rows(path, what, _EVENT_COLUMNS, {"type": ("type", "kind", "event", "eventtype")}))
    refuse_grouped_digits(rows, "onset_s")
    for row in rows:
        text = row.folded("type")
        kind = next((kind for pattern, kind in _KINDS if re.search(pattern, text)), None)
        if kind is None:
            skipped.add(text)
            continue
        onset_s, duration_s = row.number("onset_s") - recording.first_time_s, row.number("duration_s")
        if duration_s <= 0:
            raise row.error(f"duration_s is {duration_s:g}", "Give each event's length in seconds")
        if not -duration_s < onset_s < recording.seconds:
            cause = f"the event lies outside {recording.name}, which lasts {recording.seconds} s"
            raise row.error(cause, "Give onsets in seconds, on the recording's own clock")
        events.append(Event(onset_s, duration_s, kind))
    warnings = recording.warnings
    if skipped:
        warnings += (f"Events of other types in {path.name} were left out: {', '.join(sorted(skipped))}",)
    return replace(recording, labels=Labels(tuple(events), 0, recording.seconds), warnings=warnings)
