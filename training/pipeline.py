"""A whole run: a model for each split, figures from their test sets, and the last model as a bundle."""

import json
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from ..common.types import Array, Progress, no_progress
from ..models.bundle import Bundle, Manifest, Provenance, Thresholds, pack_arrays
from ..models.graph import distinct_rows
from ..models.spo2_input import Quantizer
from ..models.tflite_file import read_graph
from ..recordings.recording import least_real
from ..scoring.evaluation import (
    DEVIATION,
    FLOAT,
    HALF,
    MODEL,
    UNITS,
    ScoredNight,
    Tallies,
    figures,
    fit_thresholds,
    tally_nights,
)
from .keras_model import build, set_weights
from .loop import predict
from .run import Run
from .splits import Split
from .trainer import train_split
from .windows import Night, with_statistics

_APNEA = 1  # Its class number.


def train(run: Run, progress: Progress = no_progress, *, scores_float: bool = True) -> Bundle:
    """Write the bundle to `run.out`. An interrupted run, started again, goes on from its last epoch."""
    methods = [MODEL, FLOAT] if scores_float else [MODEL]
    tallies: Tallies = {}
    for split in run.splits[:-1]:
        if (stored := run.workspace.load(f"{split.name} tallies")) is None:
            counted = _train_and_test(run, split, progress, methods)[1]
            stored = {"keys": np.array(json.dumps(list(counted))), "counts": np.array(list(counted.values()))}
            run.workspace.save(f"{split.name} tallies", stored)
        tallies |= zip(map(tuple, json.loads(str(stored["keys"]))), stored["counts"], strict=True)
    bundle, counted = _train_and_test(run, run.splits[-1], progress, methods)
    measured = {"method": _method(run), **figures(tallies | counted, run.dataset), "warnings": _warnings(run)}
    bundle = replace(bundle, manifest=bundle.manifest.model_copy(update={"figures": measured}))
    bundle.save(run.out)
    run.workspace.remove()
    return bundle


def _train_and_test(run: Run, split: Split, progress: Progress, methods: list[str]) -> tuple[Bundle, Tallies]:
    window = run.window if run.init else with_statistics(run.window, split.train, run.settings)
    weights, flatbuffer = train_split(run, split, window, progress)
    graph = read_graph(flatbuffer, "the converted model")
    manifest = Manifest(
        network=run.network,
        trained_on=least_real([run.dataset.origin, *([run.init.manifest.trained_on] if run.init else [])]),
        data=_provenance(run, split),
        input=window,
        quantizer=Quantizer.between(window, graph.input),
        layers=run.layers,
        outputs={"apnea": _APNEA},
        thresholds=HALF,
        deviation_thresholds=HALF,
        training=run.settings.model_dump(mode="json") | {"init": run.init and run.init.name, "run": run.identity},
        figures={},
    )
    bundle = Bundle(run.out.resolve().name, manifest, graph, pack_arrays(weights))
    score = _scorer(bundle, methods, progress)
    validation = score(split.validation, f"{split.name}, validating")
    fitted = [DEVIATION] if run.settings.follows_paper else [DEVIATION, *methods]
    thresholds: dict[str, Thresholds] = {method: fit_thresholds(validation, method) for method in fitted}
    # Minutes mean nothing when only a tenth of their seconds are in the test set.
    units = UNITS[:1] if run.settings.follows_paper else UNITS
    tallies = tally_nights(score(split.test, f"{split.name}, testing"), thresholds, units)
    update = {"thresholds": thresholds.get(MODEL, HALF), "deviation_thresholds": thresholds[DEVIATION]}
    return replace(bundle, manifest=manifest.model_copy(update=update)), tallies


def _scorer(
    bundle: Bundle, methods: list[str], progress: Progress
) -> Callable[[Sequence[Night], str], list[ScoredNight]]:
    window, layers = bundle.manifest.input, bundle.manifest.layers
    model = build(layers, window.shape)
    set_weights(model, layers, bundle.weights)

    def in_float(samples: Array, last_seconds: Array) -> Array:
        windows = window.centred(samples, last_seconds)
        first, again = distinct_rows(windows)
        return predict(model, window.z_scores(windows[first]))[again, _APNEA]

    def score(nights: Sequence[Night], task: str) -> list[ScoredNight]:
        scored = []
        for night in nights:
            ends = night.seconds + window.delay_s
            scores = {MODEL: bundle.answers(night.samples, ends)[:, 0] / 256}
            if FLOAT in methods:
                scores[FLOAT] = in_float(night.samples, ends)
            scored.append(ScoredNight.beside_baselines(night.recording, night.labels, night.seconds, scores))
            progress(task, len(scored), len(nights))
        return scored

    return score


def _provenance(run: Run, split: Split) -> Provenance:
    recordings = [night.recording for night in split.train + split.validation]
    credits, nights = [run.dataset.credit], {recording.fingerprint() for recording in recordings}
    if run.init:
        credits.append(run.init.manifest.data.credit)
        nights.update(run.init.manifest.data.nights)
    return Provenance(
        dataset=run.dataset.name,
        credit="; ".join(dict.fromkeys(filter(None, credits))),
        people=len({recording.person for recording in recordings}),
        nights=tuple(sorted(nights)),
    )


def _method(run: Run) -> str:
    if run.settings.follows_paper:
        return "a random tenth of the windows, as in the paper"
    folds = sum(bool(split.test) for split in run.splits)
    return f"{folds}-fold cross-validation by person" if folds > 1 else "held-out people"


def _warnings(run: Run) -> list[str]:
    warnings = []
    if run.settings.follows_paper:
        warnings.append("Test windows overlap training windows of the same nights, so these figures flatter the model")
    known = set(run.init.manifest.data.nights) if run.init else set()
    if any(night.recording.fingerprint() in known for split in run.splits for night in split.test):
        warnings.append("The --init model had already learned from some test nights, so these figures flatter it")
    return warnings
