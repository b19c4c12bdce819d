import time
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from .. import boards, options
from ..terminal import print_json, print_table, progress_bar, say_origin, warn

if TYPE_CHECKING:
    from ...firmware.link.download import LoggedNight

_HEADINGS = {
    "file": "file",
    "duration_s": "seconds",
    "valid_s": "with SpO2",
    "events": "events",
    "event_index": "an hour",
    "asleep_s": "asleep",
    "sleep_event_index": "an hour of sleep",
    "screening": "screening",
}
_SUMMARY_KEYS = {"asleep_s": "sleep_s", "sleep_event_index": "sleep_event_index", "screening": "apnea_score"}


def download(
    port: boards.Port = None,
    out: options.Out = Path("nights"),
    erase: Annotated[bool, typer.Option("--erase", help="Erase the board's log once it is safely here.")] = False,
    as_json: options.Json = False,
) -> None:
    """Fetch the nights in a board's log, as files for `score`."""
    from ...common.outputs import check_writable
    from ...firmware.link.device import Device
    from ...firmware.link.download import download_log
    from ...firmware.link.ports import SerialPort, find_port

    check_writable(out, ())
    with SerialPort(port or find_port()) as line, progress_bar() as progress:
        device = Device(line, time.time)
        nights, torn = download_log(device, out, lambda: datetime.now().astimezone(), erase=erase, progress=progress)
    rows = [{"file": str(path), **_supported(night)} for path, night in nights.items()]
    if torn:
        warn([f"Minutes that a power cut had damaged were left out: {torn:,}"])
    warn([] if erase else boards.log_warnings(device.identity))
    if as_json:
        print_json({"nights": rows, "torn_blocks": torn, "erased": erase})
        return
    if rows:
        keys = [key for key in _HEADINGS if any(row[key] is not None for row in rows)]
        cells = (["" if row[key] is None else row[key] for key in keys] for row in rows)
        print_table(f"From the {device.identity.board}, oldest first", [_HEADINGS[key] for key in keys], cells)
        for key, reason in {key: reason for row in rows for key, reason in row["withheld"].items()}.items():
            print(f'Withheld: "{_HEADINGS[key]}", as {reason}.')
        say_origin(device.identity.trained_on)
    print(
        ("`somnedge score` reads these." if rows else "The log is empty.") + (" It has been erased." if erase else "")
    )


def _supported(night: "LoggedNight") -> dict[str, Any]:
    """The night's figures, with None and a reason for those that the board's models cannot support."""
    from ...scoring.tasks.support import unsupported_on_board, withhold

    figures, reasons = night.figures(), unsupported_on_board(str(night.notes.get("model", "")).split(" + "))
    given = {key: own for key, own in _SUMMARY_KEYS.items() if figures[key] is not None}
    return withhold(figures, {key: reasons[own] for key, own in given.items() if own in reasons})
