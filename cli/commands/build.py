from pathlib import Path
from typing import Annotated

import typer

from ...common.errors import InputError, check_choice
from .. import boards, options
from ..terminal import print_json, print_table, say_origin


def build(
    models: Annotated[list[str], typer.Argument(metavar="MODEL", help=boards.MODELS)],
    board: boards.Board,
    out: options.Out,
    backend: Annotated[str, typer.Option(metavar="c|tflm", help="Generated C, or your own TFLite Micro.")] = "c",
    optimize: options.Optimize = "speed",
    curve: boards.Curve = None,
    swap_leds: boards.SwapLeds = False,
    tflm_library: Annotated[Path | None, typer.Option(metavar="FILE", help="libtensorflow-microlite.a.")] = None,
    tflm_include: Annotated[
        list[Path] | None, typer.Option(metavar="DIR", help="TFLite Micro's root; repeat it for other headers.")
    ] = None,
    tflm_define: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="A macro that the library was built with; repeatable.")
    ] = None,
    float_abi: Annotated[
        str, typer.Option(metavar="soft|softfp|hard", help="The float ABI that the library was built with.")
    ] = "soft",
    as_json: options.Json = False,
) -> None:
    """Build the wearable's firmware for a board."""
    from ...firmware.board import load_board
    from ...firmware.image.tflm_link import TflmLibrary
    from ...firmware.link.protocol import BLOCK_BYTES

    check_choice("--backend", backend, ("c", "tflm"))
    if backend == "c" and (tflm_library or tflm_include or tflm_define or float_abi != "soft"):
        raise InputError("--backend", "generated C uses no TFLite Micro", "Add --backend tflm, or drop its options")
    if backend == "tflm" and not (tflm_library and tflm_include):
        cure = "Give --tflm-library and --tflm-include, as docs/tflm-firmware.md shows; or use --backend c"
        raise InputError("--backend tflm", "it needs your own build of TFLite Micro", cure)
    tflm = TflmLibrary(tflm_library, tflm_include or (), float_abi, tflm_define or ()) if tflm_library else None
    firmware = boards.make_firmware(boards.load_bundles(models), board, curve, swap_leds, optimize, tflm)
    paths, built, chip = firmware.write(out), firmware.description, firmware.board
    if as_json:
        print_json(built.model_dump() | {"board_flash_bytes": chip.code_bytes, "board_ram_bytes": chip.ram_bytes})
        return
    sizes = (("flash, beside the log", built.flash_bytes, chip.code_bytes), ("RAM", built.ram_bytes, chip.ram_bytes))
    rows = ([name, used, there, f"{used / there:.1%}"] for name, used, there in sizes)
    print_table(f"{built.model} on the {chip.title}", ["bytes", "used", "available", "share"], rows)
    print(f"Wrote {', '.join(path.name for path in paths)} in {out}. {boards.NOT_TRIED}")
    if chip != load_board(chip.name):
        hours = chip.log_bytes // BLOCK_BYTES / 60
        print(f"The log shrinks to {hours:.1f} h, so download and erase it before you flash.")
    say_origin(built.trained_on)
