"""Puts firmware on a board: by pyocd through its debug probe, or by copying a UF2 file to its drive."""

import logging
import os
import string
import tempfile
import time
from contextlib import suppress
from pathlib import Path
from typing import Any

from pyocd.core import exceptions
from pyocd.core.helpers import ConnectHelper
from pyocd.core.session import Session
from pyocd.flash.file_programmer import FileProgrammer

from ...common.errors import InputError
from ...common.files import first_bytes
from ...common.types import Progress, no_progress
from ..board import Board, board_names, load_board
from ..image.built import Firmware
from .device import Device
from .ports import SerialPort, running_picos
from .protocol import BLOCK_BYTES, Block

_DRIVE_NOTE, _PICO_ID = "INFO_UF2.TXT", b"Board-ID: RPI-RP2"
_MOUNTING_S = 15
_APPROTECT, _NOT_PROTECTED = 0x10001208, 0x5A
_MOUNTS = ("media/*/*", "media/*", "run/media/*/*", "Volumes/*", "mnt/*")
_HOLD_BOOTSEL = "Hold BOOTSEL while you plug in the Pico's USB cable, and mount the drive RPI-RP2 if that is not done"
_NO_PROBE = (
    "Plug the cable into the board's debug USB port. The nRF52840-DK needs SEGGER's J-Link software installed; "
    "the Nucleo needs pyocd's udev rules on Linux, and ST's driver on Windows"
)


def find_board(wanted_probe: str | None = None) -> Board:
    """Finds the one kind of board that is plugged in, or that the wanted probe is on."""
    boards = [load_board(name) for name in board_names()]
    probes = [probe for probe in _probes() if not wanted_probe or _has_id(probe, wanted_probe)]
    has_drive = not wanted_probe and bool(_drives() or running_picos())
    found = [b for b in boards if (has_drive if b.uf2_family else any(_belongs(probe, b) for probe in probes))]
    if not found and probes:
        cause = f"somnedge cannot tell which board is on {_listed(probes)}"
        raise InputError("--board", cause, f"Choose from {', '.join(b.name for b in boards if b.pyocd_target)}")
    if not found and wanted_probe:
        raise InputError("--probe", f"no debug probe has {wanted_probe!r} in its id", "`pyocd list` shows them")
    if not found:
        raise InputError("--board", "no board was found", f"{_NO_PROBE}. {_HOLD_BOOTSEL}")
    if len(found) > 1:
        raise InputError("--board", f"there are several: {', '.join(board.name for board in found)}", "Choose one")
    return found[0]


def find_drive(given: Path | None) -> Path:
    if given and not _is_pico(given):
        raise InputError(given, "this is not the drive of a Pico with an RP2040", _HOLD_BOOTSEL)
    drives = [given] if given else _drives() or _drives_of_a_running_pico()
    if not drives:
        raise InputError("pico", "its drive was not found", f"{_HOLD_BOOTSEL}; or give --drive")
    if len(drives) > 1:
        raise InputError("pico", f"there are several: {', '.join(map(str, drives))}", "Choose one with --drive")
    return drives[0]


def _drives_of_a_running_pico() -> list[Path]:
    """Asks our firmware for the boot loader, in place of the button, and waits for its drive to be mounted."""
    if len(ports := running_picos()) > 1:
        raise InputError("pico", f"there are several: {', '.join(ports)}", "Unplug the others")
    if not ports:
        return []
    with SerialPort(ports[0]) as port:
        Device(port, time.time).enter_boot_loader()
    give_up_at = time.monotonic() + _MOUNTING_S
    while not _drives() and time.monotonic() < give_up_at:
        time.sleep(0.2)
    return _drives()


def find_probe(board: Board, wanted: str | None) -> Any:
    probes = _probes()
    fitting = [p for p in probes if (_has_id(p, wanted) if wanted else _belongs(p, board))]
    if not fitting and not wanted:
        fitting = [probe for probe in probes if _known_target(probe) is None]
    if len(fitting) == 1:
        return fitting[0]
    if not probes:
        raise InputError(board.name, "no debug probe was found", _NO_PROBE)
    cause = f"there are several probes: {_listed(fitting)}" if fitting else f"no probe fits, of {_listed(probes)}"
    raise InputError(board.name, cause, "Choose one with --probe")


def copy_to_drive(firmware: Firmware, drive: Path) -> None:
    content = firmware.files()["firmware.uf2"]
    assert isinstance(content, bytes)
    # The Pico restarts as the last block arrives, so the drive may be gone before the file is closed.
    with (drive / "firmware.uf2").open("wb", buffering=0) as file:
        if file.write(content) != len(content):
            raise InputError(drive, "it took only part of the file", f"{_HOLD_BOOTSEL}, and try again")
        with suppress(OSError):
            os.fsync(file.fileno())
        with suppress(OSError):
            file.close()


