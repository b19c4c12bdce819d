"""A serial port, or the `socket://` address that an emulated board offers as one."""

import errno
import os
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Self

import serial
from serial.tools import list_ports

from ...common.errors import InputError
from ..board import board_names, load_board
from .device import Device
from .protocol import BAUD

_POLL_S = 0.005
_WRITE_S = 2
_MOST_BYTES = 4096
_GREETING_S = 2.5
_SERIAL_ID = 0x000A


class PortLost(InputError):
    pass


class SerialPort:
    def __init__(self, name: str) -> None:
        self.name = name
        if "://" in name and not name.startswith("socket://"):
            raise InputError(
                name, "this is not a serial port", "Give one such as /dev/ttyACM0, COM3 or socket://HOST:PORT"
            )
        try:
            self._serial = serial.serial_for_url(name, BAUD, timeout=_POLL_S, write_timeout=_WRITE_S, exclusive=True)
        except (OSError, ValueError, TypeError, KeyError) as error:
            cure = "Check the cable and --port, and close any other program that uses it"
            number = getattr(error, "errno", None)  # pyserial gives none on Windows, where "denied" means in use.
            if number == errno.EACCES:
                cure = "On Linux, add yourself to the group dialout and log in again"
            reason = os.strerror(number) if number else str(error).rpartition(": ")[2]
            raise PortLost(name, f"it cannot be opened ({reason})", cure) from None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._serial.close()

    def write(self, sent: bytes) -> None:
        with self._watching():
            self._serial.write(sent)

    def read(self, seconds: float) -> bytes:
        end = self.time() + seconds
        received = bytearray()
        with self._watching():
            while not received and self.time() < end:
                received += self._serial.read(1)
        # Never more than is waiting: pyserial drops what a read has gathered if the port then goes.
        try:
            while received and len(received) < _MOST_BYTES and (waiting := self._serial.in_waiting):
                received += self._serial.read(waiting)
        except OSError:
            pass  # The next read reports it.
        return bytes(received)

    def time(self) -> float:
        return time.monotonic()

    @contextmanager
    def _watching(self) -> Iterator[None]:
        try:
            yield
        except OSError:
            raise PortLost(self.name, "the port has gone", "Check the cable, and try again") from None


def find_port() -> str:
    """Finds the one port that a known board's probe offers, or else the one USB port."""
    usb = [port for port in list_ports.comports() if port.vid is not None]
    vendors = {load_board(name).usb_vendor for name in board_names()}
    ports = sorted([port for port in usb if port.vid in vendors] or usb)
    if not ports:
        cure = "Plug the board in, or give --port"
        raise PortLost("--port", "no USB serial port was found", cure)
    if len({port.serial_number or port.device for port in ports}) > 1:
        listed = ", ".join(f"{port.device} ({port.description})" for port in ports)
        raise InputError("--port", f"there are several: {listed}", "Choose one")
    # A J-Link may offer two, in either order.
    return next((str(port.device) for port in ports if len(ports) > 1 and _answers(port.device)), str(ports[0].device))


def running_picos() -> list[str]:
    """Finds the USB ports that may be those of a Pico with our firmware. Windows does not give their names."""
    ports = (
        port for port in list_ports.comports() if (port.vid, port.pid) == (load_board("pico").usb_vendor, _SERIAL_ID)
    )
    return sorted(port.device for port in ports if port.product in ("somnedge", None))


def _answers(name: str) -> bool:
    with suppress(InputError), SerialPort(name) as port:
        return bool(Device(port, wait_s=_GREETING_S).identity)
    return False
