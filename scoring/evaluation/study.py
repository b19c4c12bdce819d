"""A model, or another tool's `.vec` files, against labelled studies. One night is in memory at a time."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from ...common.errors import InputError
from ...common.types import Array, Progress, no_progress
from ...models.bundle import Bundle
from ...models.frontends.study import StudyFrontend
from ...recordings.dataset import Dataset, StudyLabels
from ...recordings.datasets import challenge
from ...recordings.formats.study import study_of
from ...recordings.recording import EPOCH_S, Recording
from ..events import BANDS, severity
from ..oximetry import runs
from ..quality import where_usable
from ..tasks.study_events import INDICES, find, sleep_indices
from .challenge_score import areas, pooled, tally
from .metrics import summarize
from .outline import Answered, Answers, described, measure
from .predictions import Units, of_apnea
from .tables import Figures, Table, metrics_table

Indices = dict[str, float | None]

_METRICS = ("auprc", "auroc", "sensitivity", "specificity")
_INDICES = {"sleep_efficiency": "sleep efficiency, %", "arousal_index": "arousal index, /h", "ahi": "AHI, /h"}


def evaluate(bundle: Bundle, dataset: Dataset, progress: Progress = no_progress) -> Figures:
    if bundle.manifest.from_published and (known := sum(challenge.is_training_night(n.name) for n in dataset.nights)):
        caution = (
            f"The published weights learned from the Challenge's training nights, as {known} of these "
            f"{len(dataset.nights)} are, so these figures flatter them. Which 100 their authors held out is not known"
        )
        bundle = replace(bundle, warnings=(*bundle.warnings, caution))
    return measure(bundle, dataset, partial(_figures, bundle, dataset), progress)


def _figures(bundle: Bundle, dataset: Dataset, nights: Answers) -> Figures:
    thresholds = bundle.manifest.thresholds.by_output
    by_sample: dict[str, Array] = {}
    by_second: dict[str, dict[str, Array]] = {output: {} for output in bundle.manifest.outputs}
    indices: list[tuple[Indices, Indices]] = []
    notes: list[str] = []
    for recording, (night, probabilities, _) in nights:
        study = study_of(recording, bundle.manifest.input_as(StudyFrontend).channels)
        assert night.reference.study is not None
        labels = night.reference.study().checked(len(study.recorded))
        whole_seconds = {output: column[: len(study.recorded)] for output, column in probabilities.items()}
        answers = where_usable(whole_seconds, study.recorded)
        by_sample[night.name] = tally(labels.targets, challenge.thousandths(answers["arousal"], len(labels.targets)))
        for (output, column), truth in zip(answers.items(), labels.by_second().T, strict=False):
            levels = np.rint(1000 * np.nan_to_num(column)).astype(int)
            counts = tally(np.where(np.isfinite(column), truth, -1), levels, thresholds[output])
            by_second[output][night.person] = by_second[output].get(night.person, 0) + counts
        indices.append((find(answers, thresholds).indices(), _labelled(labels, "sleep" in answers)))
        notes += (f"{night.name}: {warning}" for warning in (*recording.warnings, *study.warnings()))
    return {
        "people": len({night.person for night in dataset.nights}),
        "challenge": pooled(dataset.name, by_sample),
        "second": {output: _by_second(list(counts.values())) for output, counts in by_second.items()},
        "indices": {name: _errors([(ours[name], theirs[name]) for ours, theirs in indices]) for name in INDICES},
        "severity": _confusion([(ours["ahi"], theirs["ahi"]) for ours, theirs in indices]),
        "notes": notes,
    }


def predicted(bundle: Bundle, recording: Recording, answered: Answered) -> Units | None:
    """Decide whether each epoch holds a target arousal, which both networks answer for."""
    assert answered.night.reference.study is not None
    labels, thresholds = answered.night.reference.study(), bundle.manifest.thresholds.by_output
    recorded = study_of(recording, bundle.manifest.input_as(StudyFrontend).channels).recorded
    truth = labels.checked(len(recorded)).by_second()[:, 0]
    answers = where_usable({name: own[: len(truth)] for name, own in answered.probabilities.items()}, recorded)
    if not len(seconds := np.flatnonzero((truth >= 0) & np.isfinite(answers["arousal"]))):
        return None
    epochs, first = np.unique(seconds // EPOCH_S, return_index=True)
    labelled, scores = (np.maximum.reduceat(own[seconds], first) for own in (truth, answers["arousal"]))
    ours, theirs = find(answers, thresholds).indices(), _labelled(labels, "sleep" in answers)
    pairs = {_INDICES[name]: (ours[name], theirs[name]) for name in INDICES}
    amounts: dict[str, Sequence[float]] = {
        name: (a, b) for name, (a, b) in pairs.items() if a is not None and b is not None
    }
    units = of_apnea("epoch", EPOCH_S * epochs, labelled, scores, thresholds["arousal"], amounts)
    return units._replace(classes=("normal", "arousal"))


def evaluate_vecs(folder: Path, dataset: Dataset, progress: Progress = no_progress) -> Figures:
    """Score another tool's answers as the official scorer does: missing lines are 0, and extra ones are ignored."""
    files = {path.stem: path for path in sorted(folder.rglob("*.vec"))}
    records = [record for record in dataset.nights if record.name in files]
    if not records:
        raise InputError(folder, f"no .vec file here is named after a record of {dataset.name}", "Name each RECORD.vec")
    warnings = []
    if len(records) < len(dataset.nights):
        warnings.append(f"Records without a .vec file were left out: {len(dataset.nights) - len(records):,}")
    by_sample = {}
    for done, record in enumerate(records, 1):
        assert record.reference.study is not None
        is_ours = len(record.files) == 1  # The Challenge's need only their file of targets.
        targets = record.reference.study().targets if is_ours else challenge.read_targets(record.files[-1])[0]
        levels = challenge.read_vec(files[record.name])
        if len(levels) != len(targets):
            warnings.append(f"{record.name}.vec has {len(levels):,} lines, and the record {len(targets):,} samples")
        by_sample[record.name] = tally(targets, np.pad(levels, (0, max(0, len(targets) - len(levels))))[: len(targets)])
        progress("Scoring nights", done, len(records))
    figures = {"people": len(records), "challenge": pooled(dataset.name, by_sample), "notes": [], "warnings": warnings}
    return described(folder.resolve().name, None, replace(dataset, nights=records)) | figures


