"""Labels in a WFDB annotation file. wfdb's own reader never returns from some notes that start with "## "."""

import math
import re
from contextlib import suppress
from itertools import groupby
from pathlib import Path

import numpy as np

from ...common.errors import InputError
from ...common.files import read_bytes
from ...common.types import Array
from ..formats.wfdb_header import SUFFIX, read_header
from ..limits import LARGEST_WHOLE, MOST_NOTES
from ..recording import EPOCH_S
from .notes import Note, Scoring

_NORMAL, _APNEA_MINUTE, _OPEN, _CLOSE = 1, 8, 39, 40  # The symbols N, A, ( and ).
_SKIP, _TEXT = 59, 63
_BEATS = frozenset((*range(1, 14), 25, 30, 34, 35, 38, 41))  # Of any kind, but not artefacts.
# slpdb gives each epoch its stage and then its events.
_EPOCH = re.compile(r"([WR1-4]|MT?)((?: [A-Z]+)*)")
_EPOCH_EVENTS = dict.fromkeys(("H", "HA"), "hypopnea") | dict.fromkeys(("OA", "X", "CA", "CAA"), "apnea")

_Mark = tuple[int, int, str]  # Its sample, code and text.


def read_wfdb_scoring(path: Path) -> Scoring:
    marks = _marks(path)
    rate_hz = _rate_hz(path, marks)
    marks = [mark for mark in marks if mark[1] and not mark[2].startswith("## ")]
    steps_s = np.diff([sample for sample, _, _ in marks]) / rate_hz
    if len(marks) > 1 and {code for _, code, _ in marks} <= {_NORMAL, _APNEA_MINUTE}:
        is_minute = abs(steps_s - 60) < 0.1
        if is_minute.all():
            return _minutes(path, marks, rate_hz)
        if is_minute.mean() >= 0.5:
            cause = f"it labels minutes, but skips or repeats one after {marks[is_minute.argmin()][0] / rate_hz:,.0f} s"
            raise InputError(path, cause, "Label every minute once")
    notes = []
    opened: dict[str, float] = {}
    for sample, code, text in marks:
        at_s, name = sample / rate_hz, text.strip("()")
        if text.startswith("(") or code == _OPEN:
            if name in opened:
                notes.append(Note(opened[name], 0, name))
            opened[name] = at_s
        elif (text.endswith(")") and "(" not in text) or code == _CLOSE:
            name = name or next(reversed(opened), "")
            onset_s = opened.pop(name, at_s)
            notes.append(Note(onset_s, at_s - onset_s, name))
        else:
            notes += epoch_notes(at_s, text) or [Note(at_s, 0, text or "marks without a text")]
    notes += [Note(onset_s, 0, name) for name, onset_s in opened.items()]
    return Scoring(sorted(notes, key=lambda note: note.onset_s))


def epoch_notes(at_s: float, text: str) -> list[Note]:
    """The stage and the events of one of slpdb's epochs. Empty for any other text."""
    if (epoch := _EPOCH.fullmatch(text)) is None:
        return []
    kinds = {_EPOCH_EVENTS[event] for event in epoch[2].split() if event in _EPOCH_EVENTS}
    stage = Note(at_s, 0, "?" if epoch[1][0] == "M" else f"stage {epoch[1]}")
    return [stage, *(Note(at_s, EPOCH_S, kind) for kind in sorted(kinds)[:1])]


def read_beats(path: Path) -> Array:
    """The time of each heartbeat, in seconds."""
    marks = _marks(path)
    return np.array([sample for sample, code, _ in marks if code in _BEATS]) / _rate_hz(path, marks)


def _minutes(path: Path, marks: list[_Mark], rate_hz: float) -> Scoring:
    """Joins Apnea-ECG's minutes, each marked A or N, into runs."""
    runs = [[sample for sample, _, _ in run] for code, run in groupby(marks, lambda mark: mark[1]) if code != _NORMAL]
    notes = [Note(run[0] / rate_hz, 60 * len(run), "respiratory") for run in runs]
    warning = f"{path.name} labels whole minutes, so each run of them counts as one event"
    return Scoring(notes, True, (marks[0][0] / rate_hz, marks[-1][0] / rate_hz + 60), warnings=(warning,))


def _marks(path: Path) -> list[_Mark]:
    """Parses the file's words, each with a code in its upper six bits, and a step in time or a length in the rest."""
    content = read_bytes(path, "a WFDB annotation file", LARGEST_WHOLE)
    marks: list[_Mark] = []
    sample = at = 0
    while at + 2 <= len(content) and len(marks) <= MOST_NOTES:
        code, value = divmod(int.from_bytes(content[at : at + 2], "little"), 1024)
        at += 2
        if code == value == 0:
            if any(content[at:]):
                break
            return marks
        if code == _SKIP:
            sample += int.from_bytes(content[at + 2 : at + 4] + content[at : at + 2], "little", signed=True)
            at += 4
        elif code == _TEXT and marks:
            marks[-1] = (*marks[-1][:2], content[at : at + value].decode(errors="replace").strip("\0 "))
            at += value + value % 2
        elif code < _SKIP:
            sample += value
            marks.append((sample, code, ""))
    if len(marks) > MOST_NOTES:
        raise InputError(path, f"it has more than {MOST_NOTES:,} annotations", "Give the labels of one recording")
    cure = "Give whole NSRR XML, EDF+ or WFDB annotations, a Luna .annot, or a table of events"
    raise InputError(path, "this is not a label file that somnedge knows, or it is cut short", cure)


def _rate_hz(path: Path, marks: list[_Mark]) -> float:
    for _, _, text in marks[:1]:
        with suppress(ValueError):
            if text.startswith("## time resolution:") and 1e-6 < (rate_hz := float(text.partition(":")[2])) < math.inf:
                return rate_hz
    if not (header := path.with_suffix(SUFFIX)).is_file():
        cause = "as WFDB annotations, it counts samples without saying how many make a second"
        raise InputError(path, cause, f"Put {header.name} beside it")
    return read_header(header).frame_hz
