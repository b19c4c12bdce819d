"""One sheet for every shipped model and CPU: accuracy, operations, cycles, memory, energy and battery life."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from ...common.files import checksum
from ...common.outputs import check_writable
from ...common.types import Progress
from ...export.target import Target
from ...firmware.board import board_names
from ...models import DEFAULT_MODEL
from ...models.bundle import Bundle
from ...models.catalog import load_bundle
from ...models.names import shipped_names
from ..cost.chips import CHIPS, MAIN_CPU
from ..cost.complexity import complexity
from ..cost.device import measure_model
from ..cost.speed import peer_figures, peer_of
from ..papers.somnnet import PAPER
from ..report import Report, Table, report_files
from .accuracy import accuracy_tables, headline
from .battery import battery_rows, battery_tables
from .published import published_rows, published_tables

_SENSOR_UJ = 3000  # In a second. docs/validation/cycles.md gives its source.
_IN_THE_PAPER = {"somnnet": "dense", "somnnet-pruned": "pruned-80", "somnnet-binary": "binary"}
_COUNTS = ("parameters", "multiplications", "additions", "energy_uj")
_COSTS = ("instructions", "cycles", "flash_bytes", "ram_bytes", "energy_uj", "per_second")
_NOTES = (
    "Accuracy is for int8, cross-validated by person, with 95% intervals. The papers used other nights and other "
    "protocols, so their figures stand beside ours and are no comparison. **Rendered signals are real beats and labels "
    "with a made pulse wave, and are no evidence of accuracy on real PPG.**",
    "Chips are emulated and cycles are modelled, for generated C built by clang at -O2. Flash and RAM are in bytes. "
    "A second of signal includes the detector. Energy is for the running core alone: the sensor draws about "
    f"{_SENSOR_UJ:,} µJ a second.",
    "The published PPG networks have random weights here, with the zeros or signs of their form. Their cycles are for "
    "the nRF52840, and the stager's include an epoch's share of its GRU.",
    "The peer is TFLite Micro with CMSIS-NN, which was measured for the SomnNETs and ppg-apnea. It stores a byte for "
    "every weight, so in any form ppg-stager's 1.5 MB would not fit the nRF52840. Ambiq's sleepkit "
    "publishes an apnea model of 10,000 parameters, with an F1 of 91.0%, an arena of 61 KB and 17 mJ an hour, which is "
    "4.7 µJ a second. That is on other data and another chip, and was not measured here.",
)

Row = dict[str, Any]


def sheet_tables(out: Path, progress: Progress) -> Report:
    check_writable(out, report_files("sheet"))
    bundles = sorted(
        map(load_bundle, shipped_names()), key=lambda each: (each.name != DEFAULT_MODEL, each.manifest.task != "apnea")
    )
    sheet, rows = make_sheet(bundles, list(CHIPS), board_names(), progress), published_rows(progress)
    return replace(sheet, tables=[*sheet.tables, *published_tables(rows)], data=sheet.data | {"published": rows})


def make_sheet(bundles: Sequence[Bundle], cpus: Sequence[str], boards: Sequence[str], progress: Progress) -> Report:
    peer, rows = peer_figures(), list[Row]()
    for bundle in bundles:
        progress("Measuring", len(rows), len(bundles))
        rows.append(_row(bundle, cpus) | {"battery": battery_rows(bundle, boards)})
    progress("Measuring", len(rows), len(bundles))
    tables = [
        _headlines(rows),
        *accuracy_tables(bundles),
        _operations(rows),
        *(_on_a_cpu(rows, cpu) for cpu in cpus),
        *battery_tables({row["name"]: row["battery"] for row in rows}),
    ]
    data = {"peer": peer["build"], "chips": {cpu: vars(CHIPS[cpu]) for cpu in cpus}, "models": rows}
    return Report("sheet", "Every shipped model on every CPU", _NOTES, tables, data, _plot(rows, cpus))


def _row(bundle: Bundle, cpus: Sequence[str]) -> Row:
    manifest, counts = bundle.manifest, complexity(bundle)
    measured = {cpu: measure_model(bundle, Target(cpu)) for cpu in cpus}
    return {
        "name": bundle.name,
        "task": manifest.task,
        "trained_on": manifest.trained_on,
        "dataset": manifest.data.dataset,
        "step_s": manifest.step_s,
        "weights": checksum(bundle.weights_file),
        "accuracy": headline(bundle),
        "operations": {key: counts[key] for key in _COUNTS},
        "paper": PAPER[_IN_THE_PAPER[bundle.name]]._asdict() if bundle.name in _IN_THE_PAPER else None,
        "cpus": {
            cpu: {key: own[key] for key in _COSTS} | {"peer": peer_of(bundle.graph, cpu)}
            for cpu, own in measured.items()
        },
    }


def _headlines(rows: Sequence[Row]) -> Table:
    def cells(row: Row) -> list[str]:
        second, accuracy = row["cpus"][MAIN_CPU]["per_second"], row["accuracy"]
        sizes = (f"{second[key] / 1024:.1f}" for key in ("flash_bytes", "ram_bytes"))
        figure = f"{accuracy['measure']}: {accuracy['value']:.3f}"
        costs = f"{second['cycles']:,}", _microjoules(second["energy_uj"]), *sizes
        return [f"`{row['name']}`", row["trained_on"], figure, *costs]

    chip = CHIPS[MAIN_CPU].name
    headings = ["model", "signals", "accuracy", "cycles a second", f"µJ a second, {chip}", "flash, KiB", "RAM, KiB"]
    return Table("At a glance", headings, [cells(row) for row in rows], 3)


def _operations(rows: Sequence[Row]) -> Table:
    def cells(row: Row) -> list[str]:
        ours, theirs = row["operations"], row["paper"]
        energies = f"{ours['energy_uj']:.4f}", f"{theirs['energy_uj']:.4f}" if theirs else ""
        return [f"`{row['name']}`", f"{row['step_s']} s", *(f"{ours[key]:,}" for key in _COUNTS[:3]), *energies]

    headings = ["model", "one every", *_COUNTS[:3], "µJ by the SomnNET paper's arithmetic", "as it prints"]
    return Table("Operations of an inference", headings, [cells(row) for row in rows])


def _on_a_cpu(rows: Sequence[Row], cpu: str) -> Table:
    sizes = ("cycles", "flash_bytes", "ram_bytes")
    has_peer = any(row["cpus"][cpu]["peer"] for row in rows)

    def cells(row: Row) -> list[str]:
        own, peer = row["cpus"][cpu], row["cpus"][cpu]["peer"]
        energies = (_microjoules(each["energy_uj"]) for each in (own, own["per_second"]))
        beside = [*(f"{peer[key]:,}" for key in sizes), f"{peer['cycles'] / own['cycles']:.1f}"] if peer else [""] * 4
        return [f"`{row['name']}`", *(f"{own[key]:,}" for key in sizes), *energies, *(beside if has_peer else [])]

    headings = ["model", "cycles an inference", "flash", "RAM", "µJ an inference", "µJ a second"]
    headings += ["peer's cycles", "its flash", "its RAM", "times faster"] if has_peer else []
    return Table(f"{cpu}, as in an {CHIPS[cpu].name}", headings, [cells(row) for row in rows])


def _microjoules(energy: float) -> str:
    return f"{energy:,.{0 if energy >= 100 else 1 if energy >= 10 else 2}f}"


def _plot(rows: Sequence[Row], cpus: Sequence[str]) -> Figure:
    figure = Figure((10, 1.6 + 0.45 * len(rows)), layout="constrained")
    axes = figure.subplots()
    for number, (cpu, marker) in enumerate(zip(cpus, "os^DvP", strict=False)):
        energies = [row["cpus"][cpu]["per_second"]["energy_uj"] for row in rows]
        places = [place + 0.12 * (number - (len(cpus) - 1) / 2) for place in range(len(rows))]
        axes.plot(energies, places, marker, label=f"{CHIPS[cpu].name} ({cpu})")
    axes.axvline(_SENSOR_UJ, color="gray", linestyle="--", linewidth=1, label="the sensor")
    labels = [
        f"{row['name']}\n{row['accuracy']['measure']} {row['accuracy']['value']:.3f}, {row['trained_on']}"
        for row in rows
    ]
    axes.set_yticks(range(len(rows)), labels, fontsize="small")
    axes.set(xscale="log", xlabel="µJ for a second of signal, emulated", ylim=(len(rows) - 0.5, -0.5))
    axes.grid(alpha=0.3)
    figure.legend(loc="outside right center", frameon=False)
    return figure
