"""Appends a board's reports to a log, through lost cables and resets."""

import os
import struct
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, suppress
from dataclasses import replace
from datetime import datetime
from pathlib import Path
from typing import Self

from ...common.errors import InputError
from ...recordings.formats.device_log import format_head, format_note, format_rows, parse_log
from ...recordings.recording import LONGEST_S
from .device import KNOCK_EVERY_S, Port, check_version, hello, is_echo
from .ports import PortLost
from .protocol import Flag, FrameReader, Identity, Kind, SecondReport

# What `watch` yields: a report with its time in the log, the board's identity, or a notice.
Sighting = SecondReport | Identity | str

_RETRY_S = 1
_SILENCE_S = 5
_CLOCK_SLACK_S = 5


class LogWriter:
    """Each report goes to the system as one whole line, before it is shown."""

    def __init__(self, path: Path, clock: Callable[[], float] = time.time) -> None:
        self.path, self._clock = path, clock
        self._start, self._last_s = clock(), -1
        self._offset: int | None = None  # From the board's seconds to the log's.
        self._last_seen_at = self._synced_at = 0.0
        self._pending = ""  # Waits for a first row, so that a run that hears nothing leaves no file.
        self._file: int | None = None
        if path.exists() and (not path.is_file() or path.stat().st_size):
            self._resume()
        else:
            start = datetime.fromtimestamp(self._start).astimezone().isoformat(timespec="seconds")
            self._pending = format_head() + format_note({"start": start})
        if not os.access(next(p for p in (path, *path.absolute().parents) if p.exists()), os.W_OK):
            raise InputError(path, "it cannot be written to", "Choose another --out")

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._file is not None:
            os.fsync(self._file)
            os.close(self._file)

    def note(self, identity: Identity) -> None:
        self._pending += format_note(identity.notes())

    def add(self, report: SecondReport, *, after_break: bool) -> tuple[SecondReport, bool]:
        """Returns the report with the log's time, and whether the board seems to have been reset."""
        now, board_s = self._clock(), report.second.time_s
        ahead = 0 if self._offset is None else board_s + self._offset - self._last_s
        unseen = now - self._last_seen_at
        # After a break, a board that has counted far less than our clock did was reset meanwhile.
        was_reset = self._offset is not None and (
            ahead <= 0 or (after_break and ahead < 0.98 * unseen - _CLOCK_SLACK_S)
        )
        if self._offset is None or was_reset:
            earliest = self._last_s + 2 if self._last_s >= 0 else 0
            self._offset = max(earliest, round(now - self._start)) - board_s
        self._last_s, self._last_seen_at = board_s + self._offset, now
        second = report.second._replace(time_s=self._last_s)
        self._append(format_rows([second]))
        return replace(report, second=second), was_reset

    def _resume(self) -> None:
        try:
            log = parse_log(self.path)
        except InputError as error:
            raise InputError(self.path, error.cause, "Choose another --out") from None
        self._last_s = log.seconds[-1].time_s if log.seconds else -1
        self._start = log.start.timestamp() if log.start else self._start - self._last_s
        if self._clock() - self._start > LONGEST_S - 86_400:
            raise InputError(self.path, "this log is too old to be continued", "Choose another --out")
        if not self.path.read_bytes().endswith(b"\n"):
            self._pending = ",torn\n"  # No row has so many cells, so a line that was cut short cannot pass for whole.

    def _append(self, rows: str) -> None:
        if self._file is None:
            self.path.parent.mkdir(parents=True, exist_ok=True)
            self._file = os.open(self.path, os.O_WRONLY | os.O_APPEND | os.O_CREAT | getattr(os, "O_BINARY", 0), 0o666)
        content, self._pending = (self._pending + rows).encode(), ""
        while content:
            content = content[os.write(self._file, content) :]
        if self._clock() - self._synced_at > 0.5:
            os.fsync(self._file)
            self._synced_at = self._clock()


def watch(connect: Callable[[], AbstractContextManager[Port]], log: LogWriter, *, raw: bool) -> Iterator[Sighting]:
    """Goes on for ever, unless the port cannot be opened in the first place."""
    was_connected = is_connected = False
    while True:
        try:
            with connect() as port:
                was_connected = is_connected = True
                yield from _listen(port, log, raw=raw)
        except InputError as error:
            if not was_connected or (is_connected and not isinstance(error, PortLost)):
                raise
            if is_connected:
                yield "The port has gone. Waiting for it to come back"
            is_connected = False
            time.sleep(_RETRY_S)


def _listen(port: Port, log: LogWriter, *, raw: bool) -> Iterator[Sighting]:
    reader, must_knock, after_break = FrameReader(), True, True
    noted: dict[str, object] = {}
    heard_at, is_silent = port.time(), False
    while True:
        if must_knock:
            with suppress(PortLost):  # What has already arrived must still be read.
                port.write(hello(raw=raw, unix_time=time.time()))
        for frame in reader.push(port.read(KNOCK_EVERY_S if must_knock else 0.5)):
            check_version(port, frame)
            with suppress(struct.error):
                if frame.kind == Kind.HELLO and not is_echo(frame):
                    identity = Identity.parse(frame.payload)
                    must_knock = bool(identity.flags & Flag.SENDS_RAW) != raw
                    if identity.notes() != noted:
                        noted = identity.notes()
                        log.note(identity)
                        yield identity
                elif frame.kind == Kind.REPORT:
                    report, was_reset = log.add(SecondReport.parse(frame.payload), after_break=after_break)
                    must_knock |= was_reset or bool(report.flags & Flag.SENDS_RAW) != raw
                    heard_at, is_silent, after_break = port.time(), False, False
                    if was_reset:
                        yield "The board was reset"
                    yield report
        if not is_silent and port.time() - heard_at > _SILENCE_S:
            is_silent = after_break = True
            yield f"Nothing is heard on {port.name}. Check the wiring, and that the board was flashed"
