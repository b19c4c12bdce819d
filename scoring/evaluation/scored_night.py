"""One labelled night with every method's scores, and the thresholds that suit several such nights best."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...common.types import Array
from ...models.frontends.base import ChipFrontend
from ...models.frontends.events import EventRule, event_spans
from ...models.frontends.spo2_artefacts import is_valid
from ...models.frontends.spo2_window import spo2_samples
from ...models.manifest import Thresholds
from ...recordings.recording import Labels, Recording
from ..events import beginning_in, falls
from ..index_range import FEWEST_PEOPLE
from . import baselines
from .event_agreement import count_events, count_touching, labelled_spans
from .metrics import best_threshold, tally

MODEL, FLOAT, DEVIATION, BOOSTING = "model", "float", "rolling_std", "boosting"
METHOD_NAMES = {
    MODEL: "int8 model",
    FLOAT: "float model",
    BOOSTING: "boosting",
    "always_normal": "always normal",
    "fall_3_percent": "3% fall",
    DEVIATION: "rolling SD",
}
UNITS = ("second", "minute")

_DEVIATION_FULL_SCALE = 16  # Points. Metrics take scores from 0 to 1.
_EVENT_THRESHOLDS = np.arange(1, 32) / 32
_LEAST_MARKED, _USUAL_AREA = 3 / 16, 2.0  # Chosen on the eight nights of Tao and ucddb, and HuGCDN2014-OXI's controls.
_AREAS = np.arange(2, 25) / 2


@dataclass(frozen=True)
class ScoredNight:
    """Every method's scores on the same seconds: those that have a label and an answer."""

    recording: Recording
    labels: Array  # For every second of the night.
    seconds: Array
    scores: dict[str, Array]

    @classmethod
    def of(cls, recording: Recording, labels: Array, scores: Array) -> "ScoredNight":
        """Keep those of the model's scores, one a second, that are finite and have a label."""
        seconds = np.flatnonzero((labels >= 0) & np.isfinite(scores))
        return cls(recording, labels, seconds, {MODEL: scores[seconds]})

    def beside_baselines(self) -> "ScoredNight":
        rules = {
            "always_normal": np.zeros(len(self.seconds)),
            "fall_3_percent": baselines.has_fallen(self.recording)[self.seconds],
            DEVIATION: baselines.rolling_deviation(self.recording)[self.seconds] / _DEVIATION_FULL_SCALE,
        }
        return replace(self, scores=self.scores | rules)

    @property
    def scored(self) -> Labels:
        assert self.recording.labels is not None
        return self.recording.labels

    def by(self, unit: str, method: str) -> tuple[Array, Array]:
        """Give labels and scores by unit. A minute is positive if any second is, and has its highest score."""
        if unit == "second" or len(self.seconds) == 0:
            return self.labels[self.seconds], self.scores[method]
        minute = (np.arange(len(self.labels)) - self.scored.start_s) // 60
        answered, first = np.unique(minute[self.seconds], return_index=True)
        return np.isin(answered, minute[self.labels == 1]), np.maximum.reduceat(self.scores[method], first)

    def tally(self, unit: str, method: str, threshold: float) -> Array:
        return tally(*self.by(unit, method), threshold)

    def events(self, signal: ChipFrontend, rules: Sequence[EventRule]) -> list[Array]:
        """Find the model's events by each rule, as rows of onset and end in seconds."""
        scores, falling = np.full(len(self.labels), -1.0), falls(self.recording, signal.sample_hz)
        scores[self.seconds] = self.scores[MODEL]
        return [event_spans(scores, falling, signal.delay_s, rule) for rule in rules]

    def in_valid_time(self) -> tuple[Labels, int]:
        """Give the labels with only the events that begin in valid, scored time, and the seconds of that time."""
        valid = is_valid(spo2_samples(self.recording, 1)) & (self.labels >= 0)
        return replace(self.scored, events=beginning_in(valid, self.scored.events)), int(valid.sum())

    def count_events(self, signal: ChipFrontend, rule: EventRule) -> Array:
        labels, valid_s = self.in_valid_time()
        (detected,), positive_minutes = self.events(signal, [rule]), int(self.by("minute", MODEL)[0].sum())
        return np.array(count_events(detected, labels, valid_s, positive_minutes))


def fit_thresholds(nights: Sequence[ScoredNight], method: str) -> Thresholds:
    counts = {unit: np.sum([night.tally(unit, method, 0) for night in nights], 0) for unit in UNITS}
    return Thresholds(**{unit: best_threshold(counts[unit]) for unit in UNITS})


def fit_event_threshold(nights: Sequence[ScoredNight], signal: ChipFrontend) -> float:
    """Find the event threshold with the best F1. Events may share a label, as where labels are by epoch."""
    counts = np.zeros((len(_EVENT_THRESHOLDS), 4))
    for night in nights:
        labelled = labelled_spans(night.in_valid_time()[0])
        for row, detected in zip(counts, night.events(signal, list(map(EventRule, _EVENT_THRESHOLDS))), strict=True):
            row += count_touching(detected, labelled), len(detected), count_touching(labelled, detected), len(labelled)
    precision, recall = (counts[:, ::2] / np.maximum(counts[:, 1::2], 1)).T
    f1 = precision * recall / np.maximum(precision + recall, 1e-9)
    best = np.flatnonzero(f1 == f1.max())
    return float(_EVENT_THRESHOLDS[best[len(best) // 2]])


def fit_event_area(nights: Sequence[ScoredNight], signal: ChipFrontend) -> EventRule:
    """Find the area whose counts lie nearest the scorers'. A few people would choose worse than the usual one."""
    scored = [night for night in nights if not night.scored.by_epoch]
    if len({night.recording.person for night in scored}) < FEWEST_PEOPLE:
        return EventRule(_LEAST_MARKED, _USUAL_AREA)
    rules, errors = [EventRule(_LEAST_MARKED, area) for area in _AREAS.tolist()], np.zeros(len(_AREAS))
    for night in scored:
        errors += [abs(len(found) - len(night.in_valid_time()[0].events)) for found in night.events(signal, rules)]
    best = np.flatnonzero(errors == errors.min())
    return rules[best[len(best) // 2]]
