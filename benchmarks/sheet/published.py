"""What the two published PPG networks cost on the nRF52840: dense, pruned and binary. That needs no training."""

from typing import Any

import numpy as np

from ...common.errors import InputError
from ...common.types import Array, Progress
from ...export.target import Target
from ...firmware.board import load_board
from ...firmware.image.wearable import build_firmware
from ...models import DEFAULT_MODEL
from ...models.bundle import Bundle
from ...models.catalog import load_bundle
from ...models.frontends.ppg_segments import segments_of
from ...models.host.dynamic_range import is_kernel
from ...models.layers import Weighted
from ...models.manifest import Manifest, Provenance, Thresholds
from ...recordings.simulation.heartbeats import simulate_ppg_night
from ...training.recipes.published_ppg.conversion import in_int8
from ...training.recipes.published_ppg.settings import PublishedSettings, ScreenerSettings, StagerSettings
from ...training.recipes.published_ppg.start import layers_for, random_weights
from ..cost.battery import CELLS, battery
from ..cost.chips import MAIN_CPU
from ..cost.complexity import complexity
from ..cost.device import measure_model
from ..cost.speed import peer_of
from ..report import Table

Row = dict[str, Any]

_BOARD = "nrf52840-dk"
_FORMS: dict[str, Row] = {"dense": {}, "pruned": {"prune": 0.8}, "binary": {"binarize": True}}
_CALIBRATION_H = 0.25


def untrained(settings: PublishedSettings, name: str = "untrained") -> Bundle:
    """Give an int8 bundle of random weights, with the zeros or signs that these settings would leave."""
    network = settings.architecture().for_a_chip()
    weights = random_weights(network, settings.seed)
    layers = layers_for(settings, weights)
    magnitudes = {layer.name: layer.magnitude for layer in layers if isinstance(layer, Weighted)}

    def compressed(key: str, kernel: Array) -> Array:
        if magnitude := magnitudes[key.partition("/")[0]]:
            return np.where(kernel < 0, -magnitude, magnitude).astype(np.float32)
        return np.asarray(kernel * (np.abs(kernel) >= np.quantile(np.abs(kernel), settings.prune)))

    manifest = Manifest(
        network=network.network,
        trained_on="simulated",
        data=Provenance(dataset="none", credit="", people=0, nights=()),
        input=network,
        layers=layers,
        outputs=network.columns,
        thresholds=Thresholds(night=0.5 if network.task == "screening" else None),
    )
    weights |= {key: compressed(key, own) for key, own in weights.items() if is_kernel(key)}
    night = simulate_ppg_night(settings.seed, hours=_CALIBRATION_H)
    return in_int8(Bundle(name, manifest, (weights,)), [segments_of(night.ppg, night.seconds, network)])


def published_rows(progress: Progress) -> list[Row]:
    forms = [(kind(**own), form) for kind in (ScreenerSettings, StagerSettings) for form, own in _FORMS.items()]
    rows, default = [], load_bundle(DEFAULT_MODEL)
    without = battery(build_firmware(default, load_board(_BOARD)), default, CELLS["lipo-100"])
    for settings, form in forms:
        # The stager's binary weights are chosen to make it small, and ppg-apnea fits as it is.
        optimize = "size" if settings.binarize and isinstance(settings, StagerSettings) else "speed"
        rows.append(_row(untrained(settings, f"{settings.network}, {form}"), optimize, without))
        progress("Measuring the published networks", len(rows), len(forms))
    return rows


def _row(bundle: Bundle, optimize: str, without: Row) -> Row:
    counts, board, models = complexity(bundle), load_board(_BOARD), [load_bundle(DEFAULT_MODEL), bundle]
    device = measure_model(bundle, Target(MAIN_CPU, optimize), with_detector=False)
    row = {"name": bundle.name, "optimize": optimize, "step_s": bundle.manifest.step_s}
    row |= {key: counts[key] for key in ("parameters", "multiplications", "additions", "energy_uj")}
    row["alone"] = {key: device[key] for key in ("cycles", "multiplications", "flash_bytes", "ram_bytes", "energy_uj")}
    row["peer"] = peer_of(bundle.graph, MAIN_CPU)
    try:
        firmware = build_firmware(models, board, optimize=optimize)
    except InputError as error:
        return row | {"firmware": None, "refused": error.cause}
    built, share = firmware.description, firmware.description.model_cycles_a_second / board.clock_hz
    # Emulating a minute of these takes many, so their time is added to the current of the board without them.
    more_ma = share * (board.current.running.ma - board.current.asleep.ma)
    nights = without["nights"] * without["current_ma"] / (without["current_ma"] + more_ma)
    sizes = {"flash_bytes": built.flash_bytes, "ram_bytes": built.ram_bytes, "log_bytes": firmware.board.log_bytes}
    return row | {"firmware": sizes | {"time_share": share, "nights": nights}}


def published_tables(rows: list[Row]) -> list[Table]:
    def alone(row: Row) -> list[str]:
        counts = (f"{row[key]:,}" for key in ("multiplications", "additions"))
        start = row["name"], row["optimize"], f"{row['step_s']} s", *counts, f"{row['energy_uj']:.1f}"
        return [*start, *costs(row["alone"]), *(costs(row["peer"]) if row["peer"] else [""] * 3)]

    def costs(own: Row) -> list[str]:
        return [f"{own['cycles']:,}", *(f"{own[key] / 1024:,.0f}" for key in ("flash_bytes", "ram_bytes"))]

    def on_the_board(row: Row) -> list[str]:
        if not (own := row["firmware"]):
            return [row["name"], "too large", "", "", "", ""]
        sizes = (f"{own[key] / 1024:.0f}" for key in ("flash_bytes", "ram_bytes", "log_bytes"))
        return [row["name"], *sizes, f"{own['time_share']:.1%}", f"{own['nights']:.1f}"]

    first = ["network", "built for", "one every", "multiplications", "additions"]
    first += ["µJ by the SomnNET paper's arithmetic", "cycles", "flash, KiB", "RAM, KiB"]
    first += ["peer's cycles", "its flash", "its RAM"]
    second = ["network", "flash, KiB", "RAM, KiB", "log, KiB", "of the core's time", "nights on 100 mAh"]
    return [
        Table("The published PPG networks", first, list(map(alone, rows)), 2),
        Table(f"Beside {DEFAULT_MODEL} on the nRF52840-DK", second, list(map(on_the_board, rows))),
    ]
