from collections import defaultdict
from datetime import timedelta
from pathlib import Path
from typing import Annotated, Any

import typer

from .. import options, reading
from ..terminal import print_json, print_table

_MOST_LISTED = 10


def inspect(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A recording that score reads, or a .tflite model.")],
    labels: Annotated[
        list[Path] | None,
        typer.Option("--labels", metavar="FILE", help="Show how these labels are read too. Repeatable."),
    ] = None,
    channel: reading.Channel = None,
    rate: reading.Rate = None,
    date_order: reading.DateOrder = None,
    time_column: reading.TimeColumn = None,
    time_unit: reading.TimeUnit = None,
    ppg_channel: reading.PpgChannel = None,
    as_json: options.Json = False,
) -> None:
    """Show what is understood of a file: a recording's channels, rates, gaps and repairs, or a model's layers."""
    from ...common.files import first_bytes

    if file.suffix.lower() == ".tflite" or first_bytes(file, 8)[4:] == b"TFL3":
        from ...export.overview import describe_model
        from ...export.target import Target

        (print_json if as_json else _print_model)(describe_model(file, Target("cortex-m4")))
        return

    from ...recordings.description import describe
    from ...recordings.folders import labels_beside
    from ...recordings.options import ReadOptions
    from ...scoring.quality import judged

    found = describe(
        file, ReadOptions(channel, rate, date_order, time_column, time_unit, (), ppg_channel), labels or [], judged
    )
    if as_json:
        print_json(found)
        return
    facts = _facts(found)
    if not labels and (beside := ", ".join(path.name for path in labels_beside(file))):
        facts.append(("Labels", f"score will use {beside}. Add --labels to see what is understood there."))
    for name, text in facts:
        print(f"{name:<9}{_printable(text)}")
    rows = [
        [
            str(own["number"]),
            _printable(own["label"]),
            _printable(own["unit"]),
            own["used_as"] or "",
            _hz(own["rate_hz"]),
        ]
        for own in found["channels"]
    ]
    if rows:
        print_table("", ["number", "channel", "unit", "read as", "rate"], rows, text_columns=4)


def _facts(found: dict[str, Any]) -> list[tuple[str, str]]:
    start = f"{found['start_date'] or 'date unknown'}, {found['start_time'] or 'time unknown'}"
    facts = [("File", found["file"]), ("Format", found["format"]), ("Start", start)]
    if found["duration_s"]:
        facts.append(("Length", _span(found["duration_s"])))
    for name, word, signal in (("SpO2", "valid", found), ("PPG", "present", found["ppg"])):
        if signal and signal["problem"]:
            facts.append((name, f"Not read: {signal['problem']}."))
        elif signal:
            share = signal["valid_s"] / found["duration_s"]
            facts.append((name, f"{_hz(signal['rate_hz'])}, {word} for {_span(signal['valid_s'])} ({share:.1%})"))
            facts += _gaps(signal["gaps"])
    lost: defaultdict[str, float] = defaultdict(float)
    for each in found["set_aside"]:
        lost[each["reason"]] += each["end_s"] - each["start_s"]
    facts += [("Artefact", f"{_span(seconds)} of the gaps, for {reason}") for reason, seconds in lost.items()]
    for name, unit in (("events", ""), ("stages", " epochs of 30 s")):
        if found[name] is not None:
            counts = ", ".join(f"{kind} {count:,}" for kind, count in found[name].items())
            facts.append((name.title(), counts + unit if counts else "none"))
    if notes := [f"{text[:40]} ({count:,})" for text, count in found["annotations"].items()]:
        facts.append(("Notes", ", ".join(notes[:_MOST_LISTED]) + (" and more" if len(notes) > _MOST_LISTED else "")))
    facts += [("Repair", f"{repair}.") for repair in found["repairs"]]
    return facts + [("Warning", f"{warning}.") for warning in found["warnings"]]


def _gaps(gaps: list[dict[str, float]]) -> list[tuple[str, str]]:
    longest = sorted(gaps, key=lambda gap: gap["start_s"] - gap["end_s"])[:_MOST_LISTED]
    shown = sorted((gap["start_s"], gap["end_s"]) for gap in longest)
    heading = f"{len(gaps):,}" + (f", of which the longest {_MOST_LISTED}" if len(gaps) > _MOST_LISTED else "")
    lines = [("", f"{end_s - start_s:,.10g} s, from {_span(start_s)} after the start") for start_s, end_s in shown]
    return [("Gaps", heading if gaps else "none"), *lines]


def _span(seconds: float) -> str:
    return str(timedelta(seconds=round(seconds)))


def _hz(rate_hz: float | None) -> str:
    if rate_hz is None:
        return ""
    return f"{rate_hz:g} Hz" if rate_hz >= 1 else f"every {1 / rate_hz:g} s"


def _printable(text: str) -> str:
    """Replaces what cannot be printed, so that a label can neither steer the terminal nor start a line."""
    return "".join(char if char.isprintable() else "?" for char in text)


def _print_model(found: dict[str, Any]) -> None:
    for side in ("inputs", "outputs"):
        for own in found[side]:
            scaling = f"scale {own['scale']:.6g}, zero point {own['zero_point']}"
            print(f"{side[:-1].capitalize():<7}{own['name']!r}: {own['type']} {own['shape']}, {scaling}")
    if found["is_rewritten"]:
        print("The layers are shown as somnedge rewrites them, for both back ends.")
    rows = (
        [own["operator"], str(own["output"]["shape"]), own["tflm"], own["c"], own["multiplications"]]
        for own in found["layers"]
    )
    print_table("Layers", ["operator", "output", "TFLite Micro", "generated C", "multiplications"], rows, 4)
    if steps := found["backends"]["c"]["steps"]:
        rows = ([own["name"], own["operators"], own["method"]] for own in steps)
        print_table(f"Generated C for a {found['cpu']}", ["step", "operators", "method"], rows, 3)
    for backend, own in found["backends"].items():
        verdict = own["problem"] or f"takes it, in an arena of {own['arena_bytes']:,} bytes"
        print(f"--backend {backend}: {verdict}.")
