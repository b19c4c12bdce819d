"""Annotations, from whichever format, as a recording's events and sleep stages."""

import math
import re
from bisect import bisect_right
from collections import Counter
from dataclasses import dataclass, replace
from datetime import date, time
from functools import lru_cache
from itertools import pairwise
from pathlib import Path
from statistics import median_low

from ...common.errors import InputError
from ..names import folded, words
from ..recording import EPOCH_S, Arousal, Event, EventKind, Labels, Recording
from ..tables.dates import parse_stamp, readings
from ..tables.times import DAY_S
from .checks import check_durations, distinct_events, stages_by_epoch

_NOT_AN_EVENT = re.compile(r"^(no|non|not|arousal|desat\w*)\b")
_KINDS: tuple[tuple[re.Pattern[str], EventKind], ...] = (
    (re.compile(r"^respiratory( event)?$|^apno?ea( or)? hypopno?ea$"), "respiratory"),
    (re.compile(r"(hy|i)popn|^hyp\b|^[oc]?h$"), "hypopnea"),
    (re.compile(r"^(obstructive|central|mixed|clear ?airway)$"), "apnea"),  # As CPAP software names them.
    (re.compile(r"apn(o?e|o\b)|^[oc]a$"), "apnea"),  # MA may as well be a movement arousal.
)
_AROUSAL = re.compile(r"^(?!no |non |not )(.*\b)?(micro ?)?(arousal|rera)s?\b")
_RERA = re.compile(r"\brera|respiratory effort")
_STAGE = re.compile(
    r"(?:sleep ?stage |sleep (?=\D)|stage ?|stadium ?)?(n?(?:rem)? ?[1-4]|s[0-4]|w|wake|awake|wach|r|rem)(?: sleep)?"
)
_UNSTAGED = re.compile(r"sleep stage( unknown)?|(unknown|no) ?stage|(sleep )?(unscored|movement( time)?|mt)")
# Stages that are merged or numbered. They are left out, but end the stage before them.
_OTHER_STAGE = re.compile(r"(sleep ?)?stage ?\w+|(nrem|non rem|light|deep|sws)( sleep)?|a?sleep")
_SHORTEST_EVENT_S = 10
_MOST_LISTED = 8
_IN_SECONDS = "Give seconds from the start of the recording"


@dataclass(frozen=True, slots=True)
class Note:
    onset_s: float
    duration_s: float  # 0 if it has none. A stage then lasts until the next.
    text: str


@dataclass(frozen=True)
class Scoring:
    """What a label file holds."""

    notes: list[Note]
    covers_breathing: bool = False  # Even if it lists no event.
    span_s: tuple[float, float] | None = None  # What was scored, if the file says.
    start_date: date | None = None  # What its times count from, if not the recording's start.
    start_time: time | None = None
    warnings: tuple[str, ...] = ()


@lru_cache(maxsize=1024)
def event_kind(text: str) -> EventKind | None:
    name = words(text.partition("@@")[0])
    return None if _NOT_AN_EVENT.match(name) else next((kind for pattern, kind in _KINDS if pattern.search(name)), None)


@lru_cache(maxsize=1024)
def stage_of(text: str) -> str | None:
    """Names the stage in a text. A bare number is none, as scorers number the stages in different ways."""
    name = words(text.partition("@@")[0])
    if text == "?" or _UNSTAGED.fullmatch(name):
        return "?"
    if name.isdigit() or (found := _STAGE.fullmatch(name)) is None:
        return None
    last = found[1][-1].replace("0", "w")
    return f"N{min(int(last), 3)}" if last.isdigit() else "R" if found[1][0] == "r" else "W"


def is_wanted(text: str, recording: Recording) -> bool:
    """Tell whether a label bears on this recording. Arousals do only on a full study."""
    return bool(event_kind(text) or stage_of(text) or (recording.study and _is_arousal(text)))


def _is_arousal(text: str) -> bool:
    return not event_kind(text) and _AROUSAL.match(words(text)) is not None


def with_own_notes(recording: Recording, notes: list[Note]) -> Recording:
    """Lays a recording's own annotations on it. They are mostly remarks, which need no mention."""
    try:
        return _laid(recording, Scoring(notes), "its annotations")
    except InputError as error:  # Its signals are sound all the same.
        return replace(recording, warnings=(*recording.warnings, f"Its annotations were left out: {error.cause}"))


