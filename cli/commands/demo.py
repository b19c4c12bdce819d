from pathlib import Path

import typer

from .. import options
from ..terminal import progress_bar
from .bench import print_device

_CPU = "cortex-m4"


def demo(out: options.Out = Path("build/demo")) -> None:
    """The whole way: score a simulated night, export, compile, emulate, compare, and print the cost."""
    from ...benchmarks.cost.device import measure_model
    from ...common.outputs import write_outputs
    from ...export.files import BACKENDS, export
    from ...export.packages import write_package
    from ...export.target import Target
    from ...firmware.emulator.emulation import emulate
    from ...models.catalog import load_bundle
    from ...recordings.reader import read_recording
    from ...recordings.simulation.spo2 import simulate_night
    from ...recordings.tables.csv_file import format_csv
    from ...scoring.night import score_recording
    from ...scoring.outputs import write_night

    bundle, target = load_bundle(options.DEFAULT_MODEL), Target(_CPU)
    (path,) = write_outputs(out, "the demo", {"simulated-night.csv": format_csv(simulate_night(seed=0).spo2)})
    night = read_recording(path)
    print(f"1. Simulated a night of {night.seconds // 3600} h: {path}")

    scored = score_recording(bundle, night)
    print(f"2. Scored it with {bundle.name}: {write_night(scored, out)[-1]}")
    print(f"   {scored.task.wording(scored.summary).headline} That is not an AHI.")

    for backend in BACKENDS:
        write_package(export(bundle, backend, target), out / backend)
    print(f"3. Exported the model for TFLite Micro and as C: {out / 'tflm'}, {out / 'c'}")

    with progress_bar() as progress:
        result = emulate(bundle, target, night, label=path, progress=progress)
    verdict = "agree, byte for byte, in all" if result.agree else f"DISAGREE in {result.differing:,} of"
    print(f"4. Compiled the C and ran the whole night on an emulated {_CPU}:")
    print(f"   chip and host {verdict} {result.inferences:,} answers.\n")
    print_device(measure_model(bundle, target))
    raise typer.Exit(0 if result.agree else 1)
