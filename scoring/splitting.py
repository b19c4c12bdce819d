"""Where the nights of a long recording lie, and each as a recording of its own."""

import math
from dataclasses import replace
from datetime import date, datetime, timedelta
from itertools import pairwise

import numpy as np

from ..common.types import Array
from ..recordings.recording import EPOCH_S, Recording, Signal
from .caveats import LONGEST_NIGHT_S
from .oximetry import runs

Span = tuple[int, int]  # The first second, and the one after the last.

_HOUR_S, _DAY_S = 3600, 86_400
_SHORTEST_NIGHT_S = 1800  # Less signal, such as a check by day, goes with a neighbour.
_ALWAYS_ONE_NIGHT_S = 14 * _HOUR_S
_DAYTIME_BREAK_S = 6 * _HOUR_S
_BREAK_WITHOUT_CLOCK_S = _HOUR_S
_SMALL_HOURS_END_S = 6 * _HOUR_S


def night_spans(recording: Recording, signal: str) -> list[Span]:
    """Finds the nights in `signal`. Every second of it lies in one, and a recording of one night gives one span."""
    if recording.seconds <= _ALWAYS_ONE_NIGHT_S or recording.spot_readings:
        return [(0, recording.seconds)]
    has_signal = _has_signal(recording, signal)
    if not has_signal.any():
        return [(0, recording.seconds)]
    time = recording.start_time
    clock_s = None if time is None else time.hour * _HOUR_S + time.minute * 60 + time.second
    spans = _split(has_signal, (0, len(has_signal)), clock_s)
    if not (recording.stages or recording.device_stages):
        return spans
    firsts = [first - first % EPOCH_S for first, _ in spans]  # So that the stages' epochs stay whole.
    limits = [*firsts[1:], recording.seconds]
    return [(first, min(end, limit)) for first, (_, end), limit in zip(firsts, spans, limits, strict=True)]


def _has_signal(recording: Recording, name: str) -> Array:
    signal = recording.signals[name]
    if name != "ppg":
        return np.isfinite(signal.held(1, recording.seconds))
    # A sensor that is put aside gives a flat wave.
    starts = np.minimum((np.arange(recording.seconds) * signal.rate_hz).astype(np.int64), len(signal.values) - 1)
    return np.fmax.reduceat(signal.values, starts) > np.fmin.reduceat(signal.values, starts)


def _split(has_signal: Array, span: Span, clock_s: int | None) -> list[Span]:
    seconds = span[0] + np.flatnonzero(has_signal[slice(*span)])
    first, end = int(seconds[0]), int(seconds[-1]) + 1
    at = _boundary(has_signal[first:end], None if clock_s is None else clock_s + first)
    if at is None:
        return [(first, end)]
    return [night for part in pairwise((first, first + at, end)) for night in _split(has_signal, part, clock_s)]


def _boundary(has_signal: Array, clock_s: int | None) -> int | None:
    """Finds a second that lies between two nights, in a stretch that begins and ends with signal."""
    length = len(has_signal)
    if length <= _ALWAYS_ONE_NIGHT_S:
        return None
    gaps = runs(~has_signal)
    gaps = gaps[_divides(has_signal, gaps[:, 0])]
    break_s, break_at = max(((end - first, first) for first, end in gaps.tolist()), default=(0, 0))
    if break_s >= _DAYTIME_BREAK_S:
        return break_at
    if length <= LONGEST_NIGHT_S:
        return None
    if clock_s is not None:
        cuts = np.arange((_DAY_S // 2 - clock_s) % _DAY_S, length, _DAY_S)
        has_signal = has_signal & ((clock_s + np.arange(length)) % _DAY_S < _SMALL_HOURS_END_S)
    elif break_s >= _BREAK_WITHOUT_CLOCK_S:
        return break_at
    else:
        cuts = np.arange(_DAY_S, length - _DAYTIME_BREAK_S + 1, _DAY_S)
    cuts = cuts[_divides(has_signal, cuts)]
    return int(cuts[0]) if len(cuts) else None


def _divides(has_signal: Array, seconds: Array) -> Array:
    """Tells which of `seconds` have enough signal for a night on either side."""
    before = np.cumsum(has_signal, dtype=np.int32)
    return np.minimum(before[seconds], before[-1] - before[seconds]) >= _SHORTEST_NIGHT_S


def cut(recording: Recording, span: Span) -> Recording:
    """Takes a part of a recording, with its times counted from its own start."""
    first, end = span
    if span == (0, recording.seconds):
        return recording
    if labels := recording.labels:
        events = (replace(e, onset_s=e.onset_s - first) for e in labels.events if first <= e.onset_s < end)
        labels = replace(labels, events=tuple(events), start_s=labels.start_s - first, end_s=labels.end_s - first)
    day, time = recording.start_date, recording.start_time
    if time is not None:
        start = datetime.combine(day or date.min, time) + timedelta(seconds=first)
        day, time = day and start.date(), start.timetz()
    elif day is not None:
        day += timedelta(seconds=first)
    epochs = slice(first // EPOCH_S, math.ceil(end / EPOCH_S))
    return replace(
        recording,
        signals={name: _part(signal, span) for name, signal in recording.signals.items()},
        labels=labels,
        stages=recording.stages[epochs],
        device_stages=recording.device_stages[epochs],
        set_aside=tuple(
            replace(each, start_s=max(each.start_s, first) - first, end_s=min(each.end_s, end) - first)
            for each in recording.set_aside
            if each.start_s < end and each.end_s > first
        ),
        first_time_s=recording.first_time_s + first,
        start_date=day,
        start_time=time,
    )


def _part(signal: Signal, span: Span) -> Signal:
    first, end = span
    start = math.ceil(first * signal.rate_hz - 1e-6)
    return Signal(signal.values[start : start + math.floor((end - first) * signal.rate_hz + 1e-6)], signal.rate_hz)
