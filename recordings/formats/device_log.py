"""The wearable's log as a file: a row for each second, and notes on lines that start with #.

The monitor appends to it a whole line at a time, so a kill can harm no more than its last line.
"""

import json
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime
from itertools import pairwise
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ...common.errors import InputError
from ...common.files import read_bytes
from ...common.types import Array
from ..recording import EPOCH_S, LONGEST_S, Channel, Recording, Signal, pulse_signal, spo2_signal

VERSION = 1
RAW_HZ = 25
STAGES = ("wake", "nrem", "rem")
# In the order of the firmware's numbers for them.
STATES = (
    *("ok", "searching", "no_finger", "movement", "clipped", "ambient_light", "leds_swapped", "out_of_range"),
    *("no_sensor", "bus_error", "brownout", "samples_lost", "weak_pulse"),
)
SWAP_HINT = "The sensor's two LEDs seem to be swapped, as on some modules: flash again with --swap-leds"

_WITH_A_FINGER = ("ok", "searching", "movement", "leds_swapped", "out_of_range", "weak_pulse")
_MARK = "# somnedge log "
_CURE = "Give a log that `somnedge monitor` or `somnedge download` wrote"


class Second(NamedTuple):
    time_s: int
    spo2: float | None = None
    pulse: int | None = None
    state: str = "ok"
    answer: int | None = None  # In 256ths, as the board gave it in this second.
    event: bool = False
    stage: str = ""
    stage_age_s: int | None = None  # Since the first second of the epoch that was staged.
    screening: int | None = None  # In 256ths, like `answer`.
    sleep_s: int | None = None  # Added in this second to the seconds of sleep that had SpO2,
    sleep_events: int | None = None  # and to the events that began in sleep.
    stage_answer: tuple[int, ...] = ()
    quality: int | None = None
    perfusion: float | None = None
    red_led: int | None = None  # In steps of about 0.2 mA.
    infrared_led: int | None = None
    red: tuple[int, ...] = ()
    infrared: tuple[int, ...] = ()


@dataclass(frozen=True)
class DeviceLog:
    notes: dict[str, Any]  # Later notes replace earlier ones of the same name.
    seconds: list[Second]
    damaged_lines: int = 0

    @property
    def start(self) -> datetime | None:
        """When `time_s` was 0."""
        with suppress(KeyError, TypeError, ValueError):
            return datetime.fromisoformat(self.notes["start"])
        return None


def format_head() -> str:
    return f"{_MARK}{VERSION}\n{','.join(Second._fields)}\n"


def format_note(note: dict[str, object]) -> str:
    return f"# {json.dumps(note)}\n"


def format_rows(seconds: Iterable[Second]) -> str:
    return "".join(",".join(map(_cell, second)) + "\n" for second in seconds)


def has_pulse_wave(seconds: Sequence[Second]) -> list[bool]:
    """Whether a second's infrared goes to the models. A change of LED current makes a step that they must not see."""
    return [
        bool(second.infrared) and second.state in _WITH_A_FINGER and second.infrared_led == before.infrared_led
        for before, second in pairwise([*seconds[:1], *seconds])
    ]


def is_device_log(head: bytes) -> bool:
    return head.removeprefix(b"\xef\xbb\xbf").startswith(_MARK.encode())


def parse_log(path: Path) -> DeviceLog:
    content = read_bytes(path, "a somnedge log")
    if not is_device_log(content):
        raise InputError(path, "this is not a somnedge log", _CURE)
    first, *lines = content.decode("utf-8-sig", errors="replace").splitlines()
    if (version := first.removeprefix(_MARK).strip(", ")) != str(VERSION):
        cause = f"the log has format version {version[:20]!r}, and this release reads {VERSION}"
        raise InputError(path, cause, "Upgrade somnedge")
    notes: dict[str, Any] = {}
    seconds: list[Second] = []
    damaged = 0
    for line in lines:
        try:
            if line.startswith("#"):
                notes.update(json.loads(line[1:]))
            elif line.strip() and not line.startswith("time_s"):
                second = _parse_row(line)
                if second.time_s <= (seconds[-1].time_s if seconds else -1):
                    raise ValueError
                seconds.append(second)
        except (ValueError, TypeError, RecursionError):
            damaged += 1
    if seconds and seconds[-1].red and not content.endswith((b"\n", b"\r")):  # Its last number may be cut short.
        seconds[-1] = seconds[-1]._replace(red=(), infrared=())
    return DeviceLog(notes, seconds, damaged)


def read_device_log(path: Path) -> Recording:
    log = parse_log(path)
    if not log.seconds or log.damaged_lines > len(log.seconds):
        cause = f"{log.damaged_lines:,} of its lines cannot be read" if log.damaged_lines else "it holds no readings"
        raise InputError(path, cause, f"{_CURE}, unchanged")
    if (span := log.seconds[-1].time_s - log.seconds[0].time_s) > LONGEST_S:
        raise InputError(path, f"it spans {span:,} s, and the limit is {LONGEST_S // 86_400} days", "Split the file")
    return as_recording(log, path.stem)


