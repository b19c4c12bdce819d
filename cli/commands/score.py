import os
import sys
import textwrap
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from .. import options, reading
from ..terminal import print_json, print_table, progress_bar, say_origin, warn

if TYPE_CHECKING:
    from ...scoring.cohort import Cohort
    from ...scoring.night import Night

_MOST_ROWS_SHOWN = 30
_LONGEST_MISSING = 30


def score(
    files: Annotated[
        list[Path], typer.Argument(metavar="FILE", help="Recordings, or folders of them: EDF, WFDB, CSV and more.")
    ],
    out: options.Out,
    model: Annotated[
        str, typer.Option("--model", metavar="MODEL", help="A shipped name, a bundle folder, or sleepnet.")
    ] = options.DEFAULT_MODEL,
    weights: options.Weights = None,
    stager: Annotated[
        str | None,
        typer.Option(
            "--stager",
            metavar="MODEL",
            help="Add sleep stages and events an hour of sleep, as from pulse-stager.",
        ),
    ] = None,
    labels: Annotated[
        list[Path] | None,
        typer.Option(metavar="FILE", help="Reference labels for one recording. By default, those named like it."),
    ] = None,
    annotations: Annotated[
        list[str] | None, typer.Option(metavar="edf,wfdb,luna,vec", help="Also write the events for these tools.")
    ] = None,
    jobs: Annotated[
        int | None, typer.Option(metavar="N", min=1, help="Nights at a time. By default one a core, up to 8.")
    ] = None,
    channel: reading.Channel = None,
    rate: reading.Rate = None,
    date_order: reading.DateOrder = None,
    time_column: reading.TimeColumn = None,
    time_unit: reading.TimeUnit = None,
    stand_ins: reading.StandIns = None,
    ppg_channel: reading.PpgChannel = None,
    as_json: options.Json = False,
) -> None:
    """Score nights: oximetry, the model's events, stages or verdict, and a report.

    One file gives summary.json, events.csv, probabilities.csv and report.html. Several files, or a folder, give a
    folder each, cohort.csv and index.html. A rerun skips what is done, and the exit status is 1 if some failed.
    """
    # A night is too small to share among threads, which would only crowd the workers.
    for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
        os.environ.setdefault(variable, "1")

    from ...common.errors import InputError
    from ...models.catalog import load_bundle
    from ...recordings.options import ReadOptions
    from ...scoring.night import load_stager, score_file
    from ...scoring.outputs import annotation_formats, write_night
    from ...scoring.wording import printable

    how = ReadOptions(channel, rate, date_order, time_column, time_unit, stand_ins or (), ppg_channel)
    formats = annotation_formats(annotations or ())
    if len(files) == 1 and not files[0].is_dir():
        scorer = load_bundle(model, weights)
        night = score_file(scorer, files[0], how, labels or (), load_stager(stager, scorer))
        paths = write_night(night, out, annotations=formats)
        warn(f"{printable(files[0])}: {warning}" for warning in night.summary["warnings"])
        if as_json:
            print_json(night.summary)
        else:
            print_night(night)
            print(f"\nWrote {', '.join(path.name for path in paths[:-1])} and the report: {paths[-1]}")
        return
    if labels:
        cure = "Score one file at a time, or put each night's labels beside it, as NAME_events.csv or NAME-nsrr.xml"
        raise InputError("--labels", "these cannot be the labels of several recordings", cure)

    from ...scoring.cohort import Models, default_workers, score_cohort

    with progress_bar() as progress:
        models = Models(model, weights, stager)
        cohort = score_cohort(files, out, models, how, formats, jobs or default_workers(), progress)
    errors = [row["error"] for row in cohort.rows if row["error"]]
    for error in errors:
        print(f"error: {error}", file=sys.stderr)
    for path, reason in cohort.passed_over[:_MOST_ROWS_SHOWN]:
        print(printable(f"passed over: {path}: {reason}"), file=sys.stderr)
    if as_json:
        print_json(cohort.rows)
    else:
        _print_cohort(cohort)
    raise typer.Exit(1 if errors else 0)


def print_night(scored: "Night") -> None:
    from ...scoring.wording import night_title

    summary = scored.summary
    if "nights" in summary:
        print(scored.task.wording(summary).headline)
    for number, night in enumerate(summary.get("nights", [summary]), 1):
        if night is not summary:
            print(f"\n{night_title(number, night)}")
        words = scored.task.wording(night)
        print(words.headline, *words.explanation, "", sep="\n")
        for figure in words.figures:
            value, notes = f"{figure.value} {figure.unit}", "; ".join(filter(None, (figure.detail, figure.gap)))
            print(f"  {figure.name:<17}{value:<16}{notes}".rstrip())
    print(f"\nLimits of {summary['model']['name']}'s answer:", *(f"- {each}." for each in summary["limits"]), sep="\n")


def _name(row: Mapping[str, Any]) -> str:
    return f"{row['file']}, night {row['night']}" if row["night"] else str(row["file"])


def _cells(row: Mapping[str, Any]) -> dict[str, object]:
    name = f"{_name(row)} *" if row["warnings"] else _name(row)
    if row.get("missing"):
        name += f" (lacks {textwrap.shorten(row['missing'], _LONGEST_MISSING)})"
    return {"file": name, "valid h": None if row["valid_s"] is None else f"{row['valid_s'] / 3600:.1f}"}


def _print_cohort(cohort: "Cohort") -> None:
    from ...scoring.cohort_folders import PASSED_OVER
    from ...scoring.report.pages import INDEX
    from ...scoring.wording import counted

    scored = [row for row in cohort.rows if not row["error"]]
    if low := [_name(row) for row in scored if row["low_oxygen"]]:
        shown = [*low[:_MOST_ROWS_SHOWN], *(["and more"] if len(low) > _MOST_ROWS_SHOWN else [])]
        print(f"Blood oxygen was low on {counted(len(low), 'night')}: {'; '.join(shown)}.")
    if scored:
        first, lines = scored[0], [_cells(row) | cohort.task.cells(row) for row in scored[:_MOST_ROWS_SHOWN]]
        title = "Nights" if len(scored) <= _MOST_ROWS_SHOWN else f"The first {_MOST_ROWS_SHOWN} nights"
        print_table(title, list(lines[0]), (list(line.values()) for line in lines))
        if warned := sum(bool(row["warnings"]) for row in scored):
            print(f"* {counted(warned, 'night')} with warnings, which the table and the reports give.")
        print(*cohort.task.footnotes(first), sep="\n")
        if first.get("withheld"):
            print(f"Withheld are {first['withheld']}.")
        say_origin(first["trained_on"])
        say_origin(first.get("stager_trained_on", "real"), "The stager")
    if cohort.passed_over:
        print(f"{counted(len(cohort.passed_over), 'file')} passed over: {cohort.table.with_name(PASSED_OVER)}")
    failed, new = len(cohort.rows) - len(scored), len(scored) - cohort.skipped
    print(f"{new:,} scored, {cohort.skipped:,} skipped as already done, {failed:,} failed: {cohort.table}")
    print(f"A page with every night: {cohort.table.with_name(INDEX)}")
