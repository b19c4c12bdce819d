from pathlib import Path
from typing import Annotated

import typer

from . import options
from .terminal import say_origin, warn


def score(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A CSV headed time_s,spo2, or an EDF file.")],
    out: options.Out,
    model: Annotated[
        str, typer.Option("--model", metavar="MODEL", help="A shipped name or a bundle folder.")
    ] = options.DEFAULT_MODEL,
) -> None:
    """Write a night's probability of apnea, second by second, to probabilities.csv."""
    import numpy as np

    from ..models.catalog import load_bundle
    from ..recordings.reader import read_recording
    from ..scoring.probabilities import probabilities, write_probabilities

    bundle, recording = load_bundle(model), read_recording(file)
    table = probabilities(bundle, recording)
    path = write_probabilities(out, bundle, table)
    answered = int(np.isfinite(table[:, 0]).sum())
    warn(f"{file}: {warning}" for warning in recording.warnings)
    if not answered:
        warn([f"{file}: no second has an answer, which takes {bundle.manifest.input.delay_s + 1} s of valid signal"])
    print(f"{bundle.name} answered for {answered:,} of {len(table):,} seconds: {path}")
    say_origin(bundle.manifest.trained_on)
