"""One night, whatever file it came from."""

import hashlib
import math
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import date, time
from pathlib import Path
from typing import Literal

import numpy as np

from ..common.types import Array

LONGEST_S = 14 * 86_400
EPOCH_S = 30
LOWEST_VALID_SPO2 = 50.0

Origin = Literal["real", "rendered", "simulated"]
# "respiratory" is an apnea or a hypopnea, from labels that do not tell them apart.
EventKind = Literal["apnea", "hypopnea", "respiratory"]
ORIGINS: tuple[Origin, ...] = ("real", "rendered", "simulated")


def least_real(origins: Iterable[Origin]) -> Origin:
    """Gives the origin that a mixture must be called by."""
    return max(origins, key=ORIGINS.index, default=ORIGINS[0])


@dataclass(frozen=True)
class Signal:
    """Evenly spaced values. NaN is no signal."""

    values: Array
    rate_hz: float
    judged_from: str = ""  # Once its quality was judged, the fingerprint of the night as it was read.

    @property
    def duration_s(self) -> float:
        return len(self.values) / self.rate_hz

    def held(self, rate_hz: int, seconds: int) -> Array:
        """Gives the value in force at each tick of another clock, as a device polling the sensor would see it."""
        index = np.floor(np.arange(seconds * rate_hz) * (self.rate_hz / rate_hz) + 1e-6).astype(np.int64)
        return np.append(self.values, np.nan)[np.minimum(index, len(self.values))]

    def gaps(self) -> Array:
        """Finds the stretches without signal, as rows of start and end in seconds."""
        edges = np.flatnonzero(np.diff(np.isnan(self.values), prepend=False, append=False))
        return edges.reshape(-1, 2) / self.rate_hz


def spo2_signal(percent: Array, rate_hz: float) -> Signal:
    """Mark devices' codes for no signal (0, 127, 255) as gaps. Scaling noise just over 100 is kept."""
    percent = np.asarray(percent, np.float32)
    valid = (percent >= LOWEST_VALID_SPO2) & (percent < 101)
    return Signal(np.where(valid, np.minimum(percent, 100), np.nan).astype(np.float32), rate_hz)


def pulse_signal(per_minute: Array, rate_hz: float) -> Signal:
    """Marks devices' codes for no pulse (0, 255, 511, 65535) as gaps."""
    per_minute = np.asarray(per_minute, np.float32)
    return Signal(np.where((per_minute >= 20) & (per_minute < 254.5), per_minute, np.nan).astype(np.float32), rate_hz)


@dataclass(frozen=True)
class Channel:
    """A signal or column as the file describes it, whether or not it was read."""

    label: str
    rate_hz: float | None = None
    unit: str = ""
    used_as: str = ""  # Its key in `Recording.signals`, or "time".


@dataclass(frozen=True)
class Event:
    onset_s: float
    duration_s: float
    kind: EventKind


@dataclass(frozen=True)
class Arousal:
    onset_s: float
    duration_s: float
    is_rera: bool  # Respiratory effort-related.


@dataclass(frozen=True)
class SetAside:
    """A stretch of SpO2 that the file gives as valid, but that is no measurement."""

    start_s: float
    end_s: float
    reason: str


@dataclass(frozen=True)
class Labels:
    """Scored events. Only `start_s` to `end_s` was scored, and minutes count from `start_s`."""

    events: tuple[Event, ...]
    start_s: int
    end_s: int
    by_epoch: bool = False  # Then each "event" is a run of marked epochs, which may hold several.

    def by_second(self, seconds: int, *, hypopneas: bool = True) -> Array:
        """Gives 1 for each second whose middle lies in an event, 0 for the others, and -1 where nothing was scored."""
        labels = np.zeros(seconds, np.int8)
        for event in self.events:
            if hypopneas or event.kind != "hypopnea":
                edges = (event.onset_s, event.onset_s + event.duration_s)
                first, end = (max(0, math.ceil(edge - 0.5)) for edge in edges)
                labels[first:end] = 1
        labels[: max(0, self.start_s)] = -1
        labels[max(0, self.end_s) :] = -1
        return labels


@dataclass(frozen=True, eq=False)
class StudyFile:
    """Where a full study's other channels lie. `formats.study.study_of` reads them."""

    path: Path
    stand_ins: tuple[str, ...]


@dataclass(frozen=True)
class Recording:
    """The signals of one file on one clock, with its labels and what was noticed in reading it."""

    name: str
    person: str
    signals: dict[str, Signal]  # "spo2" or "ppg", as was asked for, and what else of these and "pulse" was read.
    labels: Labels | None = None
    stages: tuple[str, ...] = ()  # One for each 30 s: W, N1, N2, N3, R or ?.
    group: str = ""
    first_time_s: float = 0.0  # The file's own time of the first sample.
    warnings: tuple[str, ...] = ()  # What may bear on the results.
    repairs: tuple[str, ...] = ()  # What was put right without loss.
    format: str = ""
    channels: tuple[Channel, ...] = ()
    start_date: date | None = None
    start_time: time | None = None  # On the file's own clock, with a zone only if the file gives one.
    is_cut: bool = False  # The file ends before it should.
    has_clock_change: bool = False  # So the start plus the time since is not always the time on the clock.
    device_stages: tuple[str, ...] = ()  # The wearable's own, for each 30 s: wake, nrem, rem or ?. Never a reference.
    device_models: tuple[str, ...] = ()  # The names of those that the wearable ran, if its log says.
    set_aside: tuple[SetAside, ...] = ()  # Already NaN in the signal.
    steadied_share: float = 0.0  # Of the time, in which SpO2 jittered.
    spot_readings: tuple[float, ...] = ()  # Every valid SpO2 of a file whose readings are too sparse to stand for time.
    study: StudyFile | None = None  # If it was read as a full study.
    arousals: tuple[Arousal, ...] = ()  # As scored.

    @property
    def spo2(self) -> Signal:
        return self.signals["spo2"]

    @property
    def ppg(self) -> Signal:
        return self.signals["ppg"]

    @property
    def pulse(self) -> Signal | None:
        return self.signals.get("pulse")

    @property
    def seconds(self) -> int:
        return math.ceil(max(signal.duration_s for signal in self.signals.values()) - 1e-6)

    def fingerprint(self, signal: str = "spo2") -> str:
        """Hash one signal, to tell whether a model has learned from this night without storing who slept it."""
        if signal != "spo2":
            # A rate that comes from a wave is known by that wave.
            return fingerprint_of(self.signals["ppg" if "ppg" in self.signals else signal].values)
        if self.spo2.judged_from:
            return self.spo2.judged_from
        hundredths = np.rint(np.nan_to_num(self.spo2.held(1, self.seconds)) * 100).astype("<i2")
        return hashlib.sha256(hundredths.tobytes()).hexdigest()[:12]


def fingerprint_of(values: Array) -> str:
    """Hashes a signal or a night's beats into 12 hex digits."""
    return hashlib.sha256(np.nan_to_num(values).astype("<f4").tobytes()).hexdigest()[:12]
