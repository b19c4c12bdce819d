"""Labelled nights, and the data sets that they make."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path

import numpy as np

from ..common.errors import InputError
from ..common.types import Array
from .formats.montage import RATE_HZ
from .recording import EPOCH_S, Arousal, Event, Labels, Origin, Recording, Signal, fingerprint_of, least_real
from .simulation.render import render

APNEA_FROM_AHI = 15


@dataclass(frozen=True)
class StudyLabels:
    """A full study's arousals, sleep and breathing, as 1 for yes, 0 for no and -1 for not scored."""

    targets: Array  # Target arousals, at 200 Hz.
    sleep: Array  # For each whole second.
    breathing: Labels
    path: Path = Path()

    @classmethod
    def scored_in(cls, recording: Recording, path: Path) -> "StudyLabels":
        """Work out the Challenge's targets from a laboratory's stages, breathing events and arousals."""
        seconds, breathing = round(recording.spo2.duration_s * RATE_HZ) // RATE_HZ, recording.labels
        breathing = breathing or Labels((), 0, 0)
        by_epoch = np.array([{"W": 0, "?": -1}.get(stage, 1) for stage in recording.stages], np.int8)
        sleep = np.append(by_epoch.repeat(EPOCH_S), np.full(seconds, -1, np.int8))[:seconds]

        def span(event: Event | Arousal, before_s: int, after_s: int) -> slice:
            edges = (event.onset_s - before_s, event.onset_s + event.duration_s + after_s)
            return slice(*(max(0, round(edge * RATE_HZ)) for edge in edges))

        targets, is_left_out = np.zeros(seconds * RATE_HZ, np.int8), (sleep < 1).repeat(RATE_HZ)
        for event in breathing.events:
            is_left_out[span(event, 10, 10)] = True
        ends_an_apnea = np.append(breathing.by_second(seconds) > 0, False)
        for arousal in recording.arousals:
            is_own = not ends_an_apnea[max(0, round(arousal.onset_s) - 10) : max(0, round(arousal.onset_s) + 1)].any()
            (targets if is_own else is_left_out)[span(arousal, 2, 10 if arousal.is_rera else 2)] = 1
        return cls(np.where(is_left_out | (not recording.arousals), np.int8(-1), targets), sleep, breathing, path)

    def by_second(self) -> Array:
        """Gives seconds x (arousal, apnea, sleep), each from the middle of its second."""
        seconds = len(self.sleep)
        apnea = np.where(self.sleep < 0, -1, self.breathing.by_second(seconds))
        return np.column_stack([self.targets[RATE_HZ // 2 :: RATE_HZ][:seconds], apnea, self.sleep]).astype(np.int8)

    def checked(self, seconds: int) -> "StudyLabels":
        """Returns these labels, if they are as long as the signals."""
        if len(self.sleep) != seconds:
            cause = f"it labels {len(self.sleep):,} s, and the signals last {seconds:,} s"
            raise InputError(self.path, cause, "Download the record again, or move it away")
        return self


@dataclass(frozen=True)
class Reference:
    """All that scorers said of a night."""

    labels: Labels | None = None
    stages: tuple[str, ...] = ()  # One for each 30 s: W, N1, N2, N3, R or ?.
    ahi: float | None = None
    has_apnea: bool | None = None
    group: str = ""
    study: Callable[[], StudyLabels] | None = None  # Reads them: at 200 Hz, a data set's would fill the memory.


@dataclass(frozen=True, eq=False)
class LabelledNight:
    """One person's night with its reference. Its signals are read, or rendered from its beats, when asked for."""

    name: str
    person: str
    reference: Reference
    read: Callable[[], Recording] | None = None
    known: tuple[str, int] | None = None  # Its fingerprint and seconds. If None, it is read when one is needed.
    beats_s: Array | None = None
    files: tuple[Path, ...] = ()  # Of a study: its own, and in the Challenge's layout its two of labels.
    source: str = ""  # Its data set's name, once several are joined.

    @classmethod
    def held(cls, recording: Recording, reference: Reference | None = None, signal: str = "spo2") -> "LabelledNight":
        """Makes a night that stays in memory, and is known by that one of its signals."""
        reference = reference or Reference(recording.labels, recording.stages, group=recording.group)
        own = recording.fingerprint(signal)
        return cls(recording.name, recording.person, reference, lambda: recording, (own, recording.seconds))

    @classmethod
    def rendered(
        cls, name: str, person: str, seconds: int, beats_s: Array, reference: Reference | None = None
    ) -> "LabelledNight":
        """Makes a night whose PPG is rendered from the times of its beats."""
        return cls(name, person, reference or Reference(), known=(fingerprint_of(beats_s), seconds), beats_s=beats_s)

    @property
    def fingerprint(self) -> str:
        """Tells whether a model has learned from this night, without storing who slept it."""
        return self._measured[0]

    @property
    def seconds(self) -> int:
        return self._measured[1]

    def load(self, draw: int = 0, rate_hz: float | None = None) -> Recording:
        """Gives the recording with its labels, and with its PPG at `rate_hz` if that is given.

        A real night is the same in every draw. Draw 0 is for testing, so train on the others.
        """
        if self.read is None:
            assert self.beats_s is not None
            rng = np.random.default_rng([int(self.fingerprint, 16), draw])
            recording = Recording(self.name, self.person, {"ppg": render(self.beats_s, self.seconds, rng, rate_hz)})
        else:
            recording = self.read()
        signals = recording.signals | ({"ppg": resampled(recording.ppg, rate_hz)} if rate_hz else {})
        labels, stages = self.reference.labels, self.reference.stages
        return replace(recording, name=self.name, person=self.person, signals=signals, labels=labels, stages=stages)

    @cached_property
    def _measured(self) -> tuple[str, int]:
        return self.known or ((recording := self.load()).fingerprint(), recording.seconds)


@dataclass(frozen=True)
class Dataset:
    """Labelled nights, with where they came from and what a user should know of them."""

    name: str
    nights: list[LabelledNight]
    origin: Origin
    credit: str
    notes: list[str] = field(default_factory=list)


def joined(datasets: Sequence[Dataset]) -> Dataset:
    """Makes one data set of several. People of the same id are one person, so that no split divides them."""
    if len(datasets) == 1:
        return datasets[0]
    nights: dict[str, LabelledNight] = {}
    notes = [f"{dataset.name}: {note}" for dataset in datasets for note in dataset.notes]
    for dataset in datasets:
        for night in dataset.nights:
            if first := nights.get(night.fingerprint):
                notes.append(f"{dataset.name}: {night.name} has the same signal as {first.name}, and was left out")
            else:
                nights[night.fingerprint] = replace(night, source=dataset.name)
    name = " + ".join(dict.fromkeys(dataset.name for dataset in datasets))
    credit = "; ".join(dict.fromkeys(dataset.credit for dataset in datasets if dataset.credit))
    return Dataset(name, list(nights.values()), least_real(dataset.origin for dataset in datasets), credit, notes)


def resampled(signal: Signal, rate_hz: float) -> Signal:
    """Resamples by the mean over each new period, as a sensor would. A sample that touches a gap is a gap."""
    if rate_hz == signal.rate_hz:
        return signal
    ratio, values = signal.rate_hz / rate_hz, signal.values
    result = np.empty(round(len(values) / ratio), np.float32)
    half, many = max(ratio, 1) / 2, max(1, int((1 << 18) / max(ratio, 1)))
    for at in range(0, len(result), many):
        middles = np.arange(at, min(at + many, len(result))) * ratio + 0.5
        starts, ends = np.clip(middles - half, 0, len(values) - 1), np.minimum(middles + half, len(values))
        first = int(starts[0])
        part = values[first : math.ceil(ends[-1])]
        edges = np.arange(first, first + len(part) + 1)
        sums, lost = (np.append(0, np.cumsum(each, dtype=float)) for each in (np.nan_to_num(part), np.isnan(part)))
        means = (np.interp(ends, edges, sums) - np.interp(starts, edges, sums)) / (ends - starts)
        result[at : at + many] = np.where(np.interp(ends, edges, lost) > np.interp(starts, edges, lost), np.nan, means)
    return Signal(result, rate_hz)
