"""Labels in a table: somnedge's own onsets and durations, or BIDS `events.tsv`."""

from collections.abc import Iterable
from itertools import islice
from pathlib import Path
from typing import TypeVar

from ...common.errors import InputError
from ..names import key, time_unit
from ..recording import EPOCH_S, Recording
from ..tables.table import Row, find_header, read_rows
from ..tables.text import THOUSANDS_OR_FRACTION, has_thousands, number
from .checks import MOST_EVENTS
from .notes import Note, Scoring, clock_onset, event_kind, is_wanted, stage_of

WHAT = "NSRR XML, EDF+ or WFDB annotations, a Luna .annot, or a table headed onset_s,duration_s,type"

_COLUMNS = {"onset_s": ("onsets", "onset"), "duration_s": ("durations", "duration")}
TYPES = {
    "trial_type": ("trialtype",),
    "type": ("type", "kind", "event", "eventtype", "typ", "tipo", "ereignis", "evenement", "evento", "gebeurtenis"),
}
# These may hold anything, and count only if some cell is an event or a stage.
_OTHER_TYPES = {name: (name,) for name in ("value", "label", "description", "annotation", "name")}
_STAGES = {name: (key(name),) for name in ("stage_hum", "stage", "sleep_stage", "stage_ai")}
_BOAS_STAGES = {"0": "W", "1": "N1", "2": "N2", "3": "N3", "4": "R"}
_UNIX_S = 1e8
_MOST_ROWS = 2 * MOST_EVENTS  # Leaves room for stages and other events.

_T = TypeVar("_T")


def is_event_table(path: Path) -> bool:
    return find_header(path, WHAT, _COLUMNS) is not None


def read_event_table(path: Path, recording: Recording) -> Scoring:
    rows = limited(path, read_rows(path, WHAT, _COLUMNS, TYPES | _OTHER_TYPES | _STAGES))
    if rows and all(rows[0].get(column).isalpha() and time_unit(rows[0].get(column)) == "s" for column in _COLUMNS):
        del rows[0]  # It holds the units.
    _refuse_grouped_digits(rows)
    texts, covers_breathing = _texts(rows)
    return Scoring([_note(row, text, recording) for row, text in zip(rows, texts, strict=True)], covers_breathing)


def limited(path: Path, rows: Iterable[_T], most: int = _MOST_ROWS) -> list[_T]:
    """Take all rows, or refuse the file as soon as it has too many."""
    if len(taken := list(islice(rows, most + 1))) > most:
        raise InputError(path, f"it has more than {most:,} rows of labels", "Give the labels of one recording")
    return taken


def _texts(rows: list[Row]) -> tuple[list[str], bool]:
    """Gives what each row marks, and whether a table without any apnea would mean that there was none."""
    present = rows[0].cells if rows else {}
    telling = [
        name for name in (*TYPES, *_OTHER_TYPES) if name in present and any(_is_known(row.get(name)) for row in rows)
    ]
    if column := next((name for name in ("type", *telling, "trial_type") if name in present), None):
        texts = [row.get(column) or _epoch_stage(row) or ("respiratory" if column == "type" else "n/a") for row in rows]
        return texts, column != "trial_type" and not any(map(stage_of, texts))
    if "stage_hum" in present:
        return [_BOAS_STAGES.get(row.get("stage_hum"), "?") for row in rows], False
    if present.keys() & _STAGES.keys() and _tile(rows):
        # Not stage_ai, which is a model's output and no reference.
        return [row.get("stage") or row.get("sleep_stage") or "?" for row in rows], False
    return ["respiratory"] * len(rows), True


def _epoch_stage(row: Row) -> str:
    """Gives the stage of a row that lasts whole epochs, which without a type is no event."""
    stage = row.get("stage") or row.get("sleep_stage")
    return stage if stage and (number(row.get("duration_s")) or 0) % EPOCH_S == 0 else ""


def _refuse_grouped_digits(rows: list[Row]) -> None:
    """Refuses an onset such as 1,200 where the other rows speak against its being one and a fifth."""
    cells = [row.get("onset_s") for row in rows]
    doubtful = [THOUSANDS_OR_FRACTION.fullmatch(cell) is not None for cell in cells]
    if not any(doubtful):
        return
    small = [number(cell) or 0 for cell in cells]
    large = [value * 1000 if is_doubtful else value for value, is_doubtful in zip(small, doubtful, strict=True)]
    others = [cell for cell, is_doubtful in zip(cells, doubtful, strict=True) if not is_doubtful]
    is_among_whole = bool(others) and not {".", ","} & set("".join(others))
    would_sort = large == sorted(large) and small != sorted(small)
    would_overlap = len(rows) > 2 and max(small) - min(small) < 2 * (len(rows) - 1)
    if is_among_whole or would_sort or would_overlap or has_thousands("\n".join(others)):
        row = rows[doubtful.index(True)]
        cause = f"onset_s is {row.get('onset_s')!r}, which may be thousands or a fraction"
        raise row.error(cause, "Write thousands without a separator, or give every row its decimals")


def _is_known(text: str) -> bool:
    return bool(event_kind(text) or stage_of(text))


def _tile(rows: list[Row]) -> bool:
    """Whether the rows follow each other without a break, as epochs do and events that name their stage do not."""
    ends = [(number(row.get("onset_s")) or 0) + (number(row.get("duration_s")) or 0) for row in rows]
    joined = sum(abs((number(row.get("onset_s")) or 0) - end) < 0.5 for row, end in zip(rows[1:], ends, strict=False))
    return joined > (len(rows) - 1) / 2


def onset_of(row: Row, recording: Recording, column: str = "onset_s") -> float:
    """Reads a row's seconds since the first sample, from a time of day or from the recording's own clock."""
    cell = row.get(column)
    is_clock = ":" in cell or cell.count(".") > 1
    if is_clock and (since_s := clock_onset(recording, cell, f"{row.path}, line {row.line}")) is not None:
        return since_s
    onset_s = row.number(column)
    # Beside Unix times, a small onset can only count from the start.
    return onset_s if onset_s < _UNIX_S < recording.first_time_s - _UNIX_S else onset_s - recording.first_time_s


def _note(row: Row, text: str, recording: Recording) -> Note:
    if not is_wanted(text, recording):
        return Note(0, 0, text)
    onset_s = onset_of(row, recording)
    if stage_of(text):
        return Note(onset_s, 0 if row.folded("duration_s") in ("", "n/a") else row.number("duration_s"), text)
    if (duration_s := row.number("duration_s")) <= 0:
        raise row.error(f"duration_s is {duration_s:g}", "Give each event's length in seconds")
    if not -duration_s < onset_s < recording.seconds and not recording.is_cut:
        cause = f"the event lies outside {recording.name}, which lasts {recording.seconds} s"
        raise row.error(cause, "Give onsets in seconds, on the recording's own clock")
    return Note(onset_s, duration_s, text)
