"""Judges SpO2 before every figure and model. `docs/quality.md` states the rules."""

import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..common.types import Array
from ..models.frontends.ppg_counts import usable_seconds
from ..models.frontends.spo2_artefacts import (
    LONGEST_SLIP_S,
    SLIP_FALL,
    SLIP_WITHIN_S,
    STUCK_S,
    deep_slips,
    highest_before,
    run_edges,
)
from ..recordings.recording import LOWEST_VALID_SPO2, Recording, SetAside, Signal
from .oximetry import SCALING_NOISE, each_second, runs

STUCK, SLIP, PLACEHOLDER = "a stuck value", "a slipping probe", "the device's placeholder"

_COARSEST_STEP_S = 4.2  # Of readings that can show a slip or jitter.
_FEWEST_STUCK_READINGS = 180  # Readings a minute apart miss the brief changes that would end a run.

_HIGHEST_PLACEHOLDER = 70
_PLACEHOLDER_JUMP = 10

# A shallower slip is told by its steep return. Each kind is its least depth in hundredths, and most seconds.
_SHORT_SLIP_S = 12
_SLIP_KINDS = ((800, 5), (1000, _SHORT_SLIP_S), (1500, 60))
_STEEP, _STEEP_S = 1200, 3  # 4 points a second.
_STEEP_SHARE = 0.7  # Of a slip's depth, if that is less.
_BACK = 300
_COARSE_STEP, _MOST_COARSE_STEPS_AN_HOUR = 350, 3
_TIMES_A_COARSE_STEP, _IF_LONG = 3, 1.5  # A slip's least size among such steps, and a further factor.

_FEWEST_LEVELS, _FEWEST_AT_A_LEVEL = 3, 10
_LEAST_FOCUS = 0.7  # Of fractions, as angles: 1 if all are the same, and 0 if they are spread evenly.
_LARGEST_OFFSET = 0.45

_JITTER_SHARE = 0.08
_JITTER_POINTS = 2
_JITTER_AROUND = 450  # Readings to each side, among which the share is taken.
_FINE_STEP_S = 3  # Readings closer than this get a median of five, and others of three.

QUALITY_RULE = (
    f"No signal are: one value held for {STUCK_S // 60} minutes or more; a slipping probe, which is a fall of "
    f"{SLIP_FALL // 100} points within {SLIP_WITHIN_S} s that is over in {LONGEST_SLIP_S} s, or a brief one of "
    f"{_SLIP_KINDS[0][0] // 100} or more that leaves and returns at once; and a placeholder, which is one low value "
    "that the signal only jumps to and from. Whole percentages that were stored inexactly are rounded. Where readings "
    f"jitter, a running median moves them by up to {_JITTER_POINTS} points"
)


def judged(recording: Recording) -> Recording:
    """The night with NaN for whatever is no measurement, and `set_aside` saying why. A second call changes nothing."""
    if "spo2" not in recording.signals or recording.spo2.judged_from:
        return recording
    spo2, repairs = recording.spo2, recording.repairs
    signal = Signal(spo2.values, spo2.rate_hz, judged_from=recording.fingerprint())
    set_aside = list(recording.set_aside)

    if (offset := _offset_from_whole(_readings(signal))) is not None:
        whole = signal.values - np.float32(offset)
        signal = replace(signal, values=np.rint(whole, out=whole).clip(LOWEST_VALID_SPO2, 100, out=whole))
        if abs(offset) > SCALING_NOISE:
            side = "low" if offset < 0 else "high"
            repairs += (f"SpO2 is in whole percentages stored about {abs(offset):.1f} {side}, so it was rounded",)

    for reason, find in ((PLACEHOLDER, _placeholders), (STUCK, _stuck), (SLIP, _slips)):
        if (found := find(signal)).any():
            signal = _overwritten(signal, found, np.full(len(found), np.nan))
            set_aside += [SetAside(first, end, reason) for first, end in (runs(found) * _step_s(signal)).tolist()]

    if (jitter := _jitter(signal)) is not None:
        signal = _overwritten(signal, *jitter)
        repairs += (
            f"SpO2 jitters from one reading to the next in {jitter[0].mean():.0%} of the time, and was steadied",
        )

    spots = np.array(recording.spot_readings)
    return replace(
        recording,
        signals=recording.signals | {"spo2": signal},
        set_aside=tuple(sorted(set_aside, key=lambda each: each.start_s)),
        spot_readings=tuple(spots[~_is_placeholder(spots)].tolist()),
        repairs=repairs,
        steadied_share=0.0 if jitter is None else float(jitter[0].mean()),
    )


def through_slips(recording: Recording, percent: Array) -> Array:
    """A value for each second, with the last one held through each short slip, which would cut a real dip in two."""
    filled = percent.copy()
    for each in recording.set_aside:
        first, end = math.ceil(each.start_s - 1e-6), math.ceil(each.end_s - 1e-6)
        if each.reason == SLIP and first > 0 and end - first <= _SHORT_SLIP_S:
            filled[first:end] = filled[first - 1]
    return filled


