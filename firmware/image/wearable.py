"""Builds the wearable's firmware: the application, one board's folder and each model's export."""

import shutil
import tempfile
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from math import ceil
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ...common.errors import InputError
from ...common.files import checksum
from ...export.files import Export, export
from ...export.target import Target
from ...models.bundle import Bundle
from ..board import Board
from ..emulator.cycles import meter_for
from ..emulator.machine import INPUT, OUTPUT, SECONDS_TO_RETURN, SPARE, Fault, Machine
from .built import Description, Firmware
from .elf import Image, flash_content, read_image, with_boot_checksum
from .lineup import Models, by_task, joint_id, joint_name, least_real_origin, slot_of
from .settings_header import SensorSettings, detectors_source, memory_script, self_test, settings_header
from .tflm_link import TflmLibrary
from .toolchain import Compiler, run_compiler

APP = Path(__file__).parents[1] / "app"
SENSOR = APP.parent / "sensors" / "max30102"

_APP_STACK_BYTES = 1024
_MODEL_STACK_BYTES = {"c": 1024, "tflm": 4096}
_LONGEST_INFERENCE_S = 0.8  # The rest of each second is for the oximeter, the log and the line.
_APP_FLASH_BYTES, _APP_RAM_BYTES = 36 << 10, 16 << 10  # With the detectors' code, the stack and some to spare.
_RELINKING_BYTES = 256  # Another size of log may change the code's.


class _Cost(NamedTuple):
    """A model's cycles."""

    inference: int
    a_second: float
    in_the_worst_second: int


