"""The figures that every night's summary has, whatever its model reads, and their rules."""

from collections.abc import Sequence
from statistics import fmean
from typing import TYPE_CHECKING, Any

import numpy as np

from .. import __version__
from ..common.types import Array
from ..models.bundle import Bundle
from ..recordings.recording import LOWEST_VALID_SPO2, Recording
from .burden import BURDEN_RULE, dip_area
from .events import Detection, beginning_in, event_index, severity
from .oximetry import DESATURATION_RULE, LOW_PERCENT, Desaturation, each_second, find_desaturations, runs
from .wording import printable

if TYPE_CHECKING:
    from ..models.psg.bundle import HostBundle
    from .ppg.model import PpgModel

VERSION = 1
COARSEST_STEP_S = 4
SHORTEST_FOR_BAND_S = 3600

Summary = dict[str, Any]


def shows_dips(recording: Recording) -> bool:
    """A clock that runs a little slow must not cost a ring its ODI."""
    return 1 / recording.spo2.rate_hz <= 1.05 * COARSEST_STEP_S


def spo2_and_dips(recording: Recording) -> tuple[Array, list[Desaturation] | None]:
    """A value for each second, and the dips, or None where they cannot be known. A file of PPG may have no SpO2."""
    if "spo2" not in recording.signals:
        return np.full(recording.seconds, np.nan), None
    percent = each_second(recording.spo2, recording.seconds)
    return percent, find_desaturations(percent) if shows_dips(recording) and np.isfinite(percent).any() else None


def measure(
    bundle: "Bundle | HostBundle | PpgModel",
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
    return {
        "format": "somnedge-summary",
        "version": VERSION,
        "somnedge": __version__,
        "duration_s": len(percent),
        "valid_s": valid_s,
        "missing_s": len(percent) - valid_s,
        "gaps": len(runs(np.isnan(percent))),
        **_levels(percent[np.isfinite(percent)]),
        **_dip_figures(percent, dips, valid_s),
        "events": None if events is None else len(events),
        "event_index": index,
        "severity": severity(index) if valid_s >= SHORTEST_FOR_BAND_S else None,
        "severity_validated": False,
        "trained_on": bundle.manifest.trained_on,
        "reference": _reference(recording, percent),
        "recording": describe_recording(recording, signal),
        "model": describe_model(bundle, answered),
    }


def describe_model(bundle: "Bundle | HostBundle | PpgModel", answered: Array) -> Summary:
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
        return dict.fromkeys(("spo2_mean", "spo2_min", "t90_s", "t90_percent"))
    low_s = int((valid < LOW_PERCENT).sum())
    return {
        "spo2_mean": round(float(valid.mean()), 4),
        "spo2_min": float(valid.min()),
        "t90_s": low_s,
        "t90_percent": round(100 * low_s / len(valid), 4),
    }


def _dip_figures(percent: Array, dips: Sequence[Desaturation] | None, valid_s: int) -> Summary:
    if dips is None:
        return dict.fromkeys(("dips3", "dips4", "odi3", "odi4", "hypoxic_burden"))
    deeper = sum(dip.reaches(4) for dip in dips)
    return {
        "dips3": len(dips),
        "dips4": deeper,
        "odi3": event_index(len(dips), valid_s),
        "odi4": event_index(deeper, valid_s),
        "hypoxic_burden": _burden(percent, [(dip.nadir_s, dip.duration_s) for dip in dips]),
    }


def _burden(percent: Array, anchors_and_lengths: list[tuple[int, float]]) -> float:
    if not anchors_and_lengths:
        return 0.0
    anchors, lengths = zip(*anchors_and_lengths, strict=True)
    return round(dip_area(percent, anchors, fmean(lengths)) * 3600 / int(np.isfinite(percent).sum()), 4)


def _reference(recording: Recording, percent: Array) -> Summary | None:
    if recording.labels is None:
        return None
    scored = np.where(recording.labels.by_second(len(percent)) >= 0, percent, np.nan)
    valid_s = int(np.isfinite(scored).sum())
    events = beginning_in(np.isfinite(scored), recording.labels.events)
    ends = [(round(event.onset_s + event.duration_s), event.duration_s) for event in events]
    return {
        "valid_s": valid_s,
        "events": len(events),
        "event_index": event_index(len(events), valid_s),
        "hypoxic_burden": _burden(scored, ends) if valid_s and shows_dips(recording) else None,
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
            f"Seconds with an SpO2 of {LOWEST_VALID_SPO2:g} to 100%. Faster signals give each second's median, and "
            "slower ones are held. Gaps count in no figure"
        ),
        "spo2_mean": "The mean of the valid seconds",
        "spo2_min": "The lowest valid second, with no smoothing",
        "t90_s": f"Valid time strictly below {LOW_PERCENT}%",
        "odi3": f"The oxygen desaturation index: dips per valid hour. {DESATURATION_RULE}",
        "odi4": "Those of ODI3's dips that are 4 points deep or more, per valid hour",
        "hypoxic_burden": BURDEN_RULE,
        "reference": (
            "Labelled apneas and hypopneas that begin in valid signal, per valid hour of the scored part. Their "
            "hypoxic burden starts from each event's end"
        ),
    }