def has_signal(recording: Recording, name: str) -> Array:
    """Tell for each second whether a signal can be used. A pulse wave must also hold a pulse."""
    signal = recording.signals[name]
    if name == "ppg":
        return usable_seconds(signal, recording.seconds)
    return np.isfinite(each_second(signal, recording.seconds))


def where_usable(probabilities: Mapping[str, Array], usable: Array) -> dict[str, Array]:
    """Put NaN in each second that is not usable: a model may bridge a short gap, but says nothing of it."""
    return {output: np.where(usable, column, np.nan) for output, column in probabilities.items()}


def _step_s(signal: Signal) -> float:
    return max(1.0, 1 / signal.rate_hz)


def _readings(signal: Signal, phase_s: float = 0) -> Array:
    """The signal's own values or, of a faster one, a value a second."""
    if signal.rate_hz <= 1:
        return signal.values
    seconds = np.arange(math.ceil(signal.duration_s - 1e-6)) + phase_s
    return signal.values.take((seconds * signal.rate_hz + 1e-6).astype(np.int64), mode="clip")


def _overwritten(signal: Signal, where: Array, readings: Array) -> Signal:
    """A copy, with the samples of some readings replaced."""
    edges = np.ceil(np.arange(len(where) + 1) * max(signal.rate_hz, 1) - 1e-6).astype(np.int64)
    edges[-1] = len(signal.values)
    counts, values = np.diff(edges), signal.values.copy()
    values[where.repeat(counts)] = readings[where].astype(values.dtype).repeat(counts[where])
    return replace(signal, values=values)


def _offset_from_whole(readings: Array) -> float | None:
    """How far whole percentages were stored from their true values. None if they are exact, or truly finer."""
    valid = readings[np.isfinite(readings)]
    furthest = np.abs(valid - np.rint(valid)).max(initial=0)
    if furthest <= SCALING_NOISE / 2:
        return 0.0 if furthest else None
    turns = np.float32(2 * np.pi) * (valid % 1)
    across, along = np.sin(turns), np.cos(turns)
    offset = math.atan2(across.mean(), along.mean()) / (2 * math.pi)
    # Level by level, as a finer signal may well rest near one value for most of a night.
    levels = np.rint(valid - offset).astype(np.intp)
    counts, sums = np.bincount(levels), np.hypot(np.bincount(levels, across), np.bincount(levels, along))
    focus = sums[counts >= _FEWEST_AT_A_LEVEL] / counts[counts >= _FEWEST_AT_A_LEVEL]
    are_levels = len(focus) >= _FEWEST_LEVELS and np.median(focus) >= _LEAST_FOCUS
    are_in_line = math.hypot(across.mean(), along.mean()) >= _LEAST_FOCUS**2
    return offset if are_levels and are_in_line and abs(offset) <= _LARGEST_OFFSET else None


def _placeholders(signal: Signal) -> Array:
    return _is_placeholder(_readings(signal))


def _is_placeholder(readings: Array) -> Array:
    """The lowest value, if the signal jumps to it and from it, and it is the end of the scale or recurs alone."""
    valid = readings[np.isfinite(readings)]
    lowest = valid.min(initial=100)
    if lowest <= _HIGHEST_PLACEHOLDER:
        is_lowest = valid == lowest
        jumps = np.abs(np.diff(valid))[is_lowest[1:] != is_lowest[:-1]]
        if lowest <= LOWEST_VALID_SPO2 + SCALING_NOISE:
            is_code = 2 * (jumps < _PLACEHOLDER_JUMP).sum() <= len(jumps)
        else:
            is_code = len(runs(is_lowest)) > 2 and valid[~is_lowest].min() - lowest >= 2 * _PLACEHOLDER_JUMP
        if is_code:
            return np.asarray(readings == lowest)
    return np.zeros(len(readings), bool)


def _stuck(signal: Signal) -> Array:
    readings = _readings(signal)
    is_valid = np.isfinite(readings)
    lengths = np.diff(run_edges(readings[is_valid]))
    is_stuck = np.zeros(len(readings), bool)
    is_stuck[is_valid] = (lengths >= max(STUCK_S / _step_s(signal), _FEWEST_STUCK_READINGS)).repeat(lengths)
    return is_stuck


