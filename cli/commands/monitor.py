import sys
from contextlib import suppress
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from .. import boards
from ..terminal import erase_line, say_origin, warn

if TYPE_CHECKING:
    from ...firmware.link.protocol import SecondReport

_TROUBLES = {
    "weak_pulse": "The pulse is too weak to give SpO2: warm the hand, press more lightly, or try another finger",
    "no_sensor": "No MAX30102 answers: check its power, SDA and SCL",
    "ambient_light": "Too much light reaches the sensor: cover it",
}


def monitor(
    port: boards.Port = None,
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="The log to append to. By default night-DATE-TIME.csv.")
    ] = None,
    raw: Annotated[bool, typer.Option("--raw", help="Log the red and infrared samples too.")] = False,
    seconds: Annotated[int | None, typer.Option(metavar="N", min=1, help="Stop after N readings.")] = None,
) -> None:
    """Show a board's SpO2, pulse, events and stage, and log them for `score`. Ctrl-C stops it."""
    from ...firmware.link.monitor import LogWriter, watch
    from ...firmware.link.ports import SerialPort, find_port
    from ...firmware.link.protocol import Identity

    is_live, readings = sys.stdout.isatty(), 0
    warned: set[str] = set()
    counts_events = True
    with LogWriter(out or Path(f"night-{datetime.now():%Y%m%d-%H%M}.csv")) as log, suppress(KeyboardInterrupt):
        for seen in watch(lambda: SerialPort(port or find_port()), log, raw=raw):
            erase_line()
            if isinstance(seen, str):
                warn([seen], "note")
            elif isinstance(seen, Identity):
                counts_events = seen.model_ids[0] != 0
                print(boards.describe(seen))
                warn(boards.log_warnings(seen))
                say_origin(seen.trained_on)
            else:
                warn(sorted(_warnings(seen) - warned))
                warned |= _warnings(seen)
                stays = seen.second.event or _epoch(seen)
                print(_line(seen, counts_events) + _epoch(seen), end="" if is_live and not stays else "\n", flush=True)
                if (readings := readings + 1) == seconds:
                    break
    erase_line()
    print(f"Logged {readings:,} s in {log.path}, for `somnedge score`." if readings else "No reading arrived.")


def _warnings(report: "SecondReport") -> set[str]:
    from ...firmware.link.protocol import Flag
    from ...recordings.formats.device_log import SWAP_HINT

    by_flag = {
        Flag.SELF_TEST_FAILED: "A model failed its self-test, so there are no answers: build and flash again",
        Flag.LOG_IS_FULL: "The board's own log is full: run `somnedge download --erase`",
    }
    by_state = _TROUBLES | {"leds_swapped": SWAP_HINT}
    flagged = {text for flag, text in by_flag.items() if report.flags & flag}
    return flagged | {text for state, text in by_state.items() if report.second.state == state}


def _epoch(report: "SecondReport") -> str:
    second, parts = report.second, [""]
    if second.stage:
        parts.append(f"{second.stage} {((second.stage_age_s or 0) + 1) / 60:g} min ago")
    if second.stage and report.sleep_s:
        parts.append(f"{report.sleep_events * 3600 / report.sleep_s:.1f}/h asleep")
    if second.screening is not None:
        parts.append(f"apnea {second.screening / 256:.2f}")
    return "  ".join(parts)


def _line(report: "SecondReport", counts_events: bool) -> str:
    second = report.second
    clock = f"{second.time_s // 3600}:{second.time_s // 60 % 60:02d}:{second.time_s % 60:02d}"
    spo2 = f"SpO2 {second.spo2:5.1f}%" if second.spo2 else second.state.replace("_", " ").ljust(11)
    figures = f"pulse {second.pulse or '-':>3}  quality {second.quality:3}" + (
        f"  events {report.events}" if counts_events else ""
    )
    return f"{clock}  {spo2}  {figures}" + ("  event" if second.event else "")
