"""A model and the baselines against labelled nights, by second and by minute."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..common.errors import InputError
from ..common.types import Array, Progress, no_progress
from ..models.bundle import Bundle, Thresholds
from ..recordings.recording import Dataset, Recording
from . import baselines
from .metrics import best_threshold, summarize, tally
from .probabilities import probabilities

MODEL, FLOAT, DEVIATION = "model", "float", "rolling_std"
UNITS = ("second", "minute")
HALF = Thresholds(second=0.5, minute=0.5)

_DEVIATION_FULL_SCALE = 16  # Points. Metrics take scores from 0 to 1.

# For each unit, method and person, the counts that `metrics.tally` gives.
Tallies = dict[tuple[str, str, str], Array]


@dataclass(frozen=True)
class ScoredNight:
    """Every method's scores on the same seconds: those that have a label and an answer."""

    recording: Recording
    labels: Array  # For every second of the night.
    seconds: Array
    scores: dict[str, Array]

    @classmethod
    def beside_baselines(
        cls, recording: Recording, labels: Array, seconds: Array, scores: Mapping[str, Array]
    ) -> "ScoredNight":
        rules = {
            "always_normal": np.zeros(len(seconds)),
            "fall_3_percent": baselines.has_fallen(recording)[seconds],
            DEVIATION: baselines.rolling_deviation(recording)[seconds] / _DEVIATION_FULL_SCALE,
        }
        return cls(recording, labels, seconds, {**scores, **rules})

    def tally(self, unit: str, method: str, threshold: float) -> Array:
        """A minute is positive if any of its seconds is, and scores the highest of its answers."""
        if unit == "second" or len(self.seconds) == 0:
            return tally(self.labels[self.seconds], self.scores[method], threshold)
        assert self.recording.labels is not None
        minute = (np.arange(len(self.labels)) - self.recording.labels.start_s) // 60
        answered, first = np.unique(minute[self.seconds], return_index=True)
        truth = np.isin(answered, minute[self.labels == 1])
        return tally(truth, np.maximum.reduceat(self.scores[method], first), threshold)


def fit_thresholds(nights: Sequence[ScoredNight], method: str) -> Thresholds:
    counts = {unit: np.sum([night.tally(unit, method, 0) for night in nights], 0) for unit in UNITS}
    return Thresholds(**{unit: best_threshold(counts[unit]) for unit in UNITS})


def tally_nights(
    nights: Iterable[ScoredNight], thresholds: Mapping[str, Thresholds], units: Sequence[str] = UNITS
) -> Tallies:
    tallies: Tallies = {}
    for night in nights:
        for unit in units if len(night.seconds) else ():
            for method in night.scores:
                key = unit, method, night.recording.person
                counts = night.tally(unit, method, getattr(thresholds.get(method, HALF), unit))
                tallies[key] = tallies.get(key, 0) + counts
    return tallies


def figures(tallies: Tallies, dataset: Dataset) -> dict[str, Any]:
    """Keyed by unit and method. `groups` has the same for each group of people, if the data has groups."""

    def pooled(people: set[str]) -> dict[str, Any]:
        counts: dict[str, dict[str, list[Array]]] = defaultdict(lambda: defaultdict(list))
        for (unit, method, person), counted in tallies.items():
            if person in people:
                counts[unit][method].append(counted)
        units = {unit: {method: summarize(c) for method, c in each.items()} for unit, each in counts.items()}
        return {"people": len(people), **units}

    tested = {person for _, _, person in tallies}
    groups = defaultdict(set)
    for recording in dataset.recordings:
        if recording.group and recording.person in tested:
            groups[recording.group].add(recording.person)
    return pooled(tested) | {"groups": {name: pooled(groups[name]) for name in sorted(groups)}}


def night_labels(recording: Recording, *, hypopneas: bool) -> Array:
    assert recording.labels is not None
    return recording.labels.by_second(recording.seconds, hypopneas=hypopneas)


def evaluate(bundle: Bundle, dataset: Dataset, progress: Progress = no_progress) -> dict[str, Any]:
    manifest = bundle.manifest
    hypopneas = manifest.training.get("protocol") != "paper"

    def scored_nights() -> Iterable[ScoredNight]:
        for done, recording in enumerate(dataset.recordings, 1):
            labels, scores = (night_labels(recording, hypopneas=hypopneas), probabilities(bundle, recording)[:, 0])
            seconds = np.flatnonzero((labels >= 0) & np.isfinite(scores))
            yield ScoredNight.beside_baselines(recording, labels, seconds, {MODEL: scores[seconds]})
            progress("Scoring nights", done, len(dataset.recordings))

    tallies = tally_nights(scored_nights(), {MODEL: manifest.thresholds, DEVIATION: manifest.deviation_thresholds})
    if not tallies:
        raise InputError(dataset.name, "no labelled second has valid SpO2", "Give longer or cleaner nights")
    warnings = []
    if seen := sum(recording.fingerprint() in manifest.data.nights for recording in dataset.recordings):
        warnings.append(
            f"The model learned from {seen} of these {len(dataset.recordings)} nights, so these figures "
            "flatter it. `somnedge models` and its bundle.json give the figures from its own test split"
        )
    if not hypopneas:
        warnings.append("Hypopneas count as normal, as they did when this model was trained")
    return {
        "model": bundle.name,
        "trained_on": manifest.trained_on,
        "dataset": dataset.name,
        "data_origin": dataset.origin,
        "nights": len(dataset.recordings),
        **figures(tallies, dataset),
        "notes": dataset.notes,
        "warnings": warnings,
    }