def build_firmware(
    models: Models,
    board: Board,
    sensor: SensorSettings | None = None,
    optimize: str = "speed",
    tflm: TflmLibrary | None = None,
) -> Firmware:
    sensor, backend = sensor or SensorSettings(), "tflm" if tflm else "c"
    bundles = list(by_task(models).values())
    exports = _within_room(bundles, board, backend, optimize)
    files = {name: text for exported in exports for name, text in exported.files.items()}
    # A detector keeps one input on the stack, unless it works in slices.
    model_stack_bytes = _MODEL_STACK_BYTES[backend] + max(each.chip_frontend.step_stack_bytes for each in bundles)
    inputs = (each.head if each.chip_frontend.works_in_slices else each.graph for each in bundles)
    input_bytes = max(-(-graph.input.size // 8) * 8 if graph else 0 for graph in inputs)
    files["detectors.c"] = detectors_source(bundles)

    def linked(board: Board) -> tuple[Image, bytes, bytes]:
        files["settings.h"] = settings_header(bundles, board, sensor, backend)
        files["memory.ld"] = memory_script(board, _APP_STACK_BYTES + model_stack_bytes + input_bytes)
        image, elf = _linked(files, board, tflm)
        return image, elf, flash_content(elf, board.flash_start)

    image, elf, content = linked(board)
    if (roomier := board.making_room(len(content) + _RELINKING_BYTES)) != board and len(content) > board.code_bytes:
        image, elf, content = linked(board := roomier)
    ram_bytes = image.symbols["bss_end"] - board.ram_start
    _check_size(joint_name(bundles), board, len(content), ram_bytes)
    pairs = zip(bundles, exports, strict=True)
    costs = [_cost(bundle, own.slices, board, image, model_stack_bytes + input_bytes) for bundle, own in pairs]
    if (seconds := sum(cost.in_the_worst_second for cost in costs) / board.clock_hz) > _LONGEST_INFERENCE_S:
        cause = f"an inference would take {seconds:.2f} s on the {board.title}, and the limit is {_LONGEST_INFERENCE_S}"
        cause += " in any one second" * any(each.chip_frontend.works_in_slices for each in bundles)
        raise InputError(joint_name(bundles), cause, "Choose a smaller model, --backend c or a faster board")
    description = Description(
        board=board.name,
        model=joint_name(bundles),
        model_id=joint_id(bundles),
        trained_on=least_real_origin(bundles),
        backend=backend,
        curve_number=sensor.curve.number,
        curve=sensor.curve.coefficients,
        swap_leds=sensor.swap_leds,
        flash_bytes=len(content),
        ram_bytes=ram_bytes,
        inference_cycles=sum(cost.inference for cost in costs),
        model_cycles_a_second=sum(cost.a_second for cost in costs),
        sha256=checksum(content),
    )
    return Firmware(description, elf, replace(image, path=Path("firmware.elf")))


def _within_room(bundles: Sequence[Bundle], board: Board, backend: str, optimize: str) -> list[Export]:
    """Export each model. If they would not fit, the largest is compiled again for the room that the rest leave.

    It first tries to leave the log whole. What does not fit at all is refused after linking, with its true size.
    """

    def compiled(bundle: Bundle, ram: int | None = None, flash: int | None = None) -> Export:
        return export(bundle, backend, Target(board.cpu, optimize, ram, flash), slot_of(bundle).name)

    exports = [compiled(bundle) for bundle in bundles]
    at = max(range(len(exports)), key=lambda number: exports[number].flash_bytes)
    others = [own for number, own in enumerate(exports) if number != at]
    taken = _APP_FLASH_BYTES + sum(own.flash_bytes for own in others)
    ram = board.ram_bytes - _APP_RAM_BYTES - sum(each.chip_frontend.state_bytes for each in bundles)
    ram -= sum(own.ram_bytes for own in others)
    if backend == "c" and (taken + exports[at].flash_bytes > board.code_bytes or exports[at].ram_bytes > ram):
        for room in (board, board.making_room(board.flash_bytes)):
            with suppress(InputError):
                exports[at] = compiled(bundles[at], max(1, ram), max(1, room.code_bytes - taken))
                if exports[at].optimize == optimize:
                    break
    return exports


def _linked(files: dict[str, str], board: Board, tflm: TflmLibrary | None) -> tuple[Image, bytes]:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        for source in (*APP.iterdir(), *SENSOR.iterdir(), *board.folder.glob("*.[ch]")):
            shutil.copyfile(source, folder / source.name)
        for file, text in files.items():
            (folder / file).write_bytes(text.encode())
        # Relative names, in a fixed order, keep this folder's path out of the image.
        sources = sorted(path.name for path in folder.glob("*.c"))
        (tflm.link if tflm else _link)(folder, board.cpu, sources)
        image, elf = read_image(folder / "firmware.elf"), (folder / "firmware.elf").read_bytes()
    return image, with_boot_checksum(elf) if board.uf2_family else elf


def _link(folder: Path, cpu: str, sources: Sequence[str]) -> None:
    compiling = ["-O2", "-std=c11", "-Wall", "-Wextra", "-Werror", "-ffreestanding", "-I."]
    sections = ["-ffunction-sections", "-fdata-sections", "-Wl,--gc-sections", "-Wl,-e,reset", "-T", "sections.ld"]
    command = [*Compiler().command(cpu), *compiling, *sections, "-g", "-ffile-compilation-dir=.", *sources]
    cure = "Check that ziglang is whole; if it is, this is a fault in somnedge or in the board's folder"
    run_compiler([*command, "-o", "firmware.elf"], folder, "clang", "the firmware", cure)


def _check_size(name: str, board: Board, flash_bytes: int, ram_bytes: int) -> None:
    for memory, needed, there in (("flash", flash_bytes, board.code_bytes), ("RAM", ram_bytes, board.ram_bytes)):
        if needed > there:
            cause = f"the firmware needs {needed:,} bytes of {memory}, and the {board.title} has {there:,} for it"
            raise InputError(name, cause, "Try --optimize size, a smaller model or a larger board")


def _cost(bundle: Bundle, slices: Sequence[float], board: Board, image: Image, stack_bytes: int) -> _Cost:
    """Runs one inference in the linked image, and counts its cycles."""
    machine = Machine(image, board.cpu)
    name, frontend, call = slot_of(bundle).name, bundle.chip_frontend, partial(machine.call, seconds=SECONDS_TO_RETURN)
    try:
        machine.start(f"{name}_detector")
        if frontend.works_in_slices:
            arguments = image.symbols[f"{name}_invoke_slice_r"], image.symbols[f"{name}_own_state"], INPUT, OUTPUT
            calls = [partial(machine.call, *arguments, number) for number in range(len(slices))]
        elif frontend.step_stack_bytes:  # A step's last sample does the work. The first step shows that it returns.
            push, length = image.symbols[f"{name}_detector_push"], frontend.step_s * frontend.sample_hz
            *earlier, last = self_test(bundle)[0][: 2 * length].tolist()
            for number, sample in enumerate(earlier, 1):
                call(push, sample, OUTPUT, seconds=SECONDS_TO_RETURN * (number == length))
            calls = [partial(call, push, last, OUTPUT)]
        else:
            state = image.symbols[f"{name}_own_state"]
            calls = [partial(call, image.symbols[f"{name}_invoke_r"], state, INPUT, OUTPUT)]
            calls[0]()
    except Fault as fault:
        cure = "With --backend tflm, check that the library's flags match those in docs/tflm-firmware.md"
        raise InputError(bundle.name, f"the linked model does not run ({fault})", cure) from None
    meter = meter_for(machine)
    cycles = [sum(count.cycles for count in meter.of_call(each).values()) for each in calls]
    if machine.stack_bytes() > stack_bytes:
        cause = f"it needs {machine.stack_bytes():,} bytes of stack, and the firmware keeps {stack_bytes:,} for it"
        raise InputError(bundle.name, cause, "Export it into firmware of your own")
    due, head = np.array(frontend.due(slices if frontend.works_in_slices else [0])), head_cycles(bundle, board, image)
    worst = max(int(np.sum(cycles, where=(due >= at) & (due <= at + frontend.sample_hz))) for at in due)
    # A head takes a turn for each step of the delay at most, in half a step.
    worst = max(worst, head * (1 + ceil(2 * frontend.window_s / frontend.step_s**2)))
    return _Cost(sum(cycles), (sum(cycles) + head * frontend.head_calls) / frontend.step_s, worst)


def head_cycles(bundle: Bundle, board: Board, image: Image) -> int:
    """Counts one call of the bundle's head in the linked image, or gives 0 if it has none."""
    if not bundle.head:
        return 0
    machine, name = Machine(image, board.cpu), f"{slot_of(bundle).name}_gru"
    machine.start(name, SPARE)
    invoke = partial(machine.call, image.symbols[f"{name}_invoke_r"], SPARE, INPUT, OUTPUT)
    return sum(count.cycles for count in meter_for(machine).of_call(invoke).values())
