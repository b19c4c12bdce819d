import sys
from pathlib import Path
from typing import Annotated

import typer

from ...common.errors import InputError
from .. import boards, options, reading


def emulate(
    models: Annotated[
        list[str], typer.Argument(metavar="MODEL", help="Shipped names, bundle folders or int8 .tflite files.")
    ],
    source: Annotated[
        Path | None,
        typer.Option("--input", metavar="FILE", help="A recording; with --cpu also int8 tensors as .npy or .bin."),
    ] = None,
    random: Annotated[
        int | None, typer.Option(metavar="N", min=1, max=1_000_000, help="With --cpu, N random tensors as the input.")
    ] = None,
    cpu: Annotated[
        str | None,
        typer.Option("--cpu", metavar="CPU", help="cortex-m0plus, cortex-m4, cortex-m33, rv32imc or portable."),
    ] = None,
    board: boards.MaybeBoard = None,
    limit: Annotated[int | None, typer.Option(metavar="N", min=1, help="Only the first N seconds, or tensors.")] = None,
    optimize: options.Optimize = "speed",
    ram: options.Ram = None,
    flash: options.Flash = None,
    compiler: options.CompilerName = "clang",
    stream: options.Stream = None,
    state: options.State = None,
    built: boards.Built = None,
    curve: boards.Curve = None,
    swap_leds: boards.SwapLeds = False,
    seed: Annotated[int, typer.Option(metavar="N", min=0, help="For --random, or a board's rendered light.")] = 0,
    out: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="For the board's log; with --cpu, for inputs.npy and outputs.npy."),
    ] = None,
    replay: Annotated[
        bool, typer.Option("--replay", help="Send the signal down the board's serial line instead.")
    ] = False,
    serve: Annotated[bool, typer.Option("--serve", help="Offer the board's serial port, until Ctrl-C.")] = False,
    speed: Annotated[float, typer.Option(metavar="X", help="With --serve, run X times as fast as real time.")] = 1,
    tcp_port: Annotated[
        int, typer.Option(metavar="N", min=0, max=65535, help="With --serve, the port; 0 for any.")
    ] = 0,
    channel: reading.Channel = None,
    rate: reading.Rate = None,
    date_order: reading.DateOrder = None,
    time_column: reading.TimeColumn = None,
    time_unit: reading.TimeUnit = None,
    ppg_channel: reading.PpgChannel = None,
    as_json: options.Json = False,
) -> None:
    """Run a model on an emulated CPU, or the whole wearable on an emulated board. Exits 1 if the host disagrees."""
    from ...recordings.options import ReadOptions

    how = ReadOptions(channel, rate, date_order, time_column, time_unit, ppg_channel=ppg_channel)
    if bool(cpu) == bool(board):
        raise InputError("emulate", "it needs either --cpu or --board", "Give one of them")
    for_board = {"--firmware": built, "--curve": curve, "--swap-leds": swap_leds}
    _only("--board", board, for_board | {"--replay": replay, "--serve": serve})
    _only("--cpu", cpu, {"--compiler": compiler != "clang", "--stream": stream, "--state": state})
    _only("--cpu", cpu, {"--random": random, "--ram": ram, "--flash": flash})
    if bool(source) == bool(random):
        raise InputError("emulate", "it needs either --input or, with --cpu, --random", "Give one of them")
    _only("--serve", serve, {"--speed": speed != 1, "--tcp-port": tcp_port})
    if replay + serve + bool(out) > 1:
        raise InputError("emulate", "--replay, --serve and --out are different ways to run a board", "Give one of them")
    if not speed > 0:
        raise InputError("--speed", f"{speed:g} is not above 0", "Give 1 for real time")
    if cpu:
        from ...export.target import Target
        from ...firmware.image.toolchain import Compiler
        from ...models.catalog import load_model
        from ..views import emulate_cpu

        target, toolchain = Target(cpu, optimize, ram, flash), Compiler(compiler)
        loaded = {model: load_model(model, stream, state) for model in models}
        inputs = [emulate_cpu.input_for(model, source, how, random, seed) for model in loaded.values()]
        agree = emulate_cpu.run_models(loaded, target, toolchain, inputs, source or "--random", limit, out, as_json)
        raise typer.Exit(0 if agree else 1)

    from ...firmware.emulator.machine import Fault
    from ...firmware.emulator.night import wear
    from ...recordings.reader import read_recording
    from ...scoring.quality import judged
    from ..views import emulate_board

    assert board is not None and source is not None
    bundles = boards.load_bundles(models)
    if replay:
        recordings = [judged(read_recording(source, how, bundle.frontend.signals)) for bundle in bundles]
    else:
        recordings = [judged(emulate_board.read_night(bundles, source, how))]
    if built:
        has_settings = bool(curve or swap_leds or optimize != "speed")
        firmware = boards.built_firmware(built, board, bundles, has_settings=has_settings)
    else:
        firmware = boards.make_firmware(bundles, board, curve, swap_leds, optimize)
    agree = True
    try:
        if replay:
            agree = emulate_board.run_replay(firmware, bundles, recordings, limit, as_json)
        elif serve:
            emulate_board.serve(wear(firmware, recordings[0], seed, limit), tcp_port, speed, as_json)
        else:
            worn = wear(firmware, recordings[0], seed, limit)
            agree = emulate_board.run_night(worn, firmware, bundles, recordings[0], limit, out, as_json)
    except Fault as fault:
        print(f"error: the firmware failed on the {board}: {fault}.", file=sys.stderr)
        agree = False
    raise typer.Exit(0 if agree else 1)


def _only(needed: str, is_given: object, dependent: dict[str, object]) -> None:
    for option, value in dependent.items():
        if value and not is_given:
            raise InputError(option, f"it goes with {needed}", "Leave it out")
