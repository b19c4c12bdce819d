"""A table of sleep stages, placed by times, durations, epoch numbers or the order of its rows."""

import math
import re
from dataclasses import replace
from itertools import accumulate, pairwise
from pathlib import Path

from ...common.errors import InputError
from ..limits import MOST_NOTES
from ..names import is_date, key, ppg_rank, pulse_rank, spo2_rank, time_rank, time_unit, words
from ..options import SECONDS_IN
from ..recording import EPOCH_S, Recording
from ..tables.dates import parse_stamp
from ..tables.table import Row, Table, find_header, is_filler, views
from ..tables.times import DAY_S
from .event_table import TYPES, WHAT, limited, onset_of
from .notes import Note, Scoring, event_kind, stage_of

_HEADINGS = {"stage": ("stage", "stages", "sleepstage", "hypnogram", "stadium", "schlafstadium", "stade")}
_ONSETS = ("onsets", "onset", "times", "starts", "seconds")
_DURATION = re.compile(r"(duration|dauer|duree|length)\b.*|epochs")
_MOST_EXCESS = 1.25  # Of the rows' length over the recording's.
_CURE = "Add a column time_s or duration_s"


def is_only_stages(path: Path) -> bool:
    """Tells a hypnogram from a recording that has a column of stages, and from prose that has the word."""
    if (table := find_hypnogram(path)) is None:
        return False
    if any(rank(cell) is not None for cell in table.header for rank in (spo2_rank, ppg_rank, pulse_rank)):
        return False
    return any(stage_of(cell) for line, cells in table.view.top() if line > table.line for cell in cells)


def read_hypnogram(table: Table, recording: Recording) -> Scoring:
    path, places = table.path, table.places(_column, ("stage", "onset_s"))
    if "date" in places and "time" not in places:
        places["time"] = places.pop("date")
    rows = limited(path, table.rows(places, keeps_blanks=len(table.header) == 1), MOST_NOTES)
    if not any(stage_of(row.get("stage")) for row in rows):
        raise InputError(path, "it holds no sleep stages", "Name them W, N1, N2, N3 and R, as numbers are ambiguous")
    scoring = _placed(path, rows, {name: table.header[place] for name, place in places.items()}, recording)
    if events := sum(event_kind(row.get("type")) is not None for row in rows):
        warning = f"Events in {path.name} were left out, as it is not headed onset_s,duration_s,type: {events:,}"
        return replace(scoring, warnings=(*scoring.warnings, warning))
    return scoring


def one_label_a_row(path: Path, texts: list[str], recording: Recording) -> Scoring:
    """Lay rows without times end to end. An empty one is an unscored epoch, unless it only spaces the others."""
    filled = [text for text in texts if text]
    texts = texts[: max((at + 1 for at, text in enumerate(texts) if text), default=0)]
    is_double_spaced = len(filled) > 2 and not any(first and second for first, second in pairwise(texts))
    if is_double_spaced or len(filled) == math.ceil(recording.seconds / EPOCH_S):
        texts = filled
    warnings, row_s = [], EPOCH_S
    if blanks := len(texts) - len(filled):
        warnings.append(f"Empty rows in {path.name} were taken for unscored epochs: {blanks:,}")
    if abs(len(texts) - recording.seconds) < EPOCH_S < len(texts) / 2:
        row_s = 1
        warnings.append(f"{path.name} has a row for each second of the recording, and was read so")
    warnings += _check_length(path, len(texts) * row_s, f"{len(texts):,} rows of {row_s} s", recording)
    notes = [Note(at * row_s, row_s, text or "?") for at, text in enumerate(texts)]
    return Scoring(notes, span_s=(0, len(texts) * row_s), warnings=tuple(warnings))


def find_hypnogram(path: Path) -> Table | None:
    """Find the header and its line, which is 0 for a bare list of stages."""
    if found := find_header(path, WHAT, _HEADINGS):
        return found
    for view in views(path, WHAT):
        top = [cells for _, cells in view.top() if not is_filler(cells)]
        are_stages = [len(cells) == 1 and stage_of(cells[0]) is not None for cells in top]
        if top and are_stages[0] and sum(are_stages) > len(top) / 2:
            return Table(path, view, 0, ["stage"])
    return None


def _column(heading: str) -> str | None:
    name, parts = key(heading), words(heading).split()
    meanings = {
        "stage": name in _HEADINGS["stage"],
        "onset_s": name in _ONSETS,
        "epoch": name in ("epoch", "epochnumber", "epoche"),
        "type": name in TYPES["type"],
        "duration": _DURATION.fullmatch(words(heading)),
        "end": {"end", "stop"}.intersection(parts),
        "date": is_date(heading),
        "time": time_rank(heading) is not None or {"start", "onset", "begin"}.intersection(parts),
    }
    return next((column for column, is_meant in meanings.items() if is_meant), None)