def stamped_at_ends(scoring: Scoring, path: Path) -> Scoring:
    """Move a CPAP machine's events to their onsets. It stamps their ends, and may give a hypopnea no duration."""
    events = [note for note in scoring.notes if event_kind(note.text)]
    notes = [note for note in scoring.notes if not event_kind(note.text)]
    for note in events:
        duration_s = note.duration_s or _SHORTEST_EVENT_S
        notes.append(Note(note.onset_s - duration_s, duration_s, note.text))
    warnings = [f"{path.name} stamps each event at its end, so each was moved back by its duration"] if events else []
    if untimed := sum(not note.duration_s for note in events):
        warnings.append(f"Events in {path.name} that have no duration were given {_SHORTEST_EVENT_S} s: {untimed:,}")
    return replace(scoring, notes=notes, warnings=(*scoring.warnings, *warnings))


def with_scoring(recording: Recording, scoring: Scoring, path: Path) -> Recording:
    shift_s, warnings = _shift(recording, scoring, path)
    notes = [Note(note.onset_s + shift_s, note.duration_s, note.text) for note in scoring.notes]
    known = [note for note in notes if event_kind(note.text) or stage_of(note.text)]
    if known and not recording.is_cut and not any(_overlaps(note, recording.seconds) for note in known):
        cause = f"all its labels lie outside {recording.name}, which lasts {recording.seconds:,} s"
        cause += f" and starts {shift_s:,.10g} s before them" if shift_s else ""
        raise InputError(path, cause, "Check that the two files belong together")
    if others := Counter(note.text for note in notes if not is_wanted(note.text, recording)):
        names = sorted({folded(text)[:40] for text in others})
        listed = ", ".join(names[:_MOST_LISTED]) + (" and more" if len(names) > _MOST_LISTED else "")
        warnings += (f"Events of other types in {path.name} were left out: {listed} ({others.total():,} in all)",)
    if not notes and not scoring.covers_breathing:
        warnings += (f"{path.name} holds no events and no stages",)
    first_s, end_s = scoring.span_s or (0, math.inf)
    moved = replace(scoring, notes=notes, span_s=(first_s + shift_s, end_s + shift_s))
    return _laid(replace(recording, warnings=recording.warnings + scoring.warnings + warnings), moved, path.name)


def clock_onset(recording: Recording, cell: str, source: object) -> float | None:
    """Turns a time of day, with or without its date, into seconds of the recording. None if it is no such time."""
    stamp = parse_stamp(cell)
    if stamp is None or stamp.clock_s is None or not stamp.has_seconds:
        return None
    start = recording.start_time
    if start is None or (start.tzinfo is None) != (stamp.zone_s is None):
        lack = "is unknown" if start is None else "has no time zone" if start.tzinfo is None else "has a time zone"
        cause = f"{cell[:40]!r} is a time of day, and the start of {recording.name} {lack}"
        raise InputError(source, cause, _IN_SECONDS)
    if recording.has_clock_change:
        raise InputError(
            source, f"{cell[:40]!r} is a time of day, and the clock changes in {recording.name}", _IN_SECONDS
        )
    offset = start.utcoffset()
    onset_s = stamp.clock_s - (stamp.zone_s or 0) - _of_day(start) + (offset.total_seconds() if offset else 0)
    if stamp.day and recording.start_date:
        return min(
            (onset_s + (day - recording.start_date).days * DAY_S for day in readings(stamp.day).values()), key=abs
        )
    if recording.seconds > DAY_S:
        cause = f"{cell[:40]!r} could be on any day of {recording.name}"
        raise InputError(source, cause, _IN_SECONDS)
    margin_s = (DAY_S - recording.seconds) / 2  # A time just before the start is not on the next day.
    return (onset_s + margin_s) % DAY_S - margin_s


def _shift(recording: Recording, scoring: Scoring, path: Path) -> tuple[float, tuple[str, ...]]:
    """How long after the recording the labels' own clock starts."""
    ours, theirs = recording.start_time, scoring.start_time
    if theirs is None or ours is None:
        return 0, ()
    if ours.tzinfo is not None:
        return 0, (f"The start of {path.name} has no time zone, and was taken to be the recording's",)
    shift_s = _of_day(theirs) - _of_day(ours)
    if scoring.start_date and recording.start_date:
        shift_s += (scoring.start_date - recording.start_date).days * DAY_S
    else:
        shift_s = (shift_s + DAY_S / 2) % DAY_S - DAY_S / 2
    note = f"{path.name} starts {abs(shift_s):,.10g} s {'after' if shift_s > 0 else 'before'} the recording"
    return shift_s, (f"{note}, and its labels were moved to match",) if abs(shift_s) >= 1 else ()


