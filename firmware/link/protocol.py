"""The serial protocol and the blocks of the flash log. `app/frames.c`, `messages.c` and `night_log.c` write them."""

import struct
import zlib
from dataclasses import dataclass
from enum import IntEnum, IntFlag
from functools import reduce
from operator import xor
from typing import NamedTuple

from ...models.frontends.base import LAG_STEP, LONGEST_PLAIN_LAG
from ...recordings.formats.device_log import STAGES, STATES, Second
from ...recordings.recording import EPOCH_S
from ..image.calibration import curve_name

VERSION = 1
LOG_VERSION = 1
BAUD = 115_200
ERASE_KEY = 0x45534152
REPLAY_SAMPLES = 48
SAMPLE_NUMBER_BITS = 30  # Above these, a replay says which detector it is for.
BLOCK_BYTES = 256
BLOCK_S = 60

_LONGEST_STUFFED = 512
_LONGEST_RUN = 254
_IDENTITY = struct.Struct("<I3IHHHBBB")
_REPORT = struct.Struct("<IIIHBBBBB3s3sII")
_BLOCK = struct.Struct(f"<BBHIHBB{BLOCK_S}II")
_BLOCK_MARK = 0x53
_NO_READING = 0x7FFFFFFF
_EPOCH_BITS = 24


class Kind(IntEnum):
    HELLO = 1
    REPORT = 2
    LOG_READ = 3
    LOG_ERASE = 4
    REPLAY = 5
    REFUSED = 6
    BOOT_LOADER = 7


class Flag(IntFlag):
    SELF_TEST_FAILED = 1
    LOG_IS_FULL = 2
    SENDS_RAW = 4
    IS_REPLAYING = 8


class Frame(NamedTuple):
    kind: int
    tag: int
    payload: bytes
    version: int = VERSION

    def encode(self) -> bytes:
        body = bytes([self.version, self.kind, self.tag]) + self.payload
        stuffed = bytearray()
        for run in (body + zlib.crc32(body).to_bytes(4, "little")).split(b"\0"):
            for start in range(0, len(run) + 1, _LONGEST_RUN):
                piece = run[start : start + _LONGEST_RUN]
                stuffed += bytes([len(piece) + 1]) + piece
        return b"\0" + stuffed + b"\0"


class FrameReader:
    """Takes bytes in any pieces, and passes over whatever is not a whole frame."""

    def __init__(self) -> None:
        self._unfinished = b""

    def push(self, received: bytes) -> list[Frame]:
        *pieces, rest = (self._unfinished + received).split(b"\0")
        self._unfinished = rest[-_LONGEST_STUFFED:]
        return [frame for piece in pieces if (frame := _decode(piece))]


def _decode(stuffed: bytes) -> Frame | None:
    body, at = b"", 0
    while at < len(stuffed):
        end = at + stuffed[at]
        body += stuffed[at + 1 : end] + (b"\0" if end < len(stuffed) and stuffed[at] <= _LONGEST_RUN else b"")
        at = end
    if at > len(stuffed) or len(body) < 7 or zlib.crc32(body[:-4]) != int.from_bytes(body[-4:], "little"):
        return None
    return Frame(body[1], body[2], body[3:-4], body[0])


@dataclass(frozen=True)
class Identity:
    second: int  # Of the last report.
    model_ids: tuple[int, ...]  # For each task, or 0.
    boot: int
    log_used: int  # In blocks.
    log_capacity: int
    curve: str
    swap_leds: bool
    flags: Flag
    firmware: str
    board: str
    model: str
    backend: str
    trained_on: str

    @classmethod
    def parse(cls, payload: bytes) -> "Identity":
        second, *ids, boot, used, capacity, curve, swap, flags = _IDENTITY.unpack_from(payload)
        names = payload[_IDENTITY.size :].decode(errors="replace").split("\0") + [""] * 4
        printable = ("".join(filter(str.isprintable, name)) for name in names[:5])
        return cls(second, tuple(ids), boot, used, capacity, curve_name(curve), bool(swap), Flag(flags), *printable)

    @property
    def model_id(self) -> int:
        return reduce(xor, self.model_ids)

    @property
    def hours_left(self) -> float:
        return (self.log_capacity - self.log_used) * BLOCK_S / 3600

    def notes(self) -> dict[str, object]:
        """Returns what a log should say of where it came from."""
        names = ("board", "firmware", "model", "trained_on", "curve", "swap_leds")
        return {name: getattr(self, name) for name in names}


