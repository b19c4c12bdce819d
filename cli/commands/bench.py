"""The `bench` commands for one model."""

from pathlib import Path
from typing import Annotated, Any

import typer

from .. import options
from ..terminal import print_json, print_table, warn
from . import bench_tables

app = typer.Typer(help="Count operations, cycles and energy; remake the results.", no_args_is_help=True)

_FUNCTIONS_SHOWN = 12


@app.command()
def complexity(
    model: options.AnyModel, stream: options.Stream = None, state: options.State = None, as_json: options.Json = False
) -> None:
    """Parameters, operations and energy of one inference, as the SomnNET paper counts them."""
    from ...benchmarks.cost.chips import SENSOR_CAVEAT
    from ...benchmarks.cost.complexity import complexity as count
    from ...benchmarks.cost.complexity import published_complexity
    from ...models.catalog import is_published, load_model

    is_named = is_published(model) and stream is None and not state
    result = published_complexity(model) if is_named else count(load_model(model, stream, state))
    if as_json:
        print_json(result)
        return
    keys = ("parameters", "multiplications", "additions")
    rows = (
        [row["name"], *(row[key] for key in keys), f"{row['energy_uj']:.4f}"]
        for row in [*result["layers"], result | {"name": "total"}]
    )
    print_table("One inference, as the paper counts it", ["layer", *keys, "µJ"], rows)
    print("This energy is arithmetic in a 28 nm circuit. `somnedge bench device` gives a microcontroller's.")
    print(SENSOR_CAVEAT)


@app.command()
def device(
    model: Annotated[
        str, typer.Argument(metavar="MODEL|FILE.elf", help="A model, or your own image with the exported C interface.")
    ],
    cpu: Annotated[str, typer.Option("--cpu", metavar="CPU", help="cortex-m0plus, cortex-m4, cortex-m33 or rv32imc.")],
    optimize: options.Optimize = "speed",
    ram: options.Ram = None,
    flash: options.Flash = None,
    compiler: options.CompilerName = "clang",
    stream: options.Stream = None,
    state: options.State = None,
    name: Annotated[
        str | None, typer.Option("--name", metavar="NAME", help="Which model, if an image has several.")
    ] = None,
    as_json: options.Json = False,
) -> None:
    """Cycles, flash, RAM and a chip's energy for one inference, measured in the emulator."""
    from ...benchmarks.cost.device import measure_elf, measure_model
    from ...common.errors import InputError
    from ...export.target import Target
    from ...firmware.image.elf import is_elf
    from ...firmware.image.toolchain import Compiler
    from ...models.catalog import load_model

    if is_elf(Path(model)):
        if (optimize, compiler, stream) != ("speed", "clang", None) or state or ram or flash:
            warn([f"{model} is measured as it was built, whatever the options for compiling say"])
        result = measure_elf(Path(model), cpu, name)
    elif name is not None:
        raise InputError(
            "--name", f"it chooses among the models of an .elf image, and {model} is not one", "Leave it out"
        )
    else:
        result = measure_model(load_model(model, stream, state), Target(cpu, optimize, ram, flash), Compiler(compiler))
    (print_json if as_json else print_device)(result)


for command in bench_tables.COMMANDS:
    app.command()(command)


def print_device(result: dict[str, Any]) -> None:
    from ...benchmarks.cost.chips import SENSOR_CAVEAT

    title = f"One inference on an emulated {result['cpu']}, in modelled cycles"
    if "layers" in result:
        keys = ("name", "operators", "method", "multiplications", "cycles", "times_multiply_limit")
        rows = ([row.get(key, "") for key in keys] for row in [*result["layers"], result | {"name": "total"}])
        print_table(title, ["step", "operators", "method", "multiplies", "cycles", "x limit"], rows, text_columns=3)
        for row in result["layers"]:
            if row["note"]:
                print(f"{row['name']}: {row['note']}.")
    else:
        rows = ([row["name"], row["instructions"], row["cycles"]] for row in result["functions"][:_FUNCTIONS_SHOWN])
        print_table(title, ["function", "instructions", "cycles"], rows)
    print(f"Flash   {result['flash_bytes']:,} bytes")
    print(f"RAM     {result['ram_bytes']:,} bytes, {result['stack_bytes']:,} of them stack")
    print(f"Cycles  {result['cycles']:,}, in {result['instructions']:,} instructions")
    print(f"Energy  {_microjoules(result)} on the {result['chip']}")
    if "paper_energy_uj" in result:
        print(f"        {result['paper_energy_uj']:.4f} µJ by the paper's arithmetic, in a 28 nm circuit")
    if second := result.get("per_second"):
        print(
            f"A second of signal, with the detector: {second['cycles']:,} cycles and {_microjoules(second)}, "
            f"in {second['flash_bytes']:,} bytes of flash and {second['ram_bytes']:,} of RAM. "
            f"Its longest call takes {second['worst_call_cycles']:,} cycles."
        )
    print(SENSOR_CAVEAT)


def _microjoules(cost: dict[str, Any]) -> str:
    return f"{cost['energy_uj']:,.{1 if cost['energy_uj'] >= 10 else 3}f} µJ"
