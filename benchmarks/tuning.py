"""Finds the most accurate size and compression of a network within a chip's flash, RAM and energy.

Every candidate first learns briefly, and its compiled code is measured. Only those that fit, and that no cheaper one
beats, then learn in full. The few dozen candidates are a fixed grid, so no search library is needed.
"""

import time
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from ..common.errors import InputError, check_choice
from ..common.outputs import check_writable, write_outputs
from ..common.types import Progress, no_progress
from ..export.files import export
from ..export.target import Target
from ..models.bundle import FILES, Bundle
from ..recordings.dataset import Dataset
from ..scoring.tables import as_csv
from .accuracy.variants import train_variants
from .cost.chips import CHIPS
from .cost.device import measure_detector
from .report import Report, Table, plain, report_files

TABLE, BEST = "candidates.csv", "best"

Row = dict[str, Any]

_COMPRESSIONS: tuple[Row, ...] = ({"prune": 0.8}, {"binarize": True})
# Smallest first, so that a time limit leaves the cheap ones tried.
GRIDS: dict[str, list[Row]] = {
    "somnstream": [
        *({"width": width, "depth": depth} for width, depth in ((4, 3), (8, 3), (4, 5), (8, 4), (8, 5), (12, 4))),
        {"width": 16, "depth": 5},
        *({"width": 16, "depth": 4} | own for own in _COMPRESSIONS),
    ],
    "somnnet": [{"width": width} | own for width in (4, 8, 15, 30) for own in ({}, *_COMPRESSIONS)],
}
_BRIEFLY = {"epochs": 1, "refit": False}
_MOST_FINALISTS = 3


@dataclass(frozen=True)
class Limits:
    """With the detector. Energy is for a second of signal."""

    flash_bytes: int | None = None
    ram_bytes: int | None = None
    energy_uj: float | None = None

    def allow(self, row: Row) -> bool:
        return all(limit is None or row[key] <= limit for key, limit in vars(self).items())


def tune(
    network: str,
    dataset: Dataset,
    options: Row,
    out: Path,
    cpu: str,
    limits: Limits,
    minutes: float,
    progress: Progress = no_progress,
) -> Report:
    """Run it again to go on: candidates that are trained already are only measured."""
    check_choice("--cpu", cpu, CHIPS)
    check_writable(out, [TABLE, *report_files("tune")])
    check_writable(out / BEST, FILES)
    # One split serves all, and the refit would let the validation people in.
    options, deadline = options | {"folds": 1, "refit": False}, time.monotonic() + 60 * minutes
    grid = {
        "-".join(f"{key}{own * (own is not True) or ''}" for key, own in each.items()): each for each in GRIDS[network]
    }
    bundles: dict[tuple[str, str], Bundle] = {}

    def tried(names: Iterable[str], stage: str, settings: Row, has_time: Callable[[], bool]) -> list[Row]:
        rows, variants = [], {name: grid[name] for name in names}
        for name, bundle in train_variants(network, dataset, settings, variants, out / "models" / stage, progress):
            bundles[stage, name] = bundle
            rows.append({"candidate": name, "training": stage} | _measured(bundle, cpu, limits))
            if not has_time():
                break
        return rows

    halfway = time.monotonic() + 30 * minutes
    rows = tried(grid, "brief", options | _BRIEFLY, lambda: time.monotonic() < halfway)
    finalists = sorted(frontier([row for row in rows if row["fits"]]), key=_merit)[::-1][:_MOST_FINALISTS]
    rows += tried((row["candidate"] for row in finalists), "full", options, lambda: time.monotonic() < deadline)
    best = max(
        (row for row in rows if row["fits"]), key=lambda row: (row["training"] == "full", _merit(row)), default=None
    )
    write_outputs(
        out, "the candidates", {TABLE: as_csv([*rows[0], "best"], [row | {"best": row is best} for row in rows])}
    )
    if best is None:
        raise InputError("tune", f"no candidate keeps to the limits, as {out / TABLE} shows", "Raise them")
    bundles[best["training"], best["candidate"]].save(out / BEST)
    notes = [
        f"The best is {best['candidate']}, in {plain(str(out / BEST))}. It was chosen by AUROC by minute on "
        f"the validation people of {plain(dataset.name)} ({dataset.origin} signals). The test people chose nothing.",
        f"Costs are with the detector, on an emulated {CHIPS[cpu].name}. Energy is for a second of signal.",
    ]
    data = {"network": network, "cpu": cpu, "limits": vars(limits), "best": best, "candidates": rows}
    return Report("tune", f"{network} under a budget", notes, [_table(rows)], data, _plot(rows, best, limits))


def frontier(rows: Sequence[Row]) -> list[Row]:
    """Keep, cheapest first, each candidate that is more accurate than all cheaper ones."""
    kept: list[Row] = []
    for row in sorted(rows, key=lambda row: (row["energy_uj"], -_merit(row))):
        if not kept or _merit(row) > _merit(kept[-1]):
            kept.append(row)
    return kept


def _merit(row: Row) -> float:
    return row["validation_auroc"] or 0


def _measured(bundle: Bundle, cpu: str, limits: Limits) -> Row:
    """Measure the fastest code that keeps to the limits, or else the smallest."""
    for optimize in ("speed", "size"):
        cost = measure_detector(export(bundle, "c", Target(cpu, optimize)), cpu, bundle.chip_frontend)
        if limits.allow(cost) or not Limits(energy_uj=limits.energy_uj).allow(cost):
            break
    figures = bundle.manifest.figures
    row = {"validation_auroc": figures["validation_auroc"], "test_auroc": figures["minute"]["model"]["auroc"]["value"]}
    row |= {key: cost[key] for key in ("cycles", "energy_uj", "flash_bytes", "ram_bytes")}
    return row | {"optimize": optimize, "fits": limits.allow(cost)}


def _table(rows: Sequence[Row]) -> Table:
    forms = {"validation_auroc": ".3f", "test_auroc": ".3f", "energy_uj": ".3g", "flash_bytes": ",", "ram_bytes": ","}
    cells = [
        [row["candidate"], row["training"], row["optimize"], "yes" if row["fits"] else "no"]
        + ["-" if row[key] is None else format(row[key], form) for key, form in forms.items()]
        for row in rows
    ]
    headings = ["candidate", "training", "optimize", "fits", "validation AUROC", "test AUROC", "µJ", "flash", "RAM"]
    return Table("Candidates", headings, cells, 4)


def _plot(rows: Sequence[Row], best: Row, limits: Limits) -> Figure:
    figure = Figure((7, 4.4), layout="constrained")
    axes = figure.subplots()
    for stage in dict.fromkeys(row["training"] for row in rows):
        own = [row for row in rows if row["training"] == stage]
        (dots,) = axes.plot([row["energy_uj"] for row in own], list(map(_merit, own)), "o", label=f"{stage} training")
        edge = frontier(own)
        axes.step([row["energy_uj"] for row in edge], list(map(_merit, edge)), where="post", color=dots.get_color())
    axes.annotate(best["candidate"], (best["energy_uj"], _merit(best)), (4, 4), textcoords="offset points")
    if limits.energy_uj:
        axes.axvline(limits.energy_uj, color="gray", linestyle=":", label="the limit")
    axes.set(xscale="log", xlabel="µJ a second, emulated", ylabel="AUROC by minute, validation people")
    axes.legend()
    return figure
