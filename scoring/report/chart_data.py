"""What the report's script draws. A new signal is one more trace, and a new kind of event one more lane."""

import base64
import math
from datetime import UTC, date, datetime
from typing import Any

import numpy as np

from ...common.types import Array
from ...recordings.recording import EPOCH_S
from ..events import AROUSAL, BREATHING, WAKE
from ..measures import shows_dips
from ..oximetry import LOW_PERCENT, each_second, runs
from ..tasks.base import Findings, Task
from ..tasks.hypnogram import STAGE_NAMES
from ..wording import counted, duration, printable

_NO_VALUE = 0xFFFF
_CLOSE_UP_S = 600
_POINTS_AN_EVENT = 3
_MOST_STRIPS = 14
_STRIP_HOURS = (1, 2, 4, 6, 12, 24)


def chart_data(task: Task, night: Findings) -> dict[str, Any]:
    day, time = night.recording.start_date, night.recording.start_time
    # The recording's clock is passed as UTC, so that the reader's own zone cannot shift it.
    start = None if time is None else datetime.combine(day or date(1970, 1, 1), time, UTC).timestamp()
    return {
        "seconds": len(night.spo2),
        "clock": None if start is None else math.floor(start),
        "hasDate": day is not None,
        "noValue": _NO_VALUE,
        "gaps": night.gaps.tolist(),
        "traces": _traces(task, night),
        "lanes": _lanes(night),
        "closeUp": _busiest(night) if task.counts_events else None,
        "strips": _strips(night) if task.counts_events else [],
    }


def _traces(task: Task, night: Findings) -> list[dict[str, Any]]:
    """Each has a range that it always shows, and that grows in steps to hold its values."""
    summary, percent = night.summary, night.spo2
    if night.recording.spot_readings:  # They count for no time, but can be seen.
        percent = each_second(night.recording.spo2, len(percent))
    spo2 = _trace("spo2", "SpO2", "%", percent, 100, (85, 100, 5), 170)
    spo2["guide"] = LOW_PERCENT
    curves = []
    for output in (each for each in task.curves if each in night.probabilities):
        is_event = output == "apnea" and task.counts_events
        if not is_event or summary["events"] is not None:
            key, name = "model" if output == "apnea" else output, "Event" if is_event else output.capitalize()
            values, height = night.probabilities[output], 46 if task.counts_events else 110
            curves.append(_trace(key, f"{name} probability", "", values, 256, (0, 1, 1), height))
    traces = [*curves, *_hypnograms(night)]
    if task.counts_events:
        traces.insert(0, spo2)
    elif summary["spo2_valid_s"]:
        traces.append(spo2 | {"height": 110, "gaps": runs(np.isnan(night.spo2)).tolist()})
    if (pulse := night.recording.pulse) is not None and np.isfinite(pulse.values).any():
        traces.append(_trace("pulse", "Pulse", "/min", each_second(pulse, len(night.spo2)), 1, (60, 80, 20), 60))
    return traces


def _hypnograms(night: Findings) -> list[dict[str, Any]]:
    names = {
        None: ("stages", "Stages by the model"),
        "reference_sleep": ("reference", "Reference stages"),
        "device_sleep": ("device", "Stages by the board"),
    }
    nights, traces = night.summary.get("nights", [night.summary]), []
    for source, (key, name) in names.items():
        by_start = {each.get("start_s", 0): each.get(source) if source else each for each in nights}
        if staged := {start: sleep for start, sleep in by_start.items() if sleep and "hypnogram" in sleep}:
            traces.append(_hypnogram(key, name, staged, len(night.spo2)))
    return traces


def _hypnogram(key: str, name: str, by_start: dict[int, dict[str, Any]], seconds: int) -> dict[str, Any]:
    """As sleep laboratories draw it: wake on top, then REM, then ever deeper sleep."""
    wake, *others, rem = next(iter(by_start.values()))["stage_s"]
    levels = [*reversed(others), rem, wake]
    values = np.full(seconds, np.nan)
    for start, sleep in by_start.items():
        heights = [np.nan if stage is None else levels.index(stage) for stage in sleep["hypnogram"]]
        by_second = np.repeat(heights, EPOCH_S)[: seconds - start]
        values[start : start + len(by_second)] = by_second
    return _trace(key, name, "", values, 1, (0, len(levels) - 1, 1), 24 * (len(levels) - 1)) | {
        "levels": [STAGE_NAMES[level] for level in levels],
        "gaps": runs(np.isnan(values)).tolist(),
    }


def _trace(
    key: str, name: str, unit: str, values: Array, scale: int, shown: tuple[int, int, int], height: int
) -> dict[str, Any]:
    packed = np.nan_to_num(np.rint(values * scale), nan=_NO_VALUE).astype("<u2").tobytes()
    encoded = base64.b64encode(packed).decode()
    return {"key": key, "name": name, "unit": unit, "scale": scale, "range": shown, "height": height, "data": encoded}