def program(firmware: Firmware, probe: Any, *, unlock: bool, progress: Progress = no_progress) -> None:
    """Erases only the sectors that it writes, so the log stays. Unlocking erases everything."""
    board = firmware.board
    # By default pyocd would erase a locked chip unasked, and run a script that it found in the working folder.
    options = {"target_override": board.pyocd_target, "auto_unlock": unlock, "no_config": True}
    options["connect_mode"] = board.connect_mode
    logging.getLogger("pyocd").setLevel(logging.CRITICAL)
    session = None
    with tempfile.TemporaryDirectory() as folder:
        firmware.write(Path(folder))
        working_folder = Path.cwd()
        try:
            session = Session(probe, auto_open=False, options=options | {"project_dir": folder})
            session.open()
            _check_spares_the_log(board, session)
            programmer = FileProgrammer(
                session, lambda share: progress("Flashing", round(100 * share), 100), chip_erase="sector"
            )
            programmer.program(str(Path(folder) / "firmware.hex"))
            # From its third revision, an erased nRF52840 would lock itself at the next power cycle.
            if getattr(session.target, "hardened_approtect", False) and session.target.read32(_APPROTECT) == 0xFFFFFFFF:
                session.target.write_uicr(_APPROTECT, _NOT_PROTECTED)
            session.target.reset()
        except exceptions.Error as error:
            raise _explained(board, error, session) from None
        finally:
            if session is not None:
                session.close()
            os.chdir(working_folder)  # pyocd moves into its project's folder.


def _check_spares_the_log(board: Board, session: Any) -> None:
    """Refuse an image that takes over a part of the usual log while there are nights in it."""
    usual_start = load_board(board.name).log_start
    if board.log_start == usual_start:
        return
    stored = bytes(session.target.read_memory_block8(usual_start, board.log_start - usual_start))
    if any(Block.parse(stored[at : at + BLOCK_BYTES]) for at in range(0, len(stored), BLOCK_BYTES)):
        cause = "this firmware needs a part of the log's flash, which holds nights"
        raise InputError(board.name, cause, "Run `somnedge download --erase` first")


def _explained(board: Board, error: Exception, session: Any) -> InputError:
    if isinstance(error, exceptions.TargetSupportError):
        cure = f"Run `pyocd pack install {board.pyocd_target}`, or copy firmware.bin from `somnedge build` to its drive"
        return InputError(board.name, "pyocd has no device pack for its chip", cure)
    with suppress(exceptions.Error, AttributeError):
        if session.target.is_locked():
            cure = "Run `somnedge download` first, and then flash with --unlock, which erases the log too"
            return InputError(board.name, "the chip is locked", cure)
    cure = "Check the cable and the power, and close other debuggers"
    if isinstance(error, exceptions.FlashFailure | exceptions.TransferFaultError):
        cure += ". If the chip is protected, lift that with its maker's tool, which erases the log too"
    return InputError(board.name, f"flashing failed ({error})", cure)


def _probes() -> list[Any]:
    try:
        return list(ConnectHelper.get_all_connected_probes(blocking=False))
    except exceptions.Error as error:
        raise InputError("pyocd", f"it cannot list the probes ({error})", _NO_PROBE) from None


def _has_id(probe: Any, part: str) -> bool:
    return part.lower() in probe.unique_id.lower()


def _listed(probes: list[Any]) -> str:
    return ", ".join(f"{probe.unique_id} ({probe.description})" for probe in probes)


def _known_target(probe: Any) -> str | None:
    with suppress(exceptions.Error):
        return probe.associated_board_info and probe.associated_board_info.target
    return None


def _belongs(probe: Any, board: Board) -> bool:
    """A J-Link does not say what it is wired to, but the one on Nordic's boards has their name."""
    if target := _known_target(probe):
        return target == board.pyocd_target
    return board.name.startswith("nrf") and "Nordic" in probe.description


def _is_pico(folder: Path) -> bool:
    try:
        return _PICO_ID in [line.strip() for line in first_bytes(folder / _DRIVE_NOTE, 512).splitlines()]
    except OSError:
        return False


def _drives() -> list[Path]:
    if os.name == "nt":
        return [drive for letter in string.ascii_uppercase if _is_pico(drive := Path(f"{letter}:/"))]
    return sorted(folder for pattern in _MOUNTS for folder in Path("/").glob(pattern) if _is_pico(folder))
