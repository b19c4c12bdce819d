from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ...common.errors import InputError
from .. import boards, options
from ..terminal import print_table, say_origin, warn

if TYPE_CHECKING:
    from ...models.int8.graph import Graph

_NOTES_SHOWN = 5


def export(
    model: options.AnyModel,
    out: options.Out = Path("firmware/generated"),
    backend: Annotated[
        str | None,
        typer.Option(
            metavar="tflm|c",
            help="Arrays for TFLite Micro, or C that needs nothing.  [default: tflm; c for a package or --oximeter]",
        ),
    ] = None,
    cpu: options.Cpu = "portable",
    optimize: options.Optimize = "speed",
    ram: options.Ram = None,
    flash: options.Flash = None,
    stream: options.Stream = None,
    state: options.State = None,
    name: Annotated[str, typer.Option("--name", metavar="NAME", help="The prefix of files and C names.")] = "model",
    package: Annotated[
        str | None, typer.Option(metavar="arduino|zephyr", help="A library for Arduino and PlatformIO, or a module.")
    ] = None,
    oximeter: Annotated[
        bool, typer.Option("--oximeter", help="Add the MAX30102's driver, and the code that gives SpO2 and pulse.")
    ] = False,
    curve: boards.Curve = None,
    swap_leds: boards.SwapLeds = False,
) -> None:
    """Write a model as C, for your own firmware."""
    from ...export import files
    from ...export.packages import write_package
    from ...export.target import Target
    from ...models.bundle import Bundle
    from ...models.catalog import graph_of, load_model, network_of
    from ...models.int8.streaming import Stream

    if backend is None:
        backend = "c" if package or oximeter else "tflm"
    if (curve or swap_leds) and not oximeter:
        raise InputError(
            "--curve, --swap-leds", "these are the oximeter's settings", "Add --oximeter, or leave them out"
        )
    target, loaded = Target(cpu, optimize, ram, flash), load_model(model, stream, state, in_tflm=backend == "tflm")
    exported = files.export(loaded, backend, target, name)
    if oximeter:
        from ...firmware.image.oximeter_export import with_oximeter

        exported = with_oximeter(exported, boards.sensor_settings(curve, swap_leds))
    written, spared = write_package(exported, out, package)
    if exported.steps:
        rows = ((step.name, step.operators, step.method) for step in exported.steps)
        title = f"For {cpu}, optimized for {exported.optimize}"
        print_table(title, ["step", "operators", "method"], rows, text_columns=3)
        notes = [f"{step.name}: {step.note}" for step in exported.steps if step.note]
        if len(notes) > _NOTES_SHOWN:
            notes[_NOTES_SHOWN:] = [f"{len(notes)} steps in all could be faster. `somnedge bench device` lists them"]
        warn(notes, "note")
    print(f"Wrote {', '.join(written)} in {out}. The arena is {exported.ram_bytes:,} bytes.")
    if len((graph := graph_of(loaded)).ports[0]) > 1 or len(graph.ports[1]) > 1:
        print(_ends(graph, name))
    if backend == "c":
        print("The stack comes on top of that: `somnedge bench device` measures the whole RAM.")
    elif target != Target():
        warn(["--cpu, --optimize, --ram and --flash bear only on generated C, which --backend c writes"], "note")
    if spared:
        advice = f" Yours can include({name}.somnedge.cmake)." if "CMakeLists.txt" in spared else ""
        print(f"Left your own {', '.join(spared)} in place.{advice}")
    if isinstance(network := network_of(loaded), Stream) and backend == "c":
        step, window = network.step.multiplications, network.window.multiplications
        print(f"A step takes {step:,} multiplications, where the whole window would take {window:,}.")
    if isinstance(loaded, Bundle):
        say_origin(loaded.manifest.trained_on)


def _ends(graph: "Graph", name: str) -> str:
    """What became of each of a file's several inputs and outputs."""
    inputs, outputs = graph.ports
    said = [f"Input {inputs.index(s.input)} is a state, from output {outputs.index(s.output)}." for s in graph.states]
    if len(graph.inputs) > 1:
        said.append(f"{len(graph.inputs)} inputs lie end to end, as {name}.h says. If one is a state, give --state.")
    if len(graph.outputs) > 1:
        said.append(f"{len(graph.outputs)} outputs lie end to end, as {name}.h says.")
    return "\n".join(said)
