"""The `bench` commands that remake the published tables."""

from collections.abc import Callable
from functools import partial
from html import unescape
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from .. import options
from ..terminal import print_table, progress_bar

if TYPE_CHECKING:
    from ...benchmarks.report import Report
    from ...common.types import Progress


def paper(
    data: options.Data,
    out: options.Out,
    epochs: options.Epochs = None,
    seed: options.Seed = None,
    config: options.Config = None,
) -> None:
    """Train ten models by the paper's protocol, and remake its Tables I and II with a plot."""
    from ...benchmarks.papers.somnnet import paper_tables

    _train_and_report(paper_tables, data, out, config, {"epochs": epochs, "seed": seed})


def binarization(
    data: options.Data,
    out: options.Out,
    epochs: options.Epochs = None,
    seed: options.Seed = None,
    config: options.Config = None,
) -> None:
    """Train every mix of binary and float layers, and tabulate accuracy against cost."""
    from ...benchmarks.papers.binarization import binarization_table

    _train_and_report(binarization_table, data, out, config, {"epochs": epochs, "seed": seed})


def jiang(
    data: Annotated[Path, typer.Option(metavar="DIR", help="Apnea-ECG, OSASUD, or PPG with diagnoses.")],
    out: options.Out,
    segments: Annotated[
        int, typer.Option(metavar="N", min=0, help="Segments to take from each night; 0 for all.")
    ] = 600,
    epochs: options.Epochs = None,
    seed: options.Seed = None,
    config: options.Config = None,
) -> None:
    """Rerun the experiments of the ppg-apnea paper: baselines, noise, no LSTMs, and its split beside one by person."""
    from ...benchmarks.papers.jiang import jiang_settings, jiang_tables
    from ...recordings.datasets.layouts import read_dataset
    from ...training.settings import given_options

    settings = jiang_settings(given_options(config, {"epochs": epochs, "seed": seed}, jiang_settings))
    report(partial(jiang_tables, read_dataset(data, ("ppg",)), settings, segments, out), out)


def minis(
    stages: Annotated[Path, typer.Option(metavar="DIR", help="slpdb, or PPG with sleep stages.")],
    apnea: Annotated[
        list[Path], typer.Option(metavar="DIR", help="Apnea-ECG, HuGCDN2014-OXI, or PPG with diagnoses. Repeatable.")
    ],
    pulses: Annotated[Path, typer.Option(metavar="DIR", help="BIDMC.")],
    out: options.Out,
    rates: Annotated[
        list[Path] | None, typer.Option(metavar="DIR", help="For pulse-stager: Sleep-Accel and slpdb. Repeatable.")
    ] = None,
) -> None:
    """Train the small networks of the pulse pruned and binary, and compare real and rendered pulses."""
    from ...benchmarks.accuracy.minis import minis_tables
    from ...recordings.datasets.layouts import read_datasets

    sets = read_datasets([stages], ("ppg",)), read_datasets(apnea, ("ppg",))
    rated = read_datasets(rates, ("pulse",)) if rates else None
    report(partial(minis_tables, *sets, pulses, out, rated=rated), out)


def hospitals(
    data: options.Datasets,
    out: options.Out,
    model: Annotated[
        list[str] | None, typer.Option("--model", metavar="MODEL", help="Test only this one, or your own. Repeatable.")
    ] = None,
) -> None:
    """Test every shipped model on each set, training it again without that set where it learned from it."""
    from ...benchmarks.accuracy.hospitals import hospitals_tables

    report(partial(hospitals_tables, data, out, models=model or ()), out)


def speed(
    out: options.Out,
    models: Annotated[
        list[Path] | None, typer.Argument(metavar="MODEL.tflite", help="Further models to measure.")
    ] = None,
) -> None:
    """Measure generated C against TFLite Micro with CMSIS-NN, and plot cycles against sparsity."""
    from ...benchmarks.cost.speed import speed_tables

    report(partial(speed_tables, out, models=models or ()), out)


def accuracy(
    out: options.Out,
    data: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Also train somnstream pruned and binary, on these nights.")
    ] = None,
    epochs: options.Epochs = None,
    seed: options.Seed = None,
    config: options.Config = None,
) -> None:
    """Draw accuracy against energy, for every shipped model and baseline."""
    from ...benchmarks.accuracy.shipped import accuracy_table

    _train_and_report(accuracy_table, data, out, config, {"epochs": epochs, "seed": seed})


def sheet(out: options.Out) -> None:
    """Tabulate accuracy, operations, cycles, memory, energy and battery life, for every shipped model and CPU."""
    from ...benchmarks.sheet.costs import sheet_tables

    report(partial(sheet_tables, out), out)


def host(out: options.Out, weights: options.Weights = None) -> None:
    """Time `score` and other commands on this computer, and measure their memory."""
    from ...benchmarks.cost.scoring_speed import host_tables

    report(partial(host_tables, out, weights), out)


def study_training(out: options.Out) -> None:
    """Train both networks for full studies on simulated nights, and measure their memory."""
    from ...benchmarks.cost.study_training import study_training_tables

    report(partial(study_training_tables, out), out)


COMMANDS: tuple[Callable[..., None], ...] = (
    hospitals,
    paper,
    binarization,
    jiang,
    minis,
    speed,
    accuracy,
    sheet,
    host,
    study_training,
)


def _train_and_report(
    make: "Callable[..., Report]", data: Path | None, out: Path, config: Path | None, flags: dict[str, Any]
) -> None:
    from ...recordings.datasets.layouts import read_dataset
    from ...training.recipes.spo2.settings import Settings
    from ...training.settings import checked, given_options

    given, dataset = given_options(config, flags, partial(checked, Settings)), data and read_dataset(data)
    report(partial(make, dataset, given, out), out)


def report(make: "Callable[[Progress], Report]", out: Path) -> None:
    with progress_bar() as progress:
        made = make(progress)
    paths = made.write(out)
    for note in made.notes:
        print(f"{unescape(note)}\n")
    for table in made.tables:
        print_table(*table._replace(rows=[[unescape(str(cell)) for cell in row] for row in table.rows]))
    print(f"Wrote {', '.join(path.name for path in paths)} in {out}")
