"""Writes `settings.h`, `detectors.c` and `memory.ld`: what the application knows of its board, sensor and models."""

from dataclasses import dataclass, field

import numpy as np

from ...common.types import Array
from ...common.version import __version__
from ...export.c_text import block, table
from ...models.bundle import Bundle
from ...models.frontends.base import LAG_STEP, LONGEST_PLAIN_LAG, NO_SIGNAL
from ...recordings.recording import EPOCH_S
from ..board import Board
from .calibration import DEFAULT_CURVE, Curve, parse_curve
from .lineup import SLOTS, by_task, joint_id, joint_name, least_real_origin, slot_of

_LONGEST_NAME = 100
_TEST_ANSWERS = 3
_LONGEST_WARM_UP_S = 1800


@dataclass(frozen=True)
class SensorSettings:
    curve: Curve = field(default_factory=lambda: parse_curve(DEFAULT_CURVE))
    swap_leds: bool = False


def settings_header(bundles: list[Bundle], board: Board, sensor: SensorSettings, backend: str) -> str:
    delays = {task: bundle.chip_frontend.delay_s for task, bundle in by_task(bundles).items()}
    apnea = by_task(bundles).get("apnea")
    names = (__version__, board.name, joint_name(bundles), backend, least_real_origin(bundles))
    identity = b"\0".join(name.encode(errors="replace")[:_LONGEST_NAME] for name in names)
    values = {
        "IDENTITY": '"' + "".join(f"\\{byte:03o}" for byte in identity) + '"',  # A user's name stays text.
        "MODEL_ID": f"{joint_id(bundles):#x}u",
        **{f"HAS_{slot.macro}": f"{task in delays:d}" for task, slot in SLOTS.items()},
        "STAGER_TAKES_RATE": f"{any(bundle.frontend.signals == ('pulse',) for bundle in bundles):d}",
        "STAGE_LAG_EPOCHS": str(lag := delays.get("stages", 0) // EPOCH_S),
        "STAGE_LAG_CODE": str(lag if lag <= LONGEST_PLAIN_LAG else LONGEST_PLAIN_LAG + lag // LAG_STEP),
        "EVENT_AGE_S": str(delays["apnea"] + apnea.manifest.thresholds.for_events.age_s if apnea else 0),
        "LOG_BYTES": f"{board.log_bytes}u",
        "LOG_SECTOR_BYTES": f"{board.log_sector_bytes}u",
    }
    return _defines(values) + sensor_defines(sensor)


def self_test(bundle: Bundle) -> tuple[Array, Array]:
    """Returns the samples that a board pushes at boot, up to the last answer's, and the host's answers to them."""
    frontend = bundle.chip_frontend
    seconds = frontend.delay_s + _TEST_ANSWERS * frontend.step_s
    if frontend.works_in_slices:  # An inference takes seconds, so only one step has signal.
        signal = np.resize(np.repeat(*frontend.self_test()), frontend.step_s * frontend.sample_hz).astype(np.int32)
        samples = np.pad(signal, (0, frontend.window_s * frontend.sample_hz - len(signal)), constant_values=NO_SIGNAL)
        return samples, bundle.detect(samples)[1]
    while True:
        samples = np.resize(np.repeat(*frontend.self_test()), seconds * frontend.sample_hz).astype(np.int32)
        pushes, answers = bundle.detect(samples)
        if len(pushes) >= _TEST_ANSWERS or seconds > _LONGEST_WARM_UP_S:
            return samples[: pushes[:_TEST_ANSWERS][-1] + 1], answers[:_TEST_ANSWERS]
        seconds *= 2


def detectors_source(bundles: list[Bundle]) -> str:
    parts, entries = ['#include "detectors.h"'], []
    for bundle in bundles:
        name, slot = slot_of(bundle).name, slot_of(bundle).macro
        (values, hold), (samples, answers) = bundle.chip_frontend.self_test(), self_test(bundle)
        parts += [f'#include "{name}_detector.h"', table("int16_t", f"{name}_values", values)]
        parts.append(table("uint8_t", f"{name}_answers", answers.ravel()))
        functions = f"{name}_detector_reset, {name}_detector_push"
        macros = ", ".join(f"{name.upper()}_{macro}" for macro in ("PROBABILITIES", "SAMPLE_HZ", "NO_SIGNAL"))
        lengths = f"{len(values)}, {hold}, {np.flatnonzero(samples != NO_SIGNAL)[-1] + 1}, {len(samples)}"
        known = f"{name}_values, {lengths}, {name}_answers, {answers.size}"
        entries.append(f"[{slot}] = {{{bundle.model_id:#x}u, {functions}, {macros}, {{{known}}}}},")
    return "\n\n".join([*parts, block("const Detector detectors[DETECTORS] =", *entries) + ";\n"])


def sensor_defines(sensor: SensorSettings) -> str:
    table, number = ", ".join(map(str, sensor.curve.table())), sensor.curve.number
    return _defines({"CALIBRATION_CURVE": table, "CURVE_NUMBER": str(number), "SWAP_LEDS": f"{sensor.swap_leds:d}"})


def memory_script(board: Board, stack_bytes: int) -> str:
    """Writes `memory.ld`. Its regions exceed the chip, so that the build can say by how much an image is too large."""
    return (
        f"MEMORY {{\n    FLASH (rx) : ORIGIN = {board.flash_start:#x}, LENGTH = 128M\n"
        f"    RAM (rwx) : ORIGIN = {board.ram_start:#x}, LENGTH = 128M\n}}\n"
        f"log_start = {board.log_start:#x};\nstack_bytes = {stack_bytes};\n"
    )


def _defines(values: dict[str, str]) -> str:
    return "".join(f"#define {name} {value}\n" for name, value in values.items())