def as_recording(log: DeviceLog, name: str) -> Recording:
    first = log.seconds[0].time_s
    places = np.array([second.time_s - first for second in log.seconds])

    def column(field: str) -> Array:
        values = np.full(places[-1] + 1, np.nan, np.float32)
        values[places] = np.array([getattr(second, field) for second in log.seconds], float)
        return values

    signals = {"spo2": spo2_signal(column("spo2"), 1), "pulse": pulse_signal(column("pulse"), 1)}
    if any(second.red for second in log.seconds):
        for colour in ("red", "infrared"):
            signals[colour] = _raw_signal(places, [getattr(second, colour) for second in log.seconds])
            signals[f"{colour}_led"] = Signal(column(f"{colour}_led"), 1)
        is_whole = np.zeros(places[-1] + 1, bool)
        is_whole[places] = has_pulse_wave(log.seconds)
        signals["ppg"] = Signal(np.where(is_whole.repeat(RAW_HZ), signals["infrared"].values, np.nan), RAW_HZ)
    start = None
    with suppress(OverflowError, OSError, ValueError):
        start = log.start and datetime.fromtimestamp(log.start.timestamp() + first, log.start.tzinfo)
    return Recording(
        name,
        name,
        signals,
        first_time_s=first,
        warnings=_warnings(log),
        format="somnedge log",
        channels=tuple(Channel(label, signal.rate_hz, used_as=label) for label, signal in signals.items()),
        start_date=start.date() if start else None,
        start_time=start.timetz() if start else None,
        device_stages=_stages(log.seconds),
        device_models=tuple(str(log.notes.get("model", "")).split(" + ")),
    )


def _stages(seconds: Sequence[Second]) -> tuple[str, ...]:
    """Gives each of the log's epochs the stage of the board's nearest, as those count from its boot."""
    first, last = seconds[0].time_s, seconds[-1].time_s
    staged = {round((s.time_s - (s.stage_age_s or 0) - first) / EPOCH_S): s.stage for s in seconds if s.stage}
    return tuple(staged.get(epoch, "?") for epoch in range((last - first) // EPOCH_S + 1)) if staged else ()


def _warnings(log: DeviceLog) -> tuple[str, ...]:
    curve = str(log.notes.get("curve", "unknown"))[:20]
    warnings = [f"SpO2 is from an uncalibrated sensor, by the {curve} curve, which bears on ODI and T90"]
    if log.notes.get("loose_clock"):
        warnings.append("The board kept time by its RC oscillator, so times and pulse rates may be 1% out")
    if log.notes.get("emulated"):
        warnings.append("This log is from an emulated board and a modelled sensor")
    if sum(second.state == "leds_swapped" for second in log.seconds) > sum(s.state == "ok" for s in log.seconds):
        warnings.append(SWAP_HINT)
    if log.damaged_lines:
        warnings.append(f"Lines that cannot be read were left out: {log.damaged_lines:,}")
    return tuple(warnings)


def _raw_signal(places: Array, batches: Sequence[tuple[int, ...]]) -> Signal:
    """Stretches each unbroken run of samples onto the board's seconds, as the sensor keeps its own time."""
    values = np.full((places[-1] + 1) * RAW_HZ, np.nan, np.float32)
    whole = np.flatnonzero([abs(len(batch) - RAW_HZ) <= 3 for batch in batches])
    breaks = np.flatnonzero(np.diff(places[whole]) > 1) + 1
    for first, end in pairwise([0, *breaks, len(whole)] if len(whole) else []):
        counts = np.concatenate([batches[row] for row in whole[first:end]])
        start, length = places[whole[first]] * RAW_HZ, (end - first) * RAW_HZ
        values[start : start + length] = np.interp(np.linspace(0, len(counts) - 1, length), range(len(counts)), counts)
    return Signal(values, RAW_HZ)


def _cell(value: object) -> str:
    if isinstance(value, tuple):
        return " ".join(map(str, value))
    return "" if value is None else str(int(value) if isinstance(value, bool) else value)


def _parse_row(line: str) -> Second:
    cells = zip(Second._fields, line.split(","), strict=True)
    second = Second(*(_parse_cell(field, cell) for field, cell in cells))
    if second.time_s is None or second.stage not in ("", *STAGES):
        raise ValueError
    return second


def _parse_cell(field: str, cell: str) -> Any:
    if field in ("state", "stage"):
        return cell
    if field == "event":
        return cell == "1"
    if field in ("stage_answer", "red", "infrared"):
        return tuple(map(_whole, cell.split()))
    if field in ("spo2", "perfusion"):
        return min(float(cell), 1000) if cell else None
    return _whole(cell) if cell else None


def _whole(text: str) -> int:
    if not 0 <= (value := int(text)) < 1 << 32:
        raise ValueError
    return value
