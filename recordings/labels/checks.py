"""Labelled spans as distinct events and as epochs, with a warning for whatever that changes."""

import math
from itertools import pairwise
from statistics import median

import numpy as np

from ...common.errors import InputError
from ...common.types import Array
from ..recording import EPOCH_S, LONGEST_S, Event

MOST_EVENTS = LONGEST_S // 10  # An event lasts 10 s or more.

_STAGES = ("?", "W", "N1", "N2", "N3", "R")
_LONG_EVENT_S, _LONGEST_EVENT_S = 600, 3600
_SAME_EVENT = 0.5  # Intersection over union.
_IN_SECONDS = "Give each duration in seconds"


def check_durations(events: list[Event], source: object) -> list[str]:
    """Refuse events that cannot be breathing events, as when their unit is not the second."""
    if len(events) > MOST_EVENTS:
        cause = f"it has {len(events):,} events, and the limit is {MOST_EVENTS:,}"
        raise InputError(source, cause, "Give the labels of one recording")
    if not events or _are_runs_of_epochs(events):
        return []
    usual_s = median(event.duration_s for event in events)
    if not 1 <= usual_s <= _LONG_EVENT_S:
        unit = "minutes" if usual_s < 1 else "milliseconds or samples, or times of their ends"
        raise InputError(source, f"its events last {usual_s:,g} s at the median, so these may be {unit}", _IN_SECONDS)
    longest = max(events, key=lambda event: event.duration_s)
    cause = f"the event at {longest.onset_s:,.10g} s lasts {longest.duration_s:,.10g} s"
    if longest.duration_s > _LONGEST_EVENT_S:
        raise InputError(source, f"{cause}, which no apnea or hypopnea does", _IN_SECONDS)
    return [f"In {source}, {cause}, and was kept"] if longest.duration_s > _LONG_EVENT_S else []


def distinct_events(events: list[Event], source: str) -> tuple[tuple[Event, ...], list[str]]:
    """Count an event once, though it is listed twice or marked on two channels. An apnea outranks a hypopnea."""
    kept: list[Event] = []
    for event in sorted(set(events), key=lambda event: (event.onset_s, event.duration_s, event.kind)):
        if kept and _is_same(kept[-1], event):
            kept[-1] = min(kept[-1], event, key=lambda each: each.kind)
        else:
            kept.append(event)
    warnings = []
    if repeats := len(events) - len(kept):
        warnings.append(f"Events in {source} that repeat another were left out: {repeats:,}")
    if overlaps := sum(_end(first) - second.onset_s >= 1 for first, second in pairwise(kept)):
        warnings.append(f"Events in {source} that begin inside another were kept: {overlaps:,}")
    return tuple(kept), warnings


def stages_by_epoch(
    spans: list[tuple[float, float, str]], seconds: int, source: str
) -> tuple[tuple[str, ...], list[str]]:
    """Give each epoch the stage that fills most of it, from spans of onset, end and stage."""
    spans = [span for span in spans if span[2] != "?"]
    if not spans:
        return (), []
    length_s = math.ceil(seconds / EPOCH_S) * EPOCH_S
    edges, codes = np.array([span[:2] for span in spans]), np.array([_STAGES.index(span[2]) for span in spans])
    inside = np.clip(edges, 0, length_s)
    whole = np.ceil(inside - 0.5).astype(np.int64)
    covered = np.array([_covered(whole[codes == code], length_s) for code in range(len(_STAGES))])
    is_disputed = covered.sum(0) > 1
    if is_disputed.sum() > covered.any(0).sum() / 2:
        cure = "Give one scoring, with its durations in seconds"
        raise InputError(source, "most of its time has two sleep stages at once", cure)
    by_second = np.where(is_disputed, 0, covered.argmax(0)).reshape(-1, EPOCH_S)
    # The stage at the middle breaks a tie.
    votes = [2 * (by_second == code).sum(1) + (by_second[:, EPOCH_S // 2] == code) for code in range(len(_STAGES))]
    chosen = np.argmax(votes, 0)
    moved_s = ((by_second != chosen[:, None]) & (by_second > 0)).ravel()[: seconds // EPOCH_S * EPOCH_S].sum()
    lost_s = {
        "that lie outside the recording were left out": (np.diff(edges) - np.diff(inside)).sum(),
        "that contradict each other were left out": is_disputed.sum(),
        f"that fill the lesser part of a {EPOCH_S} s epoch gave way to the rest of it": moved_s,
    }
    warnings = [f"Stages in {source} {fate}: {lost:,.0f} s" for fate, lost in lost_s.items() if lost >= 1]
    return tuple(_STAGES[code] for code in chosen) if chosen.any() else (), warnings


def _covered(spans: Array, seconds: int) -> Array:
    opened, closed = (np.bincount(edge, minlength=seconds + 1) for edge in spans.T)
    return np.cumsum(opened - closed)[:seconds] > 0


def _are_runs_of_epochs(events: list[Event]) -> bool:
    """Tell labels by epoch or by minute, whose runs may last for hours, from whole seconds in milliseconds."""
    first_s = events[0].onset_s
    return (
        all(round(event.onset_s - first_s, 1) % EPOCH_S == event.duration_s % EPOCH_S == 0 for event in events)
        and any(event.kind == "respiratory" or event.duration_s % 1000 for event in events)
        and all(_end(first) < second.onset_s + 1 for first, second in pairwise(events))
    )


def _is_same(first: Event, second: Event) -> bool:
    ends = _end(first), _end(second)
    return min(ends) - second.onset_s >= _SAME_EVENT * (max(ends) - first.onset_s)


def _end(event: Event) -> float:
    return event.onset_s + event.duration_s
