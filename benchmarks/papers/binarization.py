"""Which layers to binarize: the question that the SomnNET paper leaves open."""

from itertools import combinations
from pathlib import Path
from typing import Any

from ...common.outputs import check_writable
from ...common.types import Progress
from ...export.target import Target
from ...models.catalog import load_bundle
from ...recordings.dataset import Dataset
from ..accuracy.variants import describe_training, train_variants, value
from ..cost.chips import MAIN_CPU
from ..cost.complexity import complexity
from ..cost.device import measure_model
from ..report import Report, Table, report_files

_METRICS = ("auroc", "auprc", "kappa")


def binarization_table(dataset: Dataset, options: dict[str, Any], out: Path, progress: Progress) -> Report:
    check_writable(out, report_files("binarization"))
    layers = [layer.name for layer in load_bundle("somnnet").manifest.layers if layer.has_kernel]
    mixes = [mix for count in range(len(layers) + 1) for mix in combinations(layers, count)]
    variants = {
        "-".join(mix) or "none": {
            "protocol": "subject",
            "binarize": True,
            "keep_float": [n for n in layers if n not in mix],
        }
        for mix in mixes
    }
    bundles = dict(train_variants("somnnet", dataset, options, variants, out / "models" / "binarization", progress))
    results, rows = [], []
    for mix, bundle in zip(mixes, bundles.values(), strict=True):
        costs = {
            "paper_energy_uj": complexity(bundle)["energy_uj"],
            "cycles": measure_model(bundle.graph, Target(MAIN_CPU))["cycles"],
            "smallest_flash_bytes": measure_model(bundle.graph, Target(MAIN_CPU, "size"))["flash_bytes"],
        }
        results.append({"binary": mix, **{m: bundle.manifest.figures["minute"]["model"][m] for m in _METRICS}, **costs})
        accuracy = [f"{value(bundle, 'minute', metric):.3f}" for metric in _METRICS]
        rows.append([", ".join(mix) or "none", *accuracy, *map(format, costs.values(), (".4f", ",", ","))])
        progress("Measuring", len(rows), len(mixes))
    headings = ["binary layers", "AUROC", "AUPRC", "kappa", "paper's µJ", "cycles", "smallest flash"]
    notes = [
        describe_training(dataset, bundles["none"]),
        f"Accuracy is by minute; binarization.json has its intervals. Cycles are modelled, on an emulated {MAIN_CPU}, "
        "for `--optimize speed`, and flash is in bytes, for `--optimize size`.",
    ]
    data = {"dataset": dataset.name, "data_origin": dataset.origin, "mixes": results}
    return Report("binarization", "Binary and float layers, mixed", notes, [Table("Every mix", headings, rows)], data)
