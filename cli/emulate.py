import sys
from functools import partial
from pathlib import Path
from typing import Annotated

import typer

from . import options
from .terminal import print_json, print_table, progress_bar, say_origin


def emulate(
    models: Annotated[
        list[str], typer.Argument(metavar="MODEL...", help="Shipped names, bundle folders or int8 .tflite files.")
    ],
    cpu: options.Cpu,
    source: Annotated[
        Path, typer.Option("--input", metavar="FILE", help="A recording, or int8 tensors as .npy or .bin.")
    ],
    limit: Annotated[int | None, typer.Option(metavar="N", min=1, help="Only the first N seconds, or tensors.")] = None,
    optimize: options.Optimize = "speed",
    compiler: options.CompilerName = "clang",
    as_json: options.Json = False,
) -> None:
    """Run generated C on an emulated CPU and compare it with the host. Exits 1 if they disagree."""
    from ..export.target import Target
    from ..firmware import emulation
    from ..firmware.machine import Fault
    from ..firmware.toolchain import Compiler
    from ..models.bundle import Bundle
    from ..models.catalog import load_model

    target, toolchain = Target(cpu, optimize), Compiler(compiler)
    loaded, signal = [load_model(model) for model in models], emulation.read_input(source)
    try:
        with progress_bar() as progress:
            run = partial(emulation.emulate, label=source, limit=limit, compiler=toolchain, progress=progress)
            results = [run(model, target, signal) for model in loaded]
    except Fault as fault:
        print(f"error: the compiled model gave no answer on the {cpu}: {fault}.", file=sys.stderr)
        raise typer.Exit(1) from None
    agree = all(result.agree for result in results)
    if as_json:
        each = [{"model": name, "agree": r.agree, **vars(r)} for name, r in zip(models, results, strict=True)]
        print_json({"cpu": cpu, "agree": agree, "models": each})
    else:
        headings = ["model", "inferences", "differing", "largest difference", "changed decisions"]
        where = "this computer" if cpu == "portable" else f"an emulated {cpu}"
        rows = ([name, *vars(result).values()] for name, result in zip(models, results, strict=True))
        print_table(f"Generated C on {where}, against the host's inference", headings, rows)
        print("They agree, byte for byte." if agree else "They disagree.")
        for origin in {model.manifest.trained_on for model in loaded if isinstance(model, Bundle)}:
            say_origin(origin)
    raise typer.Exit(0 if agree else 1)