def _slips(signal: Signal) -> Array:
    readings, step_s = _readings(signal), _step_s(signal)
    is_slip = np.zeros(len(readings), bool)
    if step_s > _COARSEST_STEP_S:
        return is_slip
    if signal.rate_hz > 1:  # A slip that fills half a second reaches its median.
        readings = np.fmin(readings, _readings(signal, 0.5))
    shown = (np.arange(math.ceil(len(readings) * step_s - 1e-3)) / step_s + 1e-6).astype(np.int64)
    shown = shown[np.isfinite(readings[shown])]  # The reading in each valid second, as a detector gets them.
    values = np.rint(readings[shown] * 100).astype(np.int16)
    deep = [(first, end) for first, end in deep_slips(values) if end - first < LONGEST_SLIP_S]
    for first, end in deep + _steep_slips(values):
        is_slip[shown[first:end]] = True
    return is_slip


def _steep_slips(values: Array) -> list[tuple[int, int]]:
    """Falls that leave and return at once. If the oximeter shows other falls as steps too, only those far larger."""
    before = highest_before(values, _STEEP_S)
    falls = np.append(0, values[:-1] - values[1:])
    found: list[tuple[int, int, float]] = []
    end = 0
    for second in np.flatnonzero(before - values >= _STEEP_SHARE * _SLIP_KINDS[0][0]).tolist():
        if second < end:
            continue
        first, level = second, int(before[second])
        while values[first - 1] < level - _BACK:
            first -= 1
        ahead: list[int] = values[first : first + _SLIP_KINDS[-1][1] + 1].tolist()
        if not (length := _until_return(ahead, level)):
            continue
        slip = ahead[:length]
        depth, fall, rise = level - min(slip), level - min(slip[:_STEEP_S]), ahead[length] - min(slip[-_STEEP_S:])
        fits = any(depth >= least and length <= most for least, most in _SLIP_KINDS)
        if fits and min(fall, rise) >= min(_STEEP, _STEEP_SHARE * depth):
            end = first + length
            found.append((first, end, max(fall, rise) if length <= _SHORT_SLIP_S else min(fall, rise) / _IF_LONG))
            falls[first:end] = 0
    steps = falls[falls >= _COARSE_STEP]
    if len(steps) <= max(len(found) / 2, _MOST_COARSE_STEPS_AN_HOUR * max(1, len(values) / 3600)):
        return [(first, end) for first, end, _ in found]
    least = _TIMES_A_COARSE_STEP * np.median(steps)
    return [(first, end) for first, end, size in found if size >= least]


def _until_return(values: list[int], level: int) -> int:
    """How many values pass before SpO2 is back at the level, or has leapt to wherever it went meanwhile. 0 if never."""
    for count in range(1, len(values)):
        value = values[count]
        if value >= level - _BACK:
            return count
        has_leapt = value - values[max(0, count - _STEEP_S)] >= max(_SLIP_KINDS[0][0], level - value)
        if has_leapt and count + 1 < len(values) and values[count + 1] - value < _BACK:
            return count
    return 0


def _jitter(signal: Signal) -> tuple[Array, Array] | None:
    """Which readings lie among jitter, and each reading steadied. None if there is no jitter."""
    readings = _readings(signal)
    lengths = np.diff(run_edges(readings[np.isfinite(readings)]))
    repeats = max(1, int(np.quantile(lengths, 0.25)))  # A file may repeat what its oximeter gave less often.
    step_s, own = repeats * _step_s(signal), readings[::repeats]
    if step_s > _COARSEST_STEP_S or len(own) < _JITTER_AROUND // 2:
        return None
    # Jitter turns straight back, where a real change more often goes on.
    steps = np.diff(own, prepend=own[0], append=own[-1])
    signs = (steps >= 0.5).astype(np.int8) - (steps <= -0.5)
    is_small = np.abs(steps) <= 2 * _JITTER_POINTS
    turns = np.minimum(-signs[:-1] * signs[1:], is_small[:-1] & is_small[1:])
    is_jittery = (_sums_around(turns) > _JITTER_SHARE * _sums_around(np.isfinite(own))) & np.isfinite(own)
    if not is_jittery.any():
        return None
    reach = 2 if step_s < _FINE_STEP_S else 1
    medians = _running_median(_running_median(own, reach), reach)  # Once leaves half of a zigzag.
    steadied = medians.clip(own - _JITTER_POINTS, own + _JITTER_POINTS).repeat(repeats)[: len(readings)]
    return is_jittery.repeat(repeats)[: len(readings)] & np.isfinite(readings), steadied


def _running_median(readings: Array, reach: int) -> Array:
    around = sliding_window_view(np.pad(readings, reach, mode="edge"), 2 * reach + 1)
    medians = np.sort(np.where(np.isnan(around), readings[:, None], around))[:, reach]
    return np.where(np.isnan(readings), readings, medians)


def _sums_around(counts: Array) -> Array:
    so_far = np.pad(np.cumsum(counts, dtype=np.int32), (1, 0))
    so_far = np.pad(so_far, _JITTER_AROUND, mode="edge")
    return np.asarray(so_far[2 * _JITTER_AROUND + 1 :] - so_far[: len(counts)])