def _laid(recording: Recording, scoring: Scoring, source: str) -> Recording:
    notes, seconds = scoring.notes, recording.seconds
    breathing = [Event(note.onset_s, note.duration_s, kind) for note in notes if (kind := event_kind(note.text))]
    timed = [event for event in breathing if event.duration_s > 0]
    warnings = check_durations(timed, source)
    inside = [event for event in timed if _overlaps(event, seconds)]
    events, of_events = distinct_events(inside, source)
    stages, of_stages = stages_by_epoch(_stage_spans(notes, seconds, source), seconds, source)
    warnings += of_stages + of_events
    if untimed := len(breathing) - len(timed):
        warnings.append(f"Events in {source} that have no duration were left out: {untimed:,}")
    if outside := len(timed) - len(inside):
        warnings.append(f"Events in {source} that lie outside the recording were left out: {outside:,}")
    labels = recording.labels
    if timed or (scoring.covers_breathing and not breathing):
        if labels and labels.events and labels.events != events:
            warnings.append(f"The events in {source} take the place of the {len(labels.events):,} read before")
        first_s, end_s = scoring.span_s or (0, math.inf)
        first, end = (round(min(max(edge, 0), seconds)) for edge in (first_s, end_s))
        labels = Labels(events, first, end)
    if stages and recording.stages and stages != recording.stages:
        warnings.append(f"The stages in {source} take the place of those read before")
    stages = stages or recording.stages
    aroused = (note for note in notes if note.duration_s > 0 and _is_arousal(note.text) and _overlaps(note, seconds))
    arousals = tuple(Arousal(note.onset_s, note.duration_s, bool(_RERA.search(words(note.text)))) for note in aroused)
    recording = replace(recording, labels=labels, stages=stages, arousals=arousals or recording.arousals)
    return replace(recording, warnings=(*recording.warnings, *warnings))


def _stage_spans(notes: list[Note], seconds: int, source: str) -> list[tuple[float, float, str]]:
    """Give each stage its end. One without a duration lasts until the next, but no longer than its list's epoch."""
    is_staged = {text: stage_of(text) or _OTHER_STAGE.fullmatch(words(text)) for text in {note.text for note in notes}}
    staged = sorted({note for note in notes if is_staged[note.text]}, key=lambda note: (note.onset_s, note.text))
    onsets_s, epoch_s = [note.onset_s for note in staged], _listed_epoch_s(staged)
    spans = []
    for note in staged:
        if note.duration_s < 0:
            cause = f"the stage at {note.onset_s:,.10g} s lasts {note.duration_s:g} s"
            raise InputError(source, cause, "Give each stage's length in seconds")
        end_s = note.onset_s + note.duration_s
        if not note.duration_s:
            following = bisect_right(onsets_s, note.onset_s)
            end_s = onsets_s[following] if following < len(staged) else max(seconds, note.onset_s + 1)
            if end_s - note.onset_s > 1.5 * epoch_s:
                end_s = note.onset_s + epoch_s
        spans.append((note.onset_s, end_s, stage_of(note.text) or "?"))
    return spans


def _listed_epoch_s(staged: list[Note]) -> float:
    """Find the step of a list that has a row for every epoch. It is infinite if only the changes are listed."""
    steps_s = [b.onset_s - a.onset_s for a, b in pairwise(staged) if a.text == b.text and a.onset_s < b.onset_s]
    step_s = median_low(steps_s) if len(steps_s) > len(staged) / 3 else math.inf
    return step_s if step_s <= 2 * EPOCH_S else math.inf


def _overlaps(span: Note | Event, seconds: int) -> bool:
    return span.onset_s < seconds and (span.onset_s >= 0 or span.onset_s + span.duration_s > 0)


def _of_day(clock: time) -> float:
    return clock.hour * 3600 + clock.minute * 60 + clock.second + clock.microsecond / 1e6