@dataclass(frozen=True)
class SecondReport:
    second: Second
    events: int  # Since boot.
    lost: int  # Samples. 31 means 31 or more.
    flags: Flag
    sleep_s: int  # Since boot: the seconds with SpO2 in epochs that were staged as sleep,
    sleep_events: int  # and the events that began in those.

    @classmethod
    def parse(cls, payload: bytes) -> "SecondReport":
        time_s, packed, events, perfusion, quality, red, infrared, lost, flags, *more = _REPORT.unpack_from(payload)
        epoch, stages, sleep_s, sleep_events = more
        raw = [int.from_bytes(payload[at : at + 3], "little") for at in range(_REPORT.size, len(payload), 3)]
        second = _unpack(time_s, packed, int.from_bytes(epoch, "little"))
        second = second._replace(
            stage_answer=tuple(stages) if second.stage else (),
            quality=quality,
            perfusion=perfusion / 100 or None,
            red_led=red,
            infrared_led=infrared,
            red=tuple(raw[::2]),
            infrared=tuple(raw[1::2]),
        )
        return cls(second, events, lost, Flag(flags), sleep_s, sleep_events)


@dataclass(frozen=True)
class Block:
    version: int
    boot: int
    model_id: int  # Its low 16 bits.
    curve: str
    swap_leds: bool
    seconds: list[Second]
    checksum: int
    has_loose_clock: bool
    start: int | None  # A block without readings gives its boot's start, in Unix time.

    @classmethod
    def parse(cls, stored: bytes) -> "Block | None":
        """Parses a stored block, or returns None for one that a power cut has torn."""
        mark, version, boot, first, model_id, curve, swap, *packed, crc = _BLOCK.unpack(stored)
        if mark != _BLOCK_MARK or crc != zlib.crc32(stored[:-4]):
            return None
        epochs = sum(word >> 31 << bit for bit, word in enumerate(packed))
        seconds = [
            _unpack(first + at, word, epochs >> at // EPOCH_S * _EPOCH_BITS if (first + at + 1) % EPOCH_S == 0 else 0)
            for at, word in enumerate(packed)
            if word & _NO_READING != _NO_READING
        ]
        return cls(
            version,
            boot,
            model_id,
            curve_name(curve),
            bool(swap & 1),
            seconds,
            crc,
            swap > 1,
            None if seconds else first,
        )


def _unpack(time_s: int, packed: int, epoch: int) -> Second:
    level, stage, lag = packed & 0x1FFF, epoch & 3, epoch >> 2 & 31
    lag = lag if lag <= LONGEST_PLAIN_LAG else (lag - LONGEST_PLAIN_LAG) * LAG_STEP
    return Second(
        time_s,
        spo2=(level - 16 + 5000) / 100 if level >= 16 else None,
        pulse=packed >> 13 & 0xFF or None,
        state="ok" if level >= 16 else dict(enumerate(STATES)).get(level, "unknown"),
        answer=packed >> 21 & 0xFF if packed >> 29 & 1 else None,
        event=bool(packed >> 30 & 1),
        stage=STAGES[stage - 1] if stage else "",
        stage_age_s=(lag + 1) * EPOCH_S - 1 if stage else None,
        screening=epoch >> 7 & 0xFF if epoch >> 15 & 1 else None,
        sleep_s=epoch >> 16 & 31 or None,
        sleep_events=epoch >> 21 & 7 or None,
    )
