from typing import Annotated

import typer

from .. import options
from .bench_tables import report


def tune(
    network: Annotated[str, typer.Argument(metavar="NETWORK", help="somnstream or somnnet.")],
    data: options.Datasets,
    out: options.Out,
    cpu: options.Cpu = "cortex-m4",
    flash: Annotated[
        int | None, typer.Option(metavar="BYTES", min=1, help="The flash limit, with the detector.")
    ] = None,
    ram: Annotated[int | None, typer.Option(metavar="BYTES", min=1, help="The RAM limit, with the detector.")] = None,
    energy: Annotated[float | None, typer.Option(metavar="UJ", min=0, help="The limit, in µJ a second.")] = None,
    minutes: Annotated[float, typer.Option(metavar="N", min=0, help="Start no candidate after N minutes.")] = 25,
    epochs: options.Epochs = None,
    seed: options.Seed = None,
    config: options.Config = None,
) -> None:
    """Find the most accurate size and compression within a chip's limits. The same command resumes."""
    from functools import partial

    from ...benchmarks import tuning
    from ...common.errors import check_choice
    from ...recordings.datasets.layouts import read_datasets
    from ...training.recipes.registry import recipe_for
    from ...training.settings import given_options

    check_choice("NETWORK", network, tuning.GRIDS)
    chosen = given_options(config, {"epochs": epochs, "seed": seed}, recipe_for(network).read_settings)
    limits = tuning.Limits(flash, ram, energy)
    report(partial(tuning.tune, network, read_datasets(data), chosen, out, cpu, limits, minutes), out)