def _lanes(night: Findings) -> list[dict[str, Any]]:
    """A span is its start, its end, and what to say of it."""
    lanes: list[dict[str, Any]] = []
    if night.summary["odi3"] is not None:
        dips = [
            (dip.onset_s, dip.onset_s + dip.duration_s, f"Dip from {dip.baseline:.3g} to {dip.lowest:.3g}%")
            for dip in night.desaturations
        ]
        lanes.append({"key": "dips", "name": "Dips", "spans": dips, "unscored": runs(np.isnan(night.spo2)).tolist()})
    if night.summary["events"] is not None:
        events = [
            (e.onset_s, e.onset_s + e.duration_s, f"Model event, {e.duration_s} s") for e in night.events_of(BREATHING)
        ]
        lanes.append({"key": "model", "name": "Model", "spans": events})
    for kind, output in ((AROUSAL, "arousal"), (WAKE, "sleep")):
        if output in night.probabilities:
            name, unanswered = kind.capitalize(), runs(np.isnan(night.probabilities[output])).tolist()
            spans = [(e.onset_s, e.onset_s + e.duration_s, f"{name}, {e.duration_s} s") for e in night.events_of(kind)]
            lanes.append({"key": kind, "name": name, "spans": spans, "unscored": unanswered})
    if (labels := night.recording.labels) is not None:
        names = {"respiratory": "event"}
        marks = sorted(
            (e.onset_s, e.onset_s + e.duration_s, f"Labelled {names.get(e.kind, e.kind)}, {e.duration_s:.0f} s")
            for e in labels.events
        )
        unscored = runs(labels.by_second(len(night.spo2)) < 0).tolist()
        lanes.append({"key": "reference", "name": "Labels", "spans": marks, "unscored": unscored})
    if set_aside := night.recording.set_aside:
        stretches = [(each.start_s, each.end_s, f"Set aside: {printable(each.reason)}") for each in set_aside]
        lanes.append({"key": "aside", "name": "Aside", "spans": stretches, "unscored": []})
    return lanes


def _busiest(night: Findings) -> tuple[int, int] | None:
    """The ten minutes that hold the most events and points of desaturation, among those around the worst fall."""
    events = ((event.onset_s, _POINTS_AN_EVENT) for event in night.events if event.kind in (BREATHING, AROUSAL))
    found = sorted([*((dip.onset_s, dip.baseline - dip.lowest) for dip in night.desaturations), *events])
    if not found or len(night.spo2) <= 2 * _CLOSE_UP_S:
        return None
    onsets, so_far = np.array(found)[:, 0], np.append(0, np.cumsum(np.array(found)[:, 1]))
    margin_s = _CLOSE_UP_S // 20
    ends = onsets + _CLOSE_UP_S - 3 * margin_s
    within = so_far[np.searchsorted(onsets, ends)] - so_far[:-1]
    if worst := max(night.desaturations, key=lambda dip: dip.baseline - dip.lowest, default=None):
        within *= (onsets <= worst.onset_s) & (worst.onset_s < ends)
    first = int(np.clip(onsets[within.argmax()] - margin_s, 0, len(night.spo2) - _CLOSE_UP_S))
    return first, first + _CLOSE_UP_S


def _strips(night: Findings) -> list[dict[str, Any]]:
    seconds = len(night.spo2)
    hours = next((each for each in _STRIP_HOURS if seconds <= each * 3600 * _MOST_STRIPS), _STRIP_HOURS[-1])
    if seconds <= 3600 or not night.summary["valid_s"] or not shows_dips(night.recording):
        return []
    if nights := night.summary.get("nights"):
        return [_strip(night, each["start_s"], each["start_s"] + each["duration_s"]) for each in nights]
    return [_strip(night, first, first + 3600 * hours) for first in range(0, seconds, 3600 * hours)]


def _strip(night: Findings, first: int, end: int) -> dict[str, Any]:
    valid = night.spo2[first:end][np.isfinite(night.spo2[first:end])]
    if not len(valid):
        return {"from": first, "to": end, "facts": "no signal"}
    facts = [counted(sum(first <= dip.onset_s < end for dip in night.desaturations), "dip")]
    if night.summary["events"] is not None:
        facts.insert(0, counted(sum(first <= event.onset_s < end for event in night.events_of(BREATHING)), "event"))
    facts += [f"mean {valid.mean():.1f}%", f"lowest {valid.min():.3g}%"]
    if len(valid) < end - first:
        facts.append(f"{duration(len(valid))} valid")
    return {"from": first, "to": end, "facts": " · ".join(facts)}
