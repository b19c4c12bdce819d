"""A night on an emulated board, checked against the host."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...common.errors import InputError
from ...common.types import Array, Progress, no_progress
from ...models.bundle import Bundle
from ...models.frontends.base import NO_SIGNAL
from ...recordings.formats.device_log import RAW_HZ, DeviceLog, Second, as_recording, has_pulse_wave
from ...recordings.recording import EPOCH_S, Recording
from ..image.built import Firmware
from ..image.lineup import Models, by_task, slot_of, takes_infrared
from ..link.device import KNOCK_EVERY_S, hello
from ..link.protocol import Flag, FrameReader, Identity, Kind, SecondReport
from .board import VirtualBoard
from .emulation import Comparison, check_answered, compare, expected_rows, threshold_of
from .finger import light_of
from .machine import Fault
from .max30102 import Max30102

_SECONDS_AT_A_TIME = 10  # So that the progress bar can tell the time left, even with a slow model.
_SHORTEST_S = 2
_SECONDS_TO_BOOT = 10


@dataclass(frozen=True)
class WornNight:
    log: DeviceLog
    comparisons: dict[str, Comparison]  # By task: the board's answers against the host's on what the board measured.
    last_report: SecondReport  # With the board's totals.


def wear(firmware: Firmware, recording: Recording, seed: int = 0, limit_s: int | None = None) -> VirtualBoard:
    """Makes a board whose sensor sees the recording, with its LEDs the way round that the firmware expects."""
    if min(recording.seconds, limit_s or _SHORTEST_S) < _SHORTEST_S:
        raise InputError(recording.name, "it is too short to show a pulse", "Give a longer input")
    light = light_of(recording, firmware.sensor.curve, seed, limit_s)
    return VirtualBoard(firmware, Max30102(light, has_swapped_leds=firmware.sensor.swap_leds))


def run_night(
    board: VirtualBoard, models: Models, recording: Recording, limit_s: int | None, progress: Progress = no_progress
) -> WornNight:
    seconds = min(recording.seconds, limit_s or recording.seconds)
    bundles, comparisons = by_task(models), {}
    is_slow = any(bundle.chip_frontend.works_in_slices for bundle in bundles.values())
    identity, reports = _listen(board, seconds, progress, raw=any(map(takes_infrared, bundles.values())), timed=is_slow)
    log = DeviceLog(identity.notes() | {"emulated": True}, [report.second for report in reports])
    for task, bundle in bundles.items():
        expected, got = rows_by_second(bundle, log.seconds)
        check_answered(expected, recording.name, bundle, limit_s)
        comparisons[task] = compare(expected, got, threshold_of(bundle))
    return WornNight(log, comparisons, reports[-1])


def rows_by_second(bundle: Bundle, seconds: Sequence[Second]) -> tuple[Array, Array]:
    """Gives the host's answers on what a board measured since boot, and the board's own: a row for each report."""
    slot, frontend = slot_of(bundle), bundle.chip_frontend
    if takes_infrared(bundle):
        samples = _at_its_rate(_infrared_samples(seconds), frontend.sample_hz)
    else:
        samples = frontend.samples(as_recording(DeviceLog({}, list(seconds)), bundle.name))
    expected = expected_rows(bundle, samples)[frontend.sample_hz - 1 :: frontend.sample_hz][: len(seconds)]
    if bundle.manifest.task == "screening":  # An epoch's last second has the mean of its answers.
        epochs = expected[: len(expected) - len(expected) % EPOCH_S].reshape(-1, EPOCH_S, 2)
        (count, total), epochs[:] = epochs.sum(1).T, 0
        epochs[:, -1] = np.column_stack([count > 0, (total + count // 2) // np.maximum(count, 1)])
        expected = np.pad(epochs.reshape(-1, 2), [(0, len(expected) % EPOCH_S), (0, 0)])
    got = np.zeros_like(expected)
    for row, answer in zip(got, map(slot.answer, seconds), strict=True):
        if answer is not None:
            row[0], row[1:] = 1, answer
    return expected, got


def _infrared_samples(seconds: Sequence[Second]) -> Array:
    """Makes epochs of the sensor's samples, as `app/detection.c` does."""
    length, gap = EPOCH_S * RAW_HZ, (NO_SIGNAL,) * RAW_HZ
    batches = [
        second.infrared if whole else gap for second, whole in zip(seconds, has_pulse_wave(seconds), strict=True)
    ]
    epochs = np.full((-(-len(seconds) // EPOCH_S), length), NO_SIGNAL, np.int32)
    for number, epoch in enumerate(epochs):
        *earlier, last = batches[number * EPOCH_S : (number + 1) * EPOCH_S]
        samples = ([sample for batch in earlier for sample in batch][: length - 1] + list(last))[:length]
        epoch[: len(samples)] = samples
    return epochs.ravel()


def _at_its_rate(samples: Array, rate: int) -> Array:
    """Puts samples on the line from each of the sensor's to the next, as `app/detection.c` does."""
    index, along = np.divmod(np.arange(1, len(samples) * rate // RAW_HZ + 1) * RAW_HZ - 1, rate)
    counts, last = samples[index], np.append(NO_SIGNAL, samples)[index]
    start = np.where(last < 0, counts, last)
    return np.where(counts < 0, NO_SIGNAL, (start * (rate - along - 1) + counts * (along + 1)) // rate)


def _listen(
    board: VirtualBoard, seconds: int, progress: Progress, *, raw: bool, timed: bool
) -> tuple[Identity, list[SecondReport]]:
    """With `timed`, the board's code takes time, so that slow work would lose samples."""
    reader, identity = FrameReader(), None
    reports: list[SecondReport] = []
    while len(reports) <= seconds:
        if raw and len(reports) < 2:  # It listens just after its first report, which has no samples yet.
            board.write(hello(raw=True))
            frames = reader.push(board.run(KNOCK_EVERY_S))
            if not frames and board.time() < _SECONDS_TO_BOOT:
                continue
        else:
            if timed and not board.chip.cycles:
                board.chip.count_cycles()
            frames = reader.push(board.run(min(_SECONDS_AT_A_TIME, seconds + 10 - len(reports))))
        if board.resets or not frames:
            raise Fault(board.resets[0] if board.resets else "it fell silent")
        identity = identity or Identity.parse(frames[0].payload)
        reports += (SecondReport.parse(frame.payload) for frame in frames if frame.kind == Kind.REPORT)
        progress(f"Running {board.name}", min(len(reports), seconds), seconds)
    if identity is None or identity.flags & Flag.SELF_TEST_FAILED:
        raise Fault("its self-test failed")
    return identity, reports[: seconds + 1]
