"""A stager's agreement with scored sleep stages, by epoch."""

from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from ...common.types import Array, Progress, no_progress
from ...models.bundle import Bundle
from ...recordings.dataset import Dataset
from ...recordings.recording import EPOCH_S, Recording
from ..quality import has_signal, where_usable
from ..tasks.hypnogram import NO_STAGE, classes_of, confusion, epoch_stages, reference_stages
from .metrics import stage_agreement
from .outline import Answered, Wanted, measure_where_usable
from .predictions import Units
from .tables import Figures, Table, cell, metrics_table, nights_heading

_WANTED = Wanted(lambda reference: bool(reference.stages), "sleep stages", "Give nights with stage labels")
_SHOWN = {"kappa": "kappa", "accuracy": "accuracy", "commonest_stage_accuracy": "always the commonest stage"}


def evaluate(bundle: Bundle, dataset: Dataset, progress: Progress = no_progress) -> Figures:
    return measure_where_usable(bundle, dataset, _WANTED, figures, progress)


def figures(results: Iterable[Answered]) -> Figures:
    """Tally epochs by person, and estimate the agreement on them."""
    people: dict[str, Array] = {}
    classes: Sequence[str] = ()
    nights = 0
    for night, probabilities, _ in results:
        classes = classes_of(probabilities)
        counts = confusion(reference_stages(night.reference.stages, classes), epoch_stages(probabilities), len(classes))
        if counts.any():
            people[night.person] = people.get(night.person, 0) + counts
            nights += 1
    counts = np.array(list(people.values()), np.int64).reshape(len(people), len(classes), len(classes) + 1)
    return {
        "task": "stages",
        "people": len(people),
        "nights": nights,
        "epochs": int(counts[..., :-1].sum()),
        "epochs_without_answer": int(counts[..., -1].sum()),
        "classes": list(classes),
        **stage_agreement(counts[..., :-1], classes),
    }


def predicted(bundle: Bundle, recording: Recording, answered: Answered) -> Units | None:
    answers = where_usable(answered.probabilities, has_signal(recording, bundle.frontend.signals[0]))
    classes, decided = classes_of(answers), epoch_stages(answers)
    labelled = reference_stages(answered.night.reference.stages, classes)[: len(decided)]
    epochs = np.flatnonzero((labelled != NO_STAGE) & (decided[: len(labelled)] != NO_STAGE))
    by_second = np.nan_to_num(np.column_stack([answers[name] for name in classes]))
    sums = np.add.reduceat(by_second, np.arange(0, len(by_second), EPOCH_S))[epochs]
    asleep = [float((own[epochs] > 0).sum() * EPOCH_S / 3600) for own in (decided, labelled)]
    shares = sums / sums.sum(1, keepdims=True)
    return Units(
        "epoch", classes, EPOCH_S * epochs, labelled[epochs], decided[epochs], shares, {"hours of sleep": asleep}
    )


def tables(figures: Figures, title: str) -> Iterator[Table | str]:
    rows = [[label, cell(figures[name])] for name, label in _SHOWN.items()]
    yield Table(nights_heading(title, figures), ["", "by epoch"], rows)
    rows = [
        [name, *counts, cell(figures["recall"][name]), cell(figures["precision"][name])]
        for name, counts in zip(figures["classes"], figures["confusion"], strict=True)
    ]
    yield Table("Epochs of 30 s", ["labels \\ model", *figures["classes"], "recall", "precision"], rows)
    if left_out := figures["epochs_without_answer"]:
        yield f"Labelled epochs left out for want of a usable pulse: {left_out:,}."
    if "float" in figures:  # Only training has the weights before rounding.
        kinds = {"int8": figures, "float": figures["float"]}
        yield metrics_table("The same weights before rounding", kinds, ("kappa", "accuracy"))
