"""The small networks of the pulse: dense, pruned and binary, and how far their answers depend on the pulse's shape."""

from pathlib import Path
from typing import Any

from ...common.outputs import check_writable
from ...common.types import Progress, no_progress
from ...export.target import Target
from ...models.bundle import Bundle
from ...models.catalog import load_bundle
from ...recordings.dataset import Dataset
from ...training.engine.cluster import refuse_workers
from ...training.recipes.minis import PULSE_STAGER, SCREENER, STAGER
from ..cost.chips import CHIPS, MAIN_CPU
from ..cost.complexity import complexity
from ..cost.device import measure_model
from ..report import Report, Table, plain, report_files
from .self_agreement import SHAPES, read_bidmc, real_and_rendered, real_shapes, rendered_and_shaped, self_agreement
from .variants import train_variants

_COMPRESSED: dict[str, dict[str, Any]] = {"pruned": {"prune": 0.8}, "binary": {"binarize": True}}
_COSTS = {"parameters": ",", "multiplications": ",", "additions": ",", "cycles": ",", "flash_bytes": ","}


def minis_tables(
    staged: Dataset,
    diagnosed: Dataset,
    pulses: Path,
    out: Path,
    progress: Progress = no_progress,
    rated: Dataset | None = None,
) -> Report:
    """The dense rows are the shipped bundles', so the others compare with them only on the same sets."""
    refuse_workers("a benchmark")
    check_writable(out, report_files("minis"))
    patients = read_bidmc(pulses)
    shapes = {"BIDMC's pulses, retimed": real_shapes(patients), **{name: [shape] for name, shape in SHAPES.items()}}
    variants: list[dict[str, Any]] = []
    agreements = []
    for network, dataset in ((STAGER, staged), (SCREENER, diagnosed), (PULSE_STAGER, rated)):
        if dataset is None:
            continue
        shipped = load_bundle(network)
        options = {f"{network}-{name}": own for name, own in _COMPRESSED.items()}
        compressed = dict(train_variants(network, dataset, {}, options, out / "models" / "minis", progress))
        variants += map(_variant, [shipped, *compressed.values()])
        if network == PULSE_STAGER:  # It reads no wave.
            continue
        shaped = {f"rendered against {name}": rendered_and_shaped(dataset.nights, own) for name, own in shapes.items()}
        pairs = {"BIDMC, real against rendered": real_and_rendered(patients)}
        pairs |= shaped if dataset.origin == "rendered" else {}
        for number, (waves, own) in enumerate(pairs.items(), 1):
            agreements.append({"name": network, "waves": waves, **self_agreement(shipped, own)})
            progress(f"{network}: comparing waves", number, len(pairs))
    notes = [
        "Accuracy is for int8, cross-validated by person: kappa by epoch for three stages, and AUROC by night for an "
        "AHI of 15 or more. Figures on rendered signals are no evidence of accuracy on real PPG. Pruned is 80% zeros.",
        "Operations, cycles and flash are the network's alone, for one step of 30 s, on an emulated "
        f"{CHIPS[MAIN_CPU].name}. The last two columns are for a second of signal, with the detector. The sensor "
        "draws far more.",
        "Agreement is between one model's decisions for two waves of the same beats, over the epochs that it answers "
        "in both. Intervals are 95%, by person. 'By rank' is Spearman's correlation of its probabilities of wake, or "
        "of apnea.",
    ]
    tables = [_variants_table(variants), _agreement_table(agreements)]
    return Report(
        "minis", "The small networks of the pulse", notes, tables, {"variants": variants, "agreement": agreements}
    )


def _variant(bundle: Bundle) -> dict[str, Any]:
    manifest, counted, device = bundle.manifest, complexity(bundle), measure_model(bundle, Target(MAIN_CPU))
    metric = "kappa" if manifest.task == "stages" else "auroc"
    return {
        "name": bundle.name,
        "data": f"{manifest.data.dataset}, {manifest.trained_on}",
        "metric": metric,
        "accuracy": manifest.figures.get("night", manifest.figures)[metric],
        **{key: counted[key] for key in ("parameters", "multiplications", "additions")},
        "paper_energy_uj": counted["energy_uj"],
        **{key: device[key] for key in ("cycles", "flash_bytes", "energy_uj", "per_second")},
    }


def _variants_table(rows: list[dict[str, Any]]) -> Table:
    headings = [
        "model",
        "data",
        "kappa or AUROC",
        "parameters",
        "multiplications",
        "additions",
        "cycles",
        "flash",
        "µJ",
    ]
    cells = [
        [row["name"], plain(row["data"]), _with_interval(row["accuracy"])]
        + [format(row[key], form) for key, form in _COSTS.items()]
        + [f"{row['energy_uj']:.2f}", f"{row['per_second']['cycles']:,}", f"{row['per_second']['energy_uj']:.2f}"]
        for row in rows
    ]
    return Table("Dense, pruned and binary", [*headings, "cycles a second", "µJ a second"], cells)


def _agreement_table(rows: list[dict[str, Any]]) -> Table:
    def cells(row: dict[str, Any]) -> list[str]:
        alike, answered = f"{row['accuracy']['value'] or 0:.1%}", f"{row['answered']:.0%}"
        shares = ", ".join(f"{share:.1%} {name}" for name, share in row["shares"].items())
        by_rank = "-" if row["rank_correlation"] is None else f"{row['rank_correlation']:.2f}"
        return [row["name"], row["waves"], _with_interval(row["kappa"]), alike, by_rank, answered, shares]

    headings = ["model", "waves", "kappa", "alike", "by rank", "answered", "the first wave"]
    return Table("Agreement with itself", headings, list(map(cells, rows)))


def _with_interval(figure: dict[str, float | None]) -> str:
    return "-" if None in figure.values() else f"{figure['value']:.3f} ({figure['low']:.2f} to {figure['high']:.2f})"
