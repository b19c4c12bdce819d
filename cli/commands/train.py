import sys
from dataclasses import replace
from pathlib import Path
from typing import Annotated

import typer

from .. import options
from ..terminal import print_json, print_table, progress_bar, say_origin, warn


def train(
    network: Annotated[
        str,
        typer.Argument(
            metavar="NETWORK",
            help="somnstream, somnnet, pulse-stager, ppg-stager[-mini], ppg-apnea[-mini], sleepnet, arousal-lstm, or "
            "your own FILE.keras.",
        ),
    ],
    data: options.Datasets,
    out: Annotated[Path, typer.Option(metavar="BUNDLE", help="The folder to write the bundle into.")],
    signal: Annotated[str | None, typer.Option(metavar="spo2|pulse|ppg", help="What FILE.keras reads.")] = None,
    rate: Annotated[
        int | None,
        typer.Option(metavar="HZ", help="The sampling rate of FILE.keras's input.  [default: 1; 25 for ppg]"),
    ] = None,
    init: Annotated[str | None, typer.Option(metavar="MODEL", help="Fine-tune this bundle, or sleepnet.")] = None,
    weights: options.Weights = None,
    prune: Annotated[float | None, typer.Option(metavar="F", help="The share of weights to make zero, as 0.8.")] = None,
    binarize: Annotated[bool | None, typer.Option("--binarize/--no-binarize", help="Make weights +1 or -1.")] = None,
    keep_float: Annotated[
        list[str] | None, typer.Option(metavar="LAYER", help="Do not binarize this layer. Repeatable.")
    ] = None,
    quantize: Annotated[
        str | None, typer.Option(metavar="after|aware", help="Quantize after training, or during it.")
    ] = None,
    protocol: Annotated[
        str | None, typer.Option(metavar="subject|paper", help="Split by person, or as the paper does.")
    ] = None,
    folds: Annotated[
        int | None, typer.Option(metavar="N", help="Cross-validation folds; 1 for a single split.")
    ] = None,
    stages: Annotated[int | None, typer.Option(metavar="3|4|5", help="How many ppg-stager tells apart.")] = None,
    epochs: options.Epochs = None,
    seed: options.Seed = None,
    config: options.Config = None,
    cache: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="For prepared nights. By default, somnedge-cache beside BUNDLE."),
    ] = None,
    tensorboard: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Also log each epoch for TensorBoard.")
    ] = None,
    as_json: options.Json = False,
) -> None:
    """Train, compress, quantize and evaluate a network. The same command resumes an interrupted run."""
    from ... import workbench
    from ...common.errors import InputError
    from ...common.outputs import check_writable
    from ...models.catalog import load_bundle
    from ...models.names import SLEEPNET
    from ...scoring.evaluation.tables import metrics_table
    from ...scoring.tasks.registry import task_of
    from ...training import history, pipeline
    from ...training.engine.cluster import is_chief, watching_workers
    from ...training.engine.workspace import Epoch
    from ...training.settings import given_options
    from ..views.figures import print_figures

    flags = {"prune": prune, "binarize": binarize, "keep_float": keep_float or None, "quantize": quantize}
    flags |= {"protocol": protocol, "folds": folds, "stages": stages, "epochs": epochs, "seed": seed}
    if tensorboard:
        check_writable(tensorboard, ())
    if weights and network != SLEEPNET:
        raise InputError("--weights", f"they are sleepnet's, and {network} has no use for them", "Leave it out")
    with watching_workers():
        recipe = workbench.recipe_of(network, signal, rate)
        # Published weights can only be a start, so they need no --init beside them.
        start = load_bundle(init or network, weights) if init or weights else None
        given = given_options(config, flags, recipe.read_settings)
        with progress_bar() as progress:
            run = workbench.planned(recipe, data, out, given, start, cache, progress)

        from ...training.engine.backend import gpu_notes

        warn([*run.notes, *gpu_notes()], "note")
        if is_chief() and run.workspace.folder.exists():
            print(f"Resuming from {run.workspace.folder}", file=sys.stderr)

        def watch(epoch: Epoch) -> None:
            print(history.describe(epoch), file=sys.stderr)
            if tensorboard:
                history.to_tensorboard(tensorboard, epoch)

        try:
            with progress_bar() as progress:
                bundle = pipeline.carry_out(replace(run, watch=watch), progress)
        except KeyboardInterrupt:
            print("Interrupted. Run the same command to go on.", file=sys.stderr)
            raise typer.Exit(130) from None
    figures, origin = bundle.manifest.figures, run.dataset.origin
    if as_json:
        print_json({"bundle": str(out), "trained_on": bundle.manifest.trained_on, "data_origin": origin} | figures)
        return
    print_figures(
        task_of(bundle), figures, recipe.title.format(network=network, method=figures["method"], origin=origin)
    )
    if both := figures.get("beside_the_start"):
        print_table(*metrics_table("Beside the start, on the same people", both, list(next(iter(both.values())))))
    warn(figures["warnings"])
    say_origin(bundle.manifest.trained_on)
    print(f"Wrote {out}" if is_chief() else "The chief has written the bundle")
    if is_chief() and (held_out := pipeline.held_out_folder(out)).exists():
        print(f"Each held-out person's figures are in {held_out.name}, beside it")
