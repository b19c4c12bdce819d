"""The `.hea` file of a WFDB record.

wfdb's own parser stops at a date that it dislikes, and takes a gain of NaN for another field without a word.
"""

import math
import re
from contextlib import suppress
from dataclasses import dataclass
from datetime import date, time
from pathlib import Path

from ...common.errors import InputError
from ..limits import FASTEST_HZ
from ..tables.text import read_text

MEND = "Mend the header"
SUFFIX = ".hea"

_RECORD = re.compile(
    r"[^\s/]+(?:/(?P<segments>\d{1,6}))?\s+(?P<signals>\d{1,4})"
    r"(?:\s+(?P<rate>[\d.eE+-]+)(?:/\S+)?(?:\s+(?P<frames>\d{1,18})(?:\s+(?P<time>\S+)(?:\s+(?P<date>.+))?)?)?)?",
    re.ASCII,
)
_STORAGE = re.compile(r"(\d{1,3})(?:x(\d{1,6}))?(?::(\d{1,9}))?(?:\+(\d{1,12}))?", re.ASCII)
_GAIN = re.compile(r"([^(/]*)(?:\((.*)\))?(?:/(.*))?")
_DEFAULT_RATE_HZ = 250


@dataclass(frozen=True)
class WfdbSignal:
    file: Path
    encoding: int
    per_frame: int
    skew: int
    first_byte: int
    gain: str
    baseline: str
    unit: str
    label: str

    def scale(self, header: Path) -> tuple[float, float]:
        """The value of one count, and the value at count zero."""
        with suppress(ValueError, ZeroDivisionError):
            step = 1 / float(self.gain)
            if step and math.isfinite(zero := -float(self.baseline) * step):
                return step, zero
        cause = f"{self.label!r} has the gain {self.gain!r} and baseline {self.baseline!r}, so its counts have no scale"
        raise InputError(header, cause, MEND)


@dataclass(frozen=True)
class WfdbHeader:
    path: Path
    frame_hz: float
    frames: int  # 0 if it does not say.
    signals: tuple[WfdbSignal, ...]
    segments: tuple[tuple[Path | None, int], ...]  # The header of each, or None for a gap, and its frames.
    start_date: date | None
    start_time: time | None
    warnings: tuple[str, ...]

    def companions(self) -> list[Path]:
        named = [signal.file for signal in self.signals] + [path for path, _ in self.segments if path]
        return list(dict.fromkeys(named))


def read_header(path: Path) -> WfdbHeader:
    text = read_text(path, "a WFDB header", "utf-8")
    lines = [line for line in map(str.strip, text.splitlines()) if line and not line.startswith("#")]
    record = _RECORD.fullmatch(lines[0]) if lines else None
    if record is None:
        raise InputError(path, "its first line does not describe a WFDB record", MEND)
    frame_hz = math.nan
    with suppress(ValueError):
        frame_hz = float(record["rate"] or _DEFAULT_RATE_HZ)
    if not 1 / FASTEST_HZ < frame_hz <= FASTEST_HZ:
        raise InputError(path, f"{record['rate']!r} is not a possible sampling rate", MEND)
    count = int(record["segments"] or record["signals"])
    if len(lines) <= count:
        raise InputError(path, f"it promises {count} lines after the first, and has {len(lines) - 1}", MEND)
    rest = lines[1 : count + 1]
    segments = tuple(_segment(path, line) for line in rest) if record["segments"] else ()
    signals = () if record["segments"] else tuple(_signal(path, line) for line in rest)
    start_date, start_time = _date(record["date"] or ""), _time(record["time"] or "")
    warnings = tuple(
        f"The start {name} is unknown: the header has {record[name][:40]!r}"
        for name, value in (("date", start_date), ("time", start_time))
        if record[name] and value is None
    )
    return WfdbHeader(path, frame_hz, int(record["frames"] or 0), signals, segments, start_date, start_time, warnings)


def _signal(path: Path, line: str) -> WfdbSignal:
    name, storage, gain, _, zero, _, _, _, label = [*line.split(maxsplit=8), *[""] * 8][:9]
    stored, scale = _STORAGE.fullmatch(storage), _GAIN.fullmatch(gain)
    if stored is None or scale is None:
        raise InputError(path, f"{line[:60]!r} does not describe a signal", MEND)
    encoding, per_frame, skew, first_byte = (int(number or 0) for number in stored.groups())
    baseline, unit = scale[2] or zero or "0", scale[3] or ""
    file = _beside(path, name)
    return WfdbSignal(file, encoding, per_frame or 1, skew, first_byte, scale[1], baseline, unit, label.rstrip(", "))


def _segment(path: Path, line: str) -> tuple[Path | None, int]:
    if (found := re.fullmatch(r"(\S+)\s+(\d{1,18})", line, re.ASCII)) is None:
        raise InputError(path, f"{line[:60]!r} does not describe a segment", MEND)
    return None if found[1] == "~" else _beside(path, found[1] + SUFFIX), int(found[2])


def _beside(path: Path, name: str) -> Path:
    """Gives the named file in the header's own folder, which is the only one that it may name."""
    return path.parent / re.split(r"[/\\]", name)[-1]


def _date(text: str) -> date | None:
    with suppress(ValueError, OverflowError):
        day, month, year = map(int, text.split("/"))
        return date(year, month, day) if year > 999 else None
    return None


def _time(text: str) -> time | None:
    with suppress(ValueError, OverflowError):
        *larger, second = text.split(":")
        hour, minute = map(int, ["0"] * (2 - len(larger)) + larger)
        whole, microseconds = divmod(round(float(second) * 1e6), 1_000_000)
        return time(hour, minute, whole, microseconds) if larger else None
    return None
