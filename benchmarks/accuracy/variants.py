"""Trains several variants of a network on one data set, for the tables that compare them."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

from ...common.errors import InputError
from ...common.types import Progress
from ...models.bundle import Bundle, read_bundle
from ...models.names import MANIFEST
from ...recordings.dataset import Dataset
from ...training import pipeline
from ...training.engine.cluster import refuse_workers
from ..report import plain


def train_variants(
    network: str,
    dataset: Dataset,
    options: dict[str, Any],
    variants: dict[str, dict[str, Any]],
    out: Path,
    progress: Progress,
) -> Iterator[tuple[str, Bundle]]:
    """Train each variant into `out/NAME`. One that is already there, from the same run, is not trained again."""
    refuse_workers("a benchmark")
    if clashing := sorted(options.keys() & {setting for own in variants.values() for setting in own}):
        raise InputError("--config", f"this benchmark sets {', '.join(clashing)} itself", "Remove that from the file")
    for own in variants.values():
        pipeline.settings_for(network, options | own)
    nights, sizes = None, None
    for name, own in variants.items():
        if sizes != (sizes := [own.get(key) for key in ("depth", "taps", "context_s")]):  # Those move the answers.
            nights = None
        run = pipeline.plan(network, dataset, options | own, out / name, progress=progress, nights=nights)
        done, nights = read_bundle(run.out) if (run.out / MANIFEST).exists() else None, run.nights

        def labelled(task: str, count: int, total: int, name: str = name) -> None:
            progress(f"{name}: {task}", count, total)

        is_done = done and done.manifest.training.get("run") == run.identity
        yield name, done if done and is_done else pipeline.carry_out(run.for_a_table(), labelled)


def describe_training(dataset: Dataset, bundle: Bundle) -> str:
    settings, figures = bundle.manifest.training, bundle.manifest.figures
    epoch = f"at most {settings['windows_per_epoch']:,} windows" if settings["windows_per_epoch"] else "every window"
    return (
        f"Int8 models on {plain(dataset.name)} ({dataset.origin} signals, {figures['people']} people), tested by "
        f"{figures['method']}. Each trained for {settings['epochs']} epochs of {epoch}, with seed {settings['seed']}."
    )


def value(bundle: Bundle, unit: str, metric: str, method: str = "model") -> float:
    """NaN where the test set leaves the metric undefined."""
    figure = bundle.manifest.figures[unit][method][metric]["value"]
    return float("nan") if figure is None else float(figure)
