"""The figures that every night's summary has, whatever its model reads, and their rules."""

from collections import Counter
from collections.abc import Sequence
from statistics import fmean
from typing import Any

import numpy as np

from ..common.types import Array
from ..common.version import __version__
from ..models.bundle import Bundle
from ..recordings.recording import EPOCH_S, LOWEST_VALID_SPO2, Recording
from .burden import BURDEN_RULE, dip_area
from .caveats import HYPOXEMIA_PERCENT, HYPOXEMIA_S, LOW_OXYGEN_RULE, MOST_PERCENT_BELOW_90
from .events import Detection, beginning_in, event_index
from .oximetry import DESATURATION_RULE, LOW_PERCENT, SCALING_NOISE, Desaturation, each_second, find_desaturations, runs
from .quality import QUALITY_RULE, through_slips
from .wording import printable

VERSION = 1
COARSEST_STEP_S = 4

_LEVELS = (LOW_PERCENT, 88, 80)
_ASLEEP = ("N1", "N2", "N3", "R")

Summary = dict[str, Any]


def shows_dips(recording: Recording) -> bool:
    """A clock that runs a little slow must not cost a ring its ODI."""
    return not recording.spot_readings and 1 / recording.spo2.rate_hz <= 1.05 * COARSEST_STEP_S


def spo2_and_dips(recording: Recording) -> tuple[Array, list[Desaturation] | None]:
    """A value for each second, and the dips, or None where they cannot be known. A file of PPG may have no SpO2."""
    if "spo2" not in recording.signals or recording.spot_readings:
        return np.full(recording.seconds, np.nan), None
    percent = each_second(recording.spo2, recording.seconds)
    if not shows_dips(recording) or np.isnan(percent).all():
        return percent, None
    return percent, find_desaturations(through_slips(recording, percent))


def measure(
    bundle: Bundle,
    recording: Recording,
    percent: Array,
    dips: Sequence[Desaturation] | None,
    answered: Array,
    events: Sequence[Detection] | None,
    signal: str = "spo2",
) -> Summary:
    """`percent` and `answered` have a value for each second. Dips and events are None where they cannot be known."""
    valid_s = int(np.isfinite(percent).sum())
    index = None if events is None else event_index(len(events), valid_s)
    summary = {
        "format": "somnedge-summary",
        "version": VERSION,
        "somnedge": __version__,
        "duration_s": len(percent),
        **coverage(np.isfinite(percent)),
        **_set_aside(recording),
        **_levels(percent[np.isfinite(percent)]),
        **_dip_figures(through_slips(recording, percent), dips, valid_s),
        **_pulse(recording, len(percent)),
        "events": None if events is None else len(events),
        "event_index": index,
        "event_index_range": None,
        "severity": None,
        "severity_validated": False,
        "trained_on": bundle.manifest.trained_on,
        "reference": _reference(recording, percent),
        "recording": describe_recording(recording, signal),
        "model": describe_model(bundle, answered),
    }
    if readings := recording.spot_readings:
        summary |= dict.fromkeys(("valid_s", "missing_s", "gaps", "reference"))
        summary |= {"spo2_mean": round(fmean(readings), 4), "spo2_min": round(float(min(readings)), 2)}
        summary["spot_readings"] = len(readings)
    return summary


def coverage(has_signal: Array) -> Summary:
    return {"valid_s": int(has_signal.sum()), "missing_s": int((~has_signal).sum()), "gaps": len(runs(~has_signal))}


def in_labelled_sleep(recording: Recording, percent: Array, events: Sequence[Detection] | None) -> Summary:
    """Counts the events that begin in what the recording's own stages call sleep, per hour of it with valid SpO2."""
    if events is None or set(recording.stages) <= {"?"}:
        return {}
    asleep = np.isin(recording.stages, _ASLEEP).repeat(EPOCH_S)[: len(percent)]
    asleep = np.pad(asleep, (0, len(percent) - len(asleep)))
    count, sleep_s = sum(bool(asleep[event.onset_s]) for event in events), int(np.isfinite(percent[asleep]).sum())
    return {"labelled_sleep_s": sleep_s, "events_in_sleep": count, "sleep_event_index": event_index(count, sleep_s)}


def describe_model(bundle: Bundle, answered: Array) -> Summary:
    manifest = bundle.manifest
    return {
        "name": printable(bundle.name),
        "data": manifest.data.dataset,
        "credit": manifest.data.credit,
        "checksums": manifest.checksums,
        "answered_s": int(answered.sum()),
    }


def _levels(valid: Array) -> Summary:
    if not len(valid):
        below = (f"t{level}_{unit}" for level in _LEVELS for unit in ("s", "percent"))
        return dict.fromkeys(("spo2_mean", "spo2_min", *below, "hypoxemia_s", "low_oxygen"))
    levels: Summary = {"spo2_mean": round(float(valid.mean()), 4), "spo2_min": float(valid.min())}
    for level in _LEVELS:
        below_s = int((valid < level).sum())
        levels |= {f"t{level}_s": below_s, f"t{level}_percent": round(100 * below_s / len(valid), 4)}
    hypoxemia_s = int((valid <= HYPOXEMIA_PERCENT + SCALING_NOISE).sum())
    is_low = hypoxemia_s >= HYPOXEMIA_S or levels["t90_percent"] >= MOST_PERCENT_BELOW_90
    return levels | {"hypoxemia_s": hypoxemia_s, "low_oxygen": is_low}