def _by_second(counts: list[Array]) -> Figures | None:
    total = np.sum(counts, 0)
    return summarize(counts) | {"chance": areas(total)["chance"]} if total.any() else None


def _labelled(labels: StudyLabels, per_sleep: bool) -> Indices:
    """Compute the labels' indices. For a model that knows no sleep, they are per hour recorded, as its own are."""
    sleep_s = int((labels.sleep > 0).sum()) if per_sleep else len(labels.sleep)
    arousals = len(runs(labels.targets > 0))
    return sleep_indices(sleep_s, int((labels.sleep >= 0).sum()), arousals, len(labels.breathing.events))


def _errors(pairs: list[tuple[float | None, float | None]]) -> dict[str, float] | None:
    """Compare an index over the nights where both the model and the labels give it."""
    known = np.array([pair for pair in pairs if None not in pair], float)
    if not len(known):
        return None
    ours, theirs = known.T
    figures = {"mean_absolute_error": np.abs(ours - theirs), "bias": ours - theirs, "model": ours, "labels": theirs}
    return {name: round(float(values.mean()), 4) for name, values in figures.items()} | {"nights": len(known)}


def _confusion(pairs: list[tuple[float | None, float | None]]) -> Figures | None:
    """Count nights by severity, with the labels' in rows and the model's in columns."""
    names = [name for name, _ in BANDS]
    bands = [(severity(theirs), severity(ours)) for ours, theirs in pairs if None not in (ours, theirs)]
    if not bands:
        return None
    matrix = [[bands.count((labelled, found)) for found in names] for labelled in names]
    return {"bands": names, "confusion": matrix, "accuracy": round(float(np.trace(matrix)) / len(bands), 5)}


def tables(figures: Figures, title: str) -> Iterator[Table | str]:
    yield f"{title}: {figures['nights']} {figures['data_origin']} {'night' if figures['nights'] == 1 else 'nights'}"
    if (score := figures["challenge"])["auprc"] is None:
        yield "The Challenge's score needs both target arousals and sleep without them.\n"
    else:
        yield (
            f"The Challenge's score for target arousals: AUPRC {score['auprc']:.6f}, AUROC {score['auroc']:.6f}. "
            f"A guess has an AUPRC of {score['chance']:.6f}.\n"
        )
    if outputs := {name: own for name, own in figures.get("second", {}).items() if own}:
        yield metrics_table("By second, with 95% intervals by person", outputs, _METRICS)
    if indices := {name: own for name, own in figures.get("indices", {}).items() if own}:
        keys = ("labels", "model", "mean_absolute_error", "bias")
        rows = [[_INDICES[name], *(f"{own[key]:.1f}" for key in keys)] for name, own in indices.items()]
        yield Table("Means over the nights", ["", "labels", "model", "absolute error", "bias"], rows)
    if bands := figures.get("severity"):
        rows = [[name, *counts] for name, counts in zip(bands["bands"], bands["confusion"], strict=True)]
        yield Table(f"Severity by AHI: {bands['accuracy']:.0%} agree", ["labels \\ model", *bands["bands"]], rows)
