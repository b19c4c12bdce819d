"""Tables I and II of the SomnNET paper (John, Nundy, Cardiff and John, 2021), remade beside its figures."""

from pathlib import Path
from typing import Any, NamedTuple

from matplotlib.figure import Figure

from ...common.outputs import check_writable
from ...common.types import Progress
from ...models.bundle import Bundle
from ...recordings.dataset import Dataset
from ...recordings.datasets import ucddb
from ..accuracy.variants import describe_training, train_variants, value
from ..cost.complexity import complexity
from ..report import Report, Table, plain, report_files


class Published(NamedTuple):
    accuracy: float
    sensitivity: float
    specificity: float
    parameters: int
    multiplications: int
    additions: int
    energy_uj: float


PAPER = {
    "dense": Published(97.08, 84.65, 97.42, 27182, 1270016, 1272876, 0.4964),
    "pruned-10": Published(97.58, 81.21, 98.02, 24485, 1143428, 1146288, 0.4470),
    "pruned-20": Published(97.70, 80.04, 98.18, 21788, 1016312, 1019172, 0.3975),
    "pruned-30": Published(97.73, 78.73, 98.25, 19091, 889724, 892584, 0.3481),
    "pruned-40": Published(97.27, 78.07, 97.79, 16394, 762608, 765468, 0.2985),
    "pruned-50": Published(96.97, 75.36, 97.56, 13697, 636020, 638880, 0.2492),
    "pruned-60": Published(96.21, 72.37, 96.86, 11000, 508904, 511764, 0.1996),
    "pruned-70": Published(93.77, 73.32, 94.32, 8303, 382316, 385176, 0.1502),
    "pruned-80": Published(89.75, 73.39, 90.19, 5606, 255200, 258060, 0.1006),
    "binary": Published(68.22, 78.44, 67.94, 27094, 1496, 1179946, 0.0236),
}
_MISPRINTS = (
    "Two of the paper's rows are corrected: at 20% it prints 818,840 multiplications, 821,700 additions and "
    "0.3205 µJ, and at 80% it prints 10,106 parameters."
)
_RATES, _COSTS = Published._fields[:3], Published._fields[3:]
_SPARSITIES = range(10, 90, 10)
_PAPER_NIGHTS = 21


def is_the_papers_data(dataset: Dataset) -> bool:
    nights = [night for night in dataset.nights if night.name not in ucddb.LEFT_OUT_OF_THE_PAPER]
    return (
        dataset.name == ucddb.NAME and len(nights) == _PAPER_NIGHTS and all(n.load().spo2.rate_hz == 8 for n in nights)
    )


def paper_tables(dataset: Dataset, options: dict[str, Any], out: Path, progress: Progress) -> Report:
    check_writable(out, report_files("paper"))
    is_reproduction = is_the_papers_data(dataset)
    if is_reproduction:  # The paper passes over its whole training set. It does not say how often.
        options = {"windows_per_epoch": 0, "epochs": 10} | options
    compressions: list[dict[str, Any]] = [
        {},
        *({"prune": percent / 100} for percent in _SPARSITIES),
        {"binarize": True},
    ]
    variants = {name: {"protocol": "paper"} | own for name, own in zip(PAPER, compressions, strict=True)}
    bundles = dict(train_variants("somnnet", dataset, options, variants, out / "models" / "paper", progress))
    ours = {name: _figures(bundle) for name, bundle in bundles.items()}
    verdict = (
        "This is a reproduction: the paper's protocol on the paper's 21 nights of ucddb."
        if is_reproduction
        else "This is not a reproduction: the protocol is the paper's, but the data is not its 21 nights of ucddb "
        "at 8 Hz, so Table I cannot be compared with the paper's. Table II does not depend on the data."
    )
    always_normal = 100 * value(bundles["dense"], "second", "accuracy", "always_normal")
    caution = (
        "The protocol deals overlapping windows of one night into both training and test. Always answering "
        f"normal is {always_normal:.2f}% accurate on this test set."
    )
    tables = [
        _table("Table I: by second, in percent", ours, dict.fromkeys(_RATES, ".2f")),
        _table("Table II: one inference", ours, dict(zip(_COSTS, (",", ",", ",", ".4f"), strict=True))),
    ]
    rows = {
        name: {
            "ours": {key: x if x == x else None for key, x in ours[name]._asdict().items()},
            "paper": PAPER[name]._asdict(),
        }
        for name in PAPER
    }
    data = {"dataset": dataset.name, "data_origin": dataset.origin, "is_reproduction": is_reproduction, "models": rows}
    notes = [verdict, describe_training(dataset, bundles["dense"]), caution, _MISPRINTS]
    label = f"{plain(dataset.name)}, {dataset.origin}" + ("" if is_reproduction else "; not a reproduction")
    return Report("paper", "The SomnNET paper's tables, remade", notes, tables, data, _plot(ours, label))


def _figures(bundle: Bundle) -> Published:
    counts = complexity(bundle)
    rates: dict[str, Any] = {rate: round(100 * value(bundle, "second", rate), 2) for rate in _RATES}
    return Published(**rates, **{cost: counts[cost] for cost in _COSTS})


def _table(title: str, ours: dict[str, Published], formats: dict[str, str]) -> Table:
    headings = ["model", *(heading for key in formats for heading in (key.replace("energy_uj", "µJ"), "paper"))]
    rows = [
        [name, *(format(getattr(side[name], key), spec) for key, spec in formats.items() for side in (ours, PAPER))]
        for name in PAPER
    ]
    return Table(title, headings, rows)


def _plot(ours: dict[str, Published], label: str) -> Figure:
    figure = Figure((10, 4), layout="constrained")
    rates, energy = figure.subplots(1, 2)
    places = [0, *_SPARSITIES, 95]
    for axes, keys in ((rates, _RATES), (energy, ("energy_uj",))):
        for colour, key in enumerate(keys):
            for side, style, whose in ((ours, "-o", "here"), (PAPER, ":x", "paper")):
                values = [getattr(row, key) for row in side.values()]
                axes.plot(
                    places[:-1], values[:-1], style, color=f"C{colour}", label=f"{key.removesuffix('_uj')}, {whose}"
                )
                axes.plot(places[-1:], values[-1:], style[1], color=f"C{colour}")
        axes.set_xticks(places, [*map(str, places[:-1]), "binary"])
        axes.set_xlabel("sparsity, %")
        axes.legend(fontsize="x-small", ncols=len(keys), columnspacing=1)
    rates.set(title=f"Table I ({label})", ylabel="%", ylim=(40, 100))
    energy.set(title="Table II", ylabel="µJ, arithmetic in a 28 nm circuit")
    return figure
