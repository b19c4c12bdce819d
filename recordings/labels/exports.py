"""Labels as RemLogic, SOMNOmedics DOMINO, the STAGES study and OSCAR write them."""

import re
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path

from ...common.errors import InputError
from ..names import folded, key, words
from ..recording import EPOCH_S, Recording
from ..tables.dates import parse_stamp, readings
from ..tables.table import Row, Table, is_filler, views
from ..tables.text import number, read_text
from ..tables.times import DAY_S
from .event_table import TYPES, WHAT, limited
from .notes import Note, Scoring, clock_onset, event_kind, is_wanted, stage_of, stamped_at_ends

Reader = Callable[[Recording], Scoring]

_DURATION = re.compile(r"(duration|duree|dauer|duracion|duracao|durata|duur|varighed|varaktighet) s")
_STAGES_HEADINGS = {"starttime": "time", "durationseconds": "duration", "event": "type"}
_OSCAR_HEADINGS = {"datetime": "time", "session": "session", "event": "type", "dataduration": "duration"}
_OSCAR_ROW = re.compile(r"\d{4}-\d\d-\d\dT[\d:]{8},\d+,[A-Za-z]\w*,-?\d+\.\d\d")
_CLOCK = r"\d\d?[:.]\d\d[:.]\d\d(?:[.,]\d+)?(?: ?[AP]M)?"
_DOMINO_TIMES = re.compile(rf"((?:\S+ )?{_CLOCK})(?: ?- ?((?:\S+ )?{_CLOCK}))?", re.IGNORECASE)


def export_reader(path: Path, text: str) -> Reader | None:
    """Find the reader of a vendor's layout, given the file's opening text."""
    text = text.replace("\r", "\n")
    if re.search(r"^Signal ID:", text, re.MULTILINE):
        is_labels = re.search(r"^Signal Type:\s*(Impuls|Discret)|^Events list:", text, re.MULTILINE)
        return partial(_read_domino, path) if is_labels else None
    for view in views(path, WHAT):
        top = view.top()
        for at, (line, header) in enumerate(top):
            if len(header) < 2 or header[0][:1].isdigit():
                continue
            table = Table(path, view, line, header)
            if places := _remlogic_places(header, is_titled="remlogic" in text[:200].lower()):
                return partial(_read_remlogic, table, places)
            if places := _places(header, _STAGES_HEADINGS):
                return partial(_read_stages_study, table, places)
            # OSCAR translates its headings, but not its rows.
            is_oscar = at == 0 and len(top) > 1 and _OSCAR_ROW.fullmatch(",".join(top[1][1])) and len(header) == 4
            is_oscar = is_oscar and key(header[0]) not in ("onset", "onsets")
            if places := _places(list(_OSCAR_HEADINGS) if is_oscar else header, _OSCAR_HEADINGS):
                return partial(_read_oscar, table, places)
    if text.startswith("RemLogic"):
        return partial(_refuse_remlogic, path)
    return None


def _refuse_remlogic(path: Path, _: Recording) -> Scoring:
    cause = "this RemLogic export lacks a column that places or names its rows"
    raise InputError(path, cause, "Export it with Time [hh:mm:ss], Event and Duration[s]")


def _places(header: list[str], names: dict[str, str]) -> dict[str, int]:
    places = {names[key(cell)]: place for place, cell in enumerate(header) if key(cell) in names}
    return places if len(places) == len(names) else {}


def _remlogic_places(header: list[str], *, is_titled: bool) -> dict[str, int]:
    """Finds the columns, which the user picks. In a language that is not listed, the event follows the time."""
    places: dict[str, int] = {}
    for place, cell in enumerate(header):
        if re.search(r"\[hh?[:.]mm[:.]ss", folded(cell)):
            places.setdefault("time", place)
        elif _DURATION.fullmatch(words(cell)) or (is_titled and cell.strip().endswith("[s]")):
            places["duration"] = place
        elif key(cell) in TYPES["type"]:
            places["type"] = place
    if is_titled and "time" in places and places.get("duration") == places["time"] + 2:
        places.setdefault("type", places["time"] + 1)
    return places if len(places) == 3 else {}


def _read_remlogic(table: Table, places: dict[str, int], recording: Recording) -> Scoring:
    notes = _notes(table, places, recording)
    title = [cells for line, cells in table.view.top() if line < table.line and cells]
    # The title lists the types that were exported, whether or not any occurred.
    covers_breathing = any(event_kind(cells[0]) for cells in title if not "".join(cells[1:]))
    dates = [cells[1] for cells in title if len(cells) > 1 and (at := parse_stamp(cells[1])) and at.clock_s is None]
    warnings = _other_day(table.path, dates[0], recording) if dates else ()
    return Scoring(notes, covers_breathing, _scored_span(notes), warnings=warnings)


