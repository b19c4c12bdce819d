"""Labels in Luna's `.annot` files, and its `.eannot` files of one label an epoch."""

import math
import re
from pathlib import Path

from ...common.errors import InputError
from ..recording import EPOCH_S, Recording
from ..tables.dates import parse_stamp
from ..tables.text import number, read_text
from .event_table import limited
from .hypnogram import one_label_a_row
from .notes import Note, Scoring, clock_onset, event_kind

_CURE = "Give rows of class, instance, channel, start, stop and meta"
_UNTIL_NEXT = "..."
_EPOCH = re.compile(r"e:(?:(\d{1,4}):(?:(\d{1,4}):)?)?(\d{1,9})", re.ASCII)
_DATED = re.compile(r"(\d+[-/]\w+[-/]\d+)[- ](\d+[:.]\d+[:.][\d.]+)")


def is_luna(text: str) -> bool:
    return re.search(r"^class\s+(instance|start)\s", text, re.MULTILINE) is not None


def read_annot(path: Path, recording: Recording) -> Scoring:
    rows, covers_breathing = [], False
    for line, text in limited(path, enumerate(read_text(path, "a Luna .annot file").split("\n"), 1)):
        cells = [cell.strip() for cell in text.strip().split("\t")] if "\t" in text.strip() else text.split()
        if text.startswith("#"):  # It declares a class, which may then have no rows.
            covers_breathing |= event_kind(text[1:].partition("|")[0]) is not None
        elif cells and cells[0] != "class":
            if len(cells) in (1, 2, 5):
                raise InputError(f"{path}, line {line}", f"the row has {len(cells)} columns, not 3, 4 or 6", _CURE)
            start, stop = cells[3:5] if len(cells) > 5 else cells[-2:]
            source = f"{path}, line {line}"
            rows.append((source, cells[0], _seconds(source, start, recording), start, stop))
    notes = []
    for at, (source, name, onset_s, start, stop) in enumerate(rows):
        if stop == _UNTIL_NEXT:
            end_s = rows[at + 1][2] if at + 1 < len(rows) else max(onset_s, recording.seconds)
        elif stop.startswith("+"):
            end_s = onset_s + _seconds(source, stop[1:], recording)
        else:
            end_s = _seconds(source, start if stop == "." else stop, recording, is_end=True)
        if end_s < onset_s:
            raise InputError(source, f"it stops at {stop[:40]}, before its start at {start[:40]}", "Mend the row")
        notes.append(Note(onset_s, round(end_s - onset_s, 6), name))
    return Scoring(notes, covers_breathing)


def read_eannot(path: Path, recording: Recording) -> Scoring:
    lines = limited(path, read_text(path, "a Luna .eannot file").split("\n"))
    return one_label_a_row(path, [line.strip() for line in lines if not line.startswith("#")], recording)


def _seconds(source: str, cell: str, recording: Recording, *, is_end: bool = False) -> float:
    if epoch := _EPOCH.fullmatch(cell):
        length_s = int(epoch[1] or EPOCH_S)
        return (int(epoch[3]) - 1) * int(epoch[2] or length_s) + length_s * is_end
    if cell.startswith("0+") and (elapsed := parse_stamp(cell[2:])) and elapsed.clock_s is not None:
        return elapsed.clock_s
    seconds = number(cell) if cell.count(".") < 2 else None
    if seconds is None:
        dated = _DATED.fullmatch(cell)
        seconds = clock_onset(recording, f"{dated[1]} {dated[2]}" if dated else cell, source)
    if seconds is None or math.isnan(seconds):
        raise InputError(source, f"{cell[:40]!r} is not a time", "Give seconds, hh:mm:ss or an epoch, as e:1")
    return seconds