def _placed(path: Path, rows: list[Row], headings: dict[str, str], recording: Recording) -> Scoring:
    """Place the rows by the surest thing that they say. One without a duration lasts until the next."""
    onsets_s, warnings = _onsets(path, rows, headings, recording)
    durations_s = _durations(rows, headings["duration"], recording) if "duration" in headings else [0.0] * len(rows)
    texts = [row.get("stage") or "?" for row in rows]
    if onsets_s and "end" in headings and "duration" not in headings:
        ends = [replace(row, cells=row.cells | {"onset_s": row.get("end"), "time": row.get("end")}) for row in rows]
        if not warnings and (ends_s := _onsets(path, ends, headings, recording))[0] and not ends_s[1]:
            durations_s = [max(end_s - onset_s, 0) for onset_s, end_s in zip(onsets_s, ends_s[0], strict=True)]
    elif not onsets_s and "epoch" in headings:
        epochs = [row.number("epoch") for row in rows]
        first = min(*epochs, 1)  # They count from 1, unless there is an epoch 0.
        lists_changes = all(a != b for a, b in pairwise(texts)) and max(epochs) - min(epochs) >= 2 * len(rows)
        if "duration" not in headings and not lists_changes:
            durations_s = [EPOCH_S] * len(rows)
        epoch_s = durations_s[0] if len(set(durations_s)) == 1 and durations_s[0] else EPOCH_S
        onsets_s = [(epoch - first) * epoch_s for epoch in epochs]
        _check_length(path, max(onsets_s), f"epochs of {epoch_s:g} s", recording)
    elif not onsets_s and "duration" in headings:
        *onsets_s, total_s = accumulate(durations_s, initial=0.0)
        warnings += _check_length(path, total_s, "durations", recording)
    elif not onsets_s:
        scoring = one_label_a_row(path, texts if len(headings) > 1 else [row.get("stage") for row in rows], recording)
        if "time" in headings:
            warnings.append(f"The rows of {path.name} were laid end to end; to use its times, head them time_s")
        return replace(scoring, warnings=(*warnings, *scoring.warnings))
    notes = [Note(*fields) for fields in zip(onsets_s, durations_s, texts, strict=True)]
    # A stage of an unknown name still ends the one before it.
    notes += [replace(note, text="?") for note in notes if not stage_of(note.text) and not event_kind(note.text)]
    return Scoring(notes, warnings=tuple(warnings))


def _onsets(
    path: Path, rows: list[Row], headings: dict[str, str], recording: Recording
) -> tuple[list[float], list[str]]:
    """Read each row's onset, with any warning. There are none if the times do not show their unit."""
    if "onset_s" in headings:
        return [onset_of(row, recording) for row in rows], []
    if "time" not in headings:
        return [], []
    if stamp := parse_stamp(rows[0].get("time")) if not rows[0].get("time").isdigit() else None:
        if stamp.has_seconds:
            return _clock_onsets(path, rows, recording, is_elapsed=not stamp.day and stamp.clock_s == 0)
        cells = [row.get("time") for row in rows]
        if headings.keys() & {"epoch", "duration"} or len(set(cells)) < len(cells):
            return [], []
        raise rows[0].error(f"the time {cells[0][:40]!r} has no seconds", "Write times as hh:mm:ss")
    if "epoch" in headings:
        return [], []
    times = [row.number("time") for row in rows]
    if unit_s := SECONDS_IN.get(time_unit(headings["time"]) or ""):
        return [onset_of(row, recording, "time") if unit_s == 1 else row.number("time") * unit_s for row in rows], []
    steps = {round(second - first, 3) for first, second in pairwise(times)}
    if all(step % EPOCH_S == 0 for step in steps) and max(times) - min(times) <= _MOST_EXCESS * recording.seconds:
        return [onset_of(row, recording, "time") for row in rows], []
    if len(steps) > 1 and "duration" not in headings:
        raise InputError(path, f"the times under {headings['time'][:40]!r} have no unit", "Head them time_s")
    return [], []


def _clock_onsets(
    path: Path, rows: list[Row], recording: Recording, *, is_elapsed: bool
) -> tuple[list[float], list[str]]:
    """Reads times of day. From 0:00:00, or beside a recording without a clock, they count from the first row."""
    dated = [replace(row, cells={"onset_s": f"{row.get('date')} {row.get('time')}".strip()}) for row in rows]
    if recording.start_time is not None and not is_elapsed:
        return [onset_of(row, recording) for row in dated], []
    clocks_s = []
    for row in rows:
        if (stamp := parse_stamp(row.get("time"))) is None:
            raise row.error(f"{row.get('time')[:40]!r} is not a time", "Write times as hh:mm:ss")
        clocks_s.append(stamp.clock_s or 0)
    warning = f"The first row of {path.name}, at {rows[0].get('time')[:40]}, was taken for the recording's start"
    return [(clock_s - clocks_s[0]) % DAY_S for clock_s in clocks_s], [warning]


def _durations(rows: list[Row], heading: str, recording: Recording) -> list[float]:
    unit_s = EPOCH_S if "epoch" in words(heading).split()[-1] else SECONDS_IN.get(time_unit(heading) or "")
    durations_s = []
    for row in rows:
        stamp = parse_stamp(row.get("duration")) if row.get("duration").count(":") == 2 else None
        durations_s.append(stamp.clock_s if stamp and stamp.clock_s else row.number("duration") * (unit_s or 1))
        if durations_s[-1] <= 0:
            raise row.error(f"the duration is {durations_s[-1]:g}", "Give each stage's length, or remove the row")
    if unit_s is None and sum(durations_s) * EPOCH_S <= _MOST_EXCESS * recording.seconds:
        cause = "its durations are so short that they may be epochs or minutes"
        raise InputError(rows[0].path, cause, "Head them duration_s, duration_min or epochs")
    return durations_s


def _check_length(path: Path, length_s: float, what: str, recording: Recording) -> list[str]:
    """Compares the rows' sum with the recording's length, which alone shows that their length was taken wrongly."""
    cause = f"its {what} last {length_s:,.0f} s, and {recording.name} lasts {recording.seconds:,} s"
    if length_s > _MOST_EXCESS * recording.seconds + EPOCH_S and not recording.is_cut:
        raise InputError(path, f"{cause}, so its epochs may be shorter", _CURE)
    is_short = length_s * _MOST_EXCESS < recording.seconds
    return [f"{path.name} leaves the end unscored, unless its epochs are longer: {cause}"] if is_short else []