def _read_stages_study(table: Table, places: dict[str, int], recording: Recording) -> Scoring:
    notes = _notes(table, places, recording)
    # A stage that lasts for days stands for one that lasts until the next.
    notes = [replace(note, duration_s=0) if stage_of(note.text) and note.duration_s > DAY_S else note for note in notes]
    return Scoring(notes, span_s=_scored_span(notes))


def _read_oscar(table: Table, places: dict[str, int], recording: Recording) -> Scoring:
    return stamped_at_ends(Scoring(_notes(table, places, recording), covers_breathing=True), table.path)


def _read_domino(path: Path, recording: Recording) -> Scoring:
    """Read a profile, with rows of `time; stage`, or events, with rows of `start-end; value; name`."""
    fields: dict[str, str] = {}
    notes: list[Note] = []
    for line, text in limited(path, enumerate(read_text(path, WHAT).split("\n"), 1)):
        cells, row = [cell.strip() for cell in re.split(r"[;\t]", text.strip().rstrip(";"))], Row(path, line, {})
        if is_filler(cells):
            continue
        if re.match(r"[A-Za-z][A-Za-z ]*:", cells[0]):
            name, _, value = " ".join(cells).partition(":")
            fields[key(name)] = value.strip()
        elif (times := _DOMINO_TIMES.fullmatch(cells[0][:100])) is None or (times[2] and len(cells) < 3):
            raise row.error(f"{text[:60]!r} is no row of a DOMINO export", "Export the analysis again")
        elif times[2]:
            onset_s = _onset_s(row, times[1], recording)
            # The end has no date, and the value beside it is not always a duration.
            start, end = parse_stamp(times[1]), parse_stamp(times[2])
            if start is None or end is None or start.clock_s is None or end.clock_s is None:
                raise row.error(f"{times[2]!r} is not a time", "Export the analysis again")
            notes.append(Note(onset_s, round((end.clock_s - start.clock_s) % DAY_S, 3), cells[2]))
        else:
            name = "?" if cells[1:] in ([], ["A"]) else cells[1]  # A is an artefact.
            notes.append(Note(_onset_s(row, times[1], recording), number(fields.get("rate", "30")) or EPOCH_S, name))
    is_flow = key(fields.get("signalid", "")).startswith("flow")
    return Scoring(notes, is_flow, warnings=_other_day(path, fields.get("starttime", ""), recording))


def _notes(table: Table, places: dict[str, int], recording: Recording) -> list[Note]:
    # A remark in the last column may hold the separator, unquoted.
    rows = table.rows(places, may_spill=places["type"] == len(table.header) - 1)
    return [_note(row, recording) for row in limited(table.path, rows)]


def _note(row: Row, recording: Recording) -> Note:
    text = row.get("type")
    if not is_wanted(text, recording):
        return Note(0, 0, text or "n/a")
    return Note(_onset_s(row, row.get("time"), recording), row.number("duration") if row.get("duration") else 0, text)


def _onset_s(row: Row, cell: str, recording: Recording) -> float:
    if (onset_s := clock_onset(recording, cell, f"{row.path}, line {row.line}")) is None:
        raise row.error(f"{cell[:40]!r} is not a time of day", "Write times as hh:mm:ss")
    return onset_s


def _scored_span(notes: list[Note]) -> tuple[float, float] | None:
    """Gives the span that has stages, as breathing is scored only while sleep is."""
    staged = [note for note in notes if stage_of(note.text)]
    if not staged or not all(note.duration_s > 0 for note in staged):
        return None
    known = staged + [note for note in notes if event_kind(note.text)]
    return min(note.onset_s for note in known), max(note.onset_s + note.duration_s for note in known)


def _other_day(path: Path, written: str, recording: Recording) -> tuple[str, ...]:
    """Warns if the title's date is not the recording's: times of day fit any night. It may have been made anonymous."""
    stamp, start = parse_stamp(written), recording.start_date
    days = readings(stamp.day).values() if stamp else ()
    if not stamp or not days or not start or any(abs(day - start).days <= 1 for day in days):
        return ()
    return (f"{path.name} is dated {stamp.day}, and the recording {start}: check that they belong together",)