def _pulse(recording: Recording, seconds: int) -> Summary:
    by_second = np.empty(0) if recording.pulse is None else each_second(recording.pulse, seconds)
    if not len(valid := by_second[np.isfinite(by_second)]):
        return dict.fromkeys(("pulse_mean", "pulse_min", "pulse_max", "pulse_valid_s"))
    return {
        "pulse_mean": round(float(valid.mean()), 4),
        "pulse_min": float(valid.min()),
        "pulse_max": float(valid.max()),
        "pulse_valid_s": None if recording.spot_readings else len(valid),
    }


def _set_aside(recording: Recording) -> Summary:
    stretches = Counter(each.reason for each in recording.set_aside)
    seconds = dict.fromkeys(stretches, 0.0)
    for each in recording.set_aside:
        seconds[each.reason] += each.end_s - each.start_s
    by_reason = [
        {"reason": printable(reason), "stretches": count, "duration_s": round(seconds[reason])}
        for reason, count in stretches.items()
    ]
    return {"set_aside_s": round(sum(seconds.values())), "set_aside": by_reason}


def _dip_figures(percent: Array, dips: Sequence[Desaturation] | None, valid_s: int) -> Summary:
    if dips is None:
        return dict.fromkeys(("dips3", "dips4", "odi3", "odi4", "hypoxic_burden"))
    deeper = sum(dip.reaches(4) for dip in dips)
    return {
        "dips3": len(dips),
        "dips4": deeper,
        "odi3": event_index(len(dips), valid_s),
        "odi4": event_index(deeper, valid_s),
        "hypoxic_burden": _burden(percent, [(dip.nadir_s, dip.duration_s) for dip in dips], valid_s),
    }


def _burden(percent: Array, anchors_and_lengths: list[tuple[int, float]], valid_s: int) -> float:
    if not anchors_and_lengths:
        return 0.0
    anchors, lengths = zip(*anchors_and_lengths, strict=True)
    return round(dip_area(percent, anchors, fmean(lengths)) * 3600 / valid_s, 4)


def _reference(recording: Recording, percent: Array) -> Summary | None:
    if recording.labels is None:
        return None
    scored = np.where(recording.labels.by_second(len(percent)) >= 0, percent, np.nan)
    valid_s = int(np.isfinite(scored).sum())
    events = beginning_in(np.isfinite(scored), recording.labels.events)
    ends = [(round(event.onset_s + event.duration_s), event.duration_s) for event in events]
    burden = _burden(through_slips(recording, scored), ends, valid_s) if valid_s and shows_dips(recording) else None
    return {
        "valid_s": valid_s,
        "events": len(events),
        "event_index": None if recording.labels.by_epoch else event_index(len(events), valid_s),
        "hypoxic_burden": None if recording.labels.by_epoch else burden,
    }


def describe_recording(recording: Recording, signal: str) -> Summary:
    labels = [channel.label for channel in recording.channels if channel.used_as == signal]
    return {
        "name": printable(recording.name),
        "format": recording.format,
        "channel": printable(labels[0]) if labels else None,
        "rate_hz": float(recording.signals[signal].rate_hz),
        "start_date": None if recording.start_date is None else recording.start_date.isoformat(),
        "start_time": None if recording.start_time is None else recording.start_time.isoformat(),
        "is_cut": bool(recording.is_cut),
        "repairs": [printable(repair) for repair in recording.repairs],
    }


def oximetry_rules() -> dict[str, str]:
    return {
        "valid_s": (
            f"Seconds with an SpO2 of {LOWEST_VALID_SPO2:g} to 100% that were not set aside. Faster signals give each "
            "second's median, and slower ones are held. Gaps count in no figure"
        ),
        "spo2_mean": "The mean of the valid seconds, or of the spot readings",
        "spo2_min": "The lowest valid second or spot reading, with no smoothing",
        **{f"t{level}_s": f"Valid time strictly below {level}%" for level in _LEVELS},
        "low_oxygen": LOW_OXYGEN_RULE,
        "set_aside": QUALITY_RULE,
        "pulse_mean": "The mean, lowest and highest of the pulse rate that the device recorded, over its valid seconds",
        "odi3": f"The oxygen desaturation index: dips per valid hour. {DESATURATION_RULE}",
        "odi4": "Those of ODI3's dips that are 4 points deep or more, per valid hour",
        "hypoxic_burden": BURDEN_RULE,
        "reference": (
            "Labelled apneas and hypopneas that begin in valid signal, per valid hour of the scored part. Their "
            "hypoxic burden starts from each event's end. Labels by epoch do not count events, so they give neither"
        ),
    }
