"""Trains any network, from the user's options to a saved bundle. Importing this does not import TensorFlow."""

from dataclasses import replace
from pathlib import Path
from typing import Any

from ..common.errors import InputError
from ..common.files import checksum
from ..common.outputs import check_writable, write_outputs
from ..common.types import Progress, no_progress
from ..models.bundle import FILES, Bundle
from ..models.weights import pack_arrays
from ..recordings.dataset import Dataset
from ..scoring.evaluation import comparison
from ..scoring.evaluation.predictions import as_arrays, from_arrays, predict
from ..scoring.tasks.registry import task_of
from . import history
from .engine.cluster import is_chief
from .engine.workspace import identity_of
from .recipes.base import Outcome, Recipe, Run, with_manifest
from .recipes.registry import recipe_for
from .settings import Options
from .splits import Split

Network = str | Recipe[Any, Any]  # One of ours by name, or the recipe of a user's own.

_CACHE = "somnedge-cache"  # Beside the bundle.
_FLATTERED = "The --init model had already learned from some test nights, so these figures flatter it"


def settings_for(network: Network, options: Options, source: object = "settings", init: Bundle | None = None) -> Any:
    """Settle the network's settings. The options win over what `init` had, and that over the defaults."""
    recipe = _recipe(network)
    if init and init.manifest.network != recipe.network:
        raise InputError(init.name, f"it is a {init.manifest.network}", f"Give --init a {recipe.network} bundle")
    inherited = recipe.inherited(init, options) if init else {}
    settings = recipe.read_settings(recipe.defaults(inherited | options, init) | inherited | options, source)
    for name in sorted(inherited.keys() & recipe.fixed):
        if init and getattr(settings, name) != inherited[name]:
            cause = f"{init.name} has learned with {inherited[name]!r}"
            raise InputError(name, cause, "Leave it out, or leave out --init")
    recipe.check(settings, init)
    return settings


def plan(
    network: Network,
    dataset: Dataset,
    options: Options,
    out: Path,
    init: Bundle | None = None,
    cache: Path | None = None,
    progress: Progress = no_progress,
    nights: list[Any] | None = None,
) -> Run[Any, Any]:
    """Check, prepare and split a run. Given the `nights` of a like run, it does not prepare them again."""
    recipe, settings = _recipe(network), settings_for(network, options, init=init)
    if cache and not recipe.caches:
        raise InputError("--cache", f"{recipe.network} keeps its prepared nights in memory", "Leave it out")
    check_writable(out, (*FILES, *history.FILES))
    check_writable(held_out_folder(out), comparison.FILES)
    cache = cache or out.resolve().parent / _CACHE
    run: Run[Any, Any] = Run(recipe, settings, dataset, init, out, cache, notes=list(dataset.notes))
    run.nights.extend(nights or recipe.prepare(run, progress))
    run.splits.extend(recipe.split(run))
    if recipe.caches:
        run.notes.append(f"The prepared nights stay in {cache} for other runs, until you delete it")
    contents, start = [night.contents() for night in run.nights], init and checksum(init.weights_file)
    start = checksum(pack_arrays(recipe.start)) if recipe.start else start
    return replace(run, identity=identity_of(recipe.network, settings.model_dump(), contents, start))


def carry_out(run: Run[Any, Any], progress: Progress = no_progress) -> Bundle:
    """Fit a model to each split, and save the bundle that the recipe makes of them."""
    recipe, outcomes, workspace = run.recipe, [], run.workspace
    for split in run.splits[:-1]:
        if (outcome := workspace.load(f"{split.name} outcome")) is None:
            outcome = _fit(run, split, progress)[1]
            workspace.save(f"{split.name} outcome", outcome)
        outcomes.append(outcome)
    last, outcome = _fit(run, run.splits[-1], progress)
    bundle, figures = recipe.finish(run, last, [*outcomes, outcome], progress)
    figures = {"method": run.method} | figures | {"warnings": list(figures.get("warnings", []))}
    tested = [night.night for split in run.splits for night in split.test]
    if run.init and {night.fingerprint for night in tested}.intersection(run.init.manifest.data.nights):
        figures["warnings"].append(_FLATTERED)
    kept = [workspace.load(f"{split.name} predictions") for split in run.splits]
    predictions = [night for own in kept if own for night in from_arrays(own)]
    if predictions and run.init and is_chief():
        start = replace(run.init, name=f"{run.init.name} (the start)")
        predictions += predict(start, tested, task_of(start).predicted, progress)
        figures["beside_the_start"] = comparison.main_figures(predictions)
    bundle = with_manifest(bundle, figures=figures)

    def write() -> None:
        bundle.save(run.out)
        if run.compares:
            write_outputs(run.out, "a training's history", history.history_files(workspace.history()))
        if predictions:
            comparison.write_comparison(predictions, held_out_folder(run.out), run.dataset, figures["warnings"])

    workspace.finish(write)
    return bundle


def held_out_folder(out: Path) -> Path:
    """Name the folder for each held-out person's figures. It is not the bundle's, since a bundle names nobody."""
    return out.resolve().with_name(f"{out.resolve().name}-held-out")


def _fit(run: Run[Any, Any], split: Split[Any], progress: Progress) -> tuple[Bundle, Outcome]:
    bundle, outcome = run.recipe.fit(run, split, progress)
    # A split by window holds out no person.
    is_by_person = {night.person for night in split.test}.isdisjoint(night.person for night in split.train)
    if run.compares and split.test and is_by_person and run.recipe.scores_people and is_chief():
        predictions = predict(bundle, [each.night for each in split.test], task_of(bundle).predicted, no_progress)
        run.workspace.save(f"{split.name} predictions", as_arrays(predictions))
    return bundle, outcome


def _recipe(network: Network) -> Recipe[Any, Any]:
    return recipe_for(network) if isinstance(network, str) else network
