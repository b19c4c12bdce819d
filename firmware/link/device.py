"""Talks to a board that runs the firmware, over a cable or in the emulator."""

import math
import struct
from collections.abc import Callable, Iterator
from itertools import takewhile
from typing import Protocol

import numpy as np

from ...common.errors import InputError
from ...common.types import Array, Progress, no_progress
from ..board import board_names, load_board
from . import protocol
from .protocol import Frame, FrameReader, Identity, Kind

# The board listens for 30 ms of each second until it hears a host.
KNOCK_EVERY_S = 0.01
_SECONDS_TO_WAKE = 12
_TRIES = 12
_REPLY_S = 0.3
_ERASE_S = 5
_BYTES_AROUND_SAMPLES = 14
_NO_BLOCK = 0xFFFFFFFF
# Reading block 0 starts a new minute, so for that long the board writes nothing that an erase could take unseen.
_FLUSH_EVERY_S = protocol.BLOCK_S / 2


class Port(Protocol):
    name: str

    def write(self, sent: bytes) -> None: ...

    def read(self, seconds: float) -> bytes:
        """Waits up to that long for the first byte."""

    def time(self) -> float:
        """Seconds on the clock that `read` waits by."""


def hello(*, raw: bool, tag: int = 1, unix_time: float | None = None) -> bytes:
    """With the time, it sets the board's clock."""
    told = b"" if unix_time is None else struct.pack("<I", int(unix_time))
    return Frame(Kind.HELLO, tag, struct.pack("<I", raw) + told).encode()


def is_echo(frame: Frame) -> bool:
    """Recognizes our own greeting, which comes back from other firmware, or from a port whose wires are joined."""
    return frame.kind == Kind.HELLO and len(frame.payload) <= 8


def check_version(port: Port, frame: Frame) -> None:
    if frame.version != protocol.VERSION:
        cause = f"the board speaks version {frame.version} of the protocol, and this release {protocol.VERSION}"
        raise InputError(port.name, cause, "Use the somnedge that built its firmware, or flash it again")


class Device:
    def __init__(self, port: Port, clock: Callable[[], float] | None = None, wait_s: float = _SECONDS_TO_WAKE) -> None:
        """The board's own clock is set by `clock`, which gives Unix time."""
        self._port, self._reader, self._tag, self._clock, self._wait_s = port, FrameReader(), 0, clock, wait_s
        self.identity = self.identify()

    def enter_boot_loader(self) -> None:
        """Has the board log its last seconds, and then offer its drive."""
        self._ask(Kind.BOOT_LOADER, protocol.ERASE_KEY)

    def log_blocks(self, progress: Progress = no_progress) -> Iterator[bytes]:
        """Yields every block in use, those written meanwhile included."""
        index = 0
        while len(reply := self._ask(Kind.LOG_READ, index)) == 4 + protocol.BLOCK_BYTES:
            yield reply[4:]
            index += 1
            progress("Downloading", index, int.from_bytes(reply[:4], "little"))

    def erase_log(
        self, saved: set[bytes], save: Callable[[list[bytes]], None], progress: Progress = no_progress
    ) -> None:
        """Erases the log. The board logs on meanwhile, so any block that is not among `saved` first goes to `save`."""
        total, failures, flushed_at = self.identity.log_used, 0, -math.inf
        while failures < _TRIES:
            if self._port.time() - flushed_at > _FLUSH_EVERY_S:
                flushed_at = self._port.time()
                self._ask(Kind.LOG_READ, 0)
            used = int.from_bytes(self._ask(Kind.LOG_READ, _NO_BLOCK), "little")
            newest_first = (self._ask(Kind.LOG_READ, index)[4:] for index in reversed(range(used)))
            if unsaved := list(takewhile(lambda block: block and block not in saved, newest_first)):
                save(unsaved[::-1])
                saved.update(unsaved)
                continue
            # Never simply sent again: by the time that the line is back, the log may have grown.
            reply = self._exchange(self._request(Kind.LOG_ERASE, protocol.ERASE_KEY), _ERASE_S)
            left = used if reply is None else int.from_bytes(reply, "little")
            if not left:
                return
            failures = 0 if left < used else failures + 1
            progress("Erasing", max(0, total - left), total)
        raise InputError(self._port.name, "the board's flash does not erase", "Check the cable and write protection")

    def replay(
        self, detector: int, samples: Array, outputs: int, batch: int, progress: Progress = no_progress
    ) -> tuple[Array, int, int]:
        """Pushes samples to a detector, a few inferences' `batch` at a time. Returns rows, cycles and events."""
        longest = load_board(self.identity.board).longest_write if self.identity.board in board_names() else None
        batch = min(batch, (longest - _BYTES_AROUND_SAMPLES) // 4 if longest else protocol.REPLAY_SAMPLES)
        rows, cycles, events = bytearray(), 0, 0
        for first in range(0, len(samples), batch):
            some = samples[first : first + batch].astype("<i4")
            reply = self._ask(Kind.REPLAY, detector << protocol.SAMPLE_NUMBER_BITS | first, some.tobytes(), seconds=3)
            taken, events = struct.unpack_from("<II", reply)
            cycles += taken
            rows += reply[8:]
            progress("Replaying", first + len(some), len(samples))
        self._ask(Kind.REPLAY, 0)
        return np.frombuffer(rows, np.uint8).reshape(len(samples), 1 + outputs), cycles, events

    def identify(self) -> Identity:
        """Wakes the board, and returns its state now."""
        tag, give_up_at = self._next_tag(), self._port.time() + self._wait_s
        while self._port.time() < give_up_at:
            self._port.write(hello(raw=False, tag=tag, unix_time=self._clock() if self._clock else None))
            if reply := self._await(tag, KNOCK_EVERY_S):
                return Identity.parse(reply.payload)
        cure = "Check the port and the serial wiring, close any other program that uses it, and run `somnedge flash`"
        raise InputError(self._port.name, "no somnedge firmware answers", cure)

    def _ask(self, kind: Kind, number: int, more: bytes = b"", seconds: float = _REPLY_S) -> bytes:
        """A request that meets the board at its once-a-second work is lost, and so is sent again."""
        request = self._request(kind, number, more)
        for _ in range(_TRIES):
            if (reply := self._exchange(request, seconds)) is not None:
                return reply
        cure = "Check the cable, and try again. On an older nRF52840-DK, first give MSDDisable in J-Link Commander"
        raise InputError(self._port.name, "the serial line loses too many bytes", cure)

    def _request(self, kind: Kind, number: int, more: bytes = b"") -> Frame:
        return Frame(kind, self._next_tag(), struct.pack("<I", number) + more)

    def _exchange(self, request: Frame, seconds: float) -> bytes | None:
        """Returns the reply, or None once a board that gave none is listening again."""
        self._port.write(request.encode())
        if not (reply := self._await(request.tag, seconds)):
            self.identify()
            return None
        if reply.kind != request.kind:
            raise InputError(self._port.name, "the board was reset, or lost its place", "Try again")
        return reply.payload

    def _next_tag(self) -> int:
        self._tag = self._tag % 255 + 1  # Frames that nobody asked for have the tag 0.
        return self._tag

    def _await(self, tag: int, seconds: float) -> Frame | None:
        end = self._port.time() + seconds
        while (left := end - self._port.time()) > 0:
            for frame in self._reader.push(self._port.read(left)):
                check_version(self._port, frame)
                if frame.tag == tag and not is_echo(frame):
                    return frame
        return None
