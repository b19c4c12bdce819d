"""Generated C against TFLite Micro with CMSIS-NN, whose figures are recorded in `networks/peer.json`."""

import json
import shutil
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from ...common.files import checksum
from ...common.outputs import check_writable
from ...common.types import Array, Progress
from ...export.target import Target
from ...firmware.image.toolchain import Compiler
from ...models.catalog import graph_of, load_model
from ...models.int8.graph import Graph
from ...models.int8.nodes import WeightedNode
from ..report import Report, Table, report_files
from .device import measure_model

NETWORKS = Path(__file__).parent / "networks"

_CPUS = ("cortex-m4", "cortex-m0plus")
_SOMNNETS = ("somnnet", "somnnet-binary", "somnnet-pruned")
_SPARSITIES = (0, *range(50, 95, 5))
_KEYS = ("instructions", "cycles", "flash_bytes", "ram_bytes", "hot_loop_bytes", "energy_uj", "times_multiply_limit")


@cache
def peer_figures() -> dict[str, Any]:
    return json.loads((NETWORKS / "peer.json").read_bytes())


def peer_of(graph: Graph, cpu: str) -> dict[str, int] | None:
    """Give the peer's figures, if they were measured for this very model on this CPU."""
    own = checksum(graph.flatbuffer), kernels_checksum(graph)
    found = (row for row in peer_figures().get(cpu, {}).values() if row["sha256"] in own)
    return next(({key: row[key] for key in _KEYS[:4]} for row in found), None)


def kernels_checksum(graph: Graph) -> str:
    """Identify a model that is converted at each run, as the last bits of its scales differ between processors."""
    kernels = filter(None, (node.operations.kernels for node in graph.nodes))
    return checksum(b"".join(weights.tobytes() for own in kernels for weights in own.weights))


def speed_tables(out: Path, progress: Progress, models: Sequence[Path] = ()) -> Report:
    """`models` are further `.tflite` files, which are measured on the Cortex-M4."""
    check_writable(out, report_files("speed"))
    peer = peer_figures()
    compilers = ["clang", *(["gcc"] if shutil.which("arm-none-eabi-gcc") else [])]
    shipped = {name: graph_of(load_model(name)) for name in _SOMNNETS}
    dense, rng = shipped["somnnet"], np.random.default_rng(0)
    random = _with_weights(dense, lambda weights: rng.integers(-127, 128, weights.shape))
    somnnets = shipped | {
        "random, dense": random,
        "random, 80% pruned": _pruned(random, 80),
        "random, binary": _with_weights(random, lambda weights: np.where(weights < 0, -127, 127)),
    }
    small = {path.stem: graph_of(load_model(str(path))) for path in sorted(NETWORKS.glob("*.tflite"))}
    brought = {path.stem: graph_of(load_model(str(path))) for path in models}
    cases = [(name, graph, Target(cpu)) for cpu in _CPUS for name, graph in (somnnets | small).items()]
    cases += [(name, graph, Target(_CPUS[0])) for name, graph in brought.items()]
    cases += [(name, graph, Target(_CPUS[0], "size")) for name, graph in somnnets.items()]
    results = []
    for done, (name, graph, target) in enumerate(cases, 1):
        measured = {each: measure_model(graph, target, Compiler(each)) for each in compilers}
        results.append(
            {"model": name, "cpu": target.cpu, "optimize": target.optimize}
            | {"peer": peer_of(graph, target.cpu)}
            | {each: {key: figures[key] for key in _KEYS} for each, figures in measured.items()}
        )
        progress("Measuring models", done, len(cases))
    curves: dict[str, list[int]] = {cpu: [] for cpu in _CPUS}
    for done, percent in enumerate(_SPARSITIES, 1):
        for cpu in _CPUS:
            curves[cpu].append(measure_model(_pruned(dense, percent), Target(cpu))["cycles"])
        progress("Measuring sparsities", done, len(_SPARSITIES))

    tables = [
        _table([row for row in results if (row["cpu"], row["optimize"]) == (target.cpu, target.optimize)], compilers)
        for target in dict.fromkeys(target for _, _, target in cases)
    ]
    by_sparsity = [
        [f"{percent}%", *(f"{curves[cpu][row]:,}" for cpu in _CPUS)] for row, percent in enumerate(_SPARSITIES)
    ]
    tables.append(Table("Cycles of somnnet, pruned by magnitude without retraining", ["sparsity", *_CPUS], by_sparsity))
    notes = [
        f"One inference, emulated, in modelled cycles. Our C is built at -O2 by {' / '.join(compilers)}. "
        "Flash and RAM are in bytes. The random rows are SomnNET with uniform weights, the hardest to pack. "
        "A model for which the peer was not measured has none. No row is an MLPerf result.",
        f"The peer is {peer['build']}",
    ]
    data = {"peer": peer["build"], "results": results, "sparsity": {"percent": _SPARSITIES, **curves}}
    return Report("speed", "Speed of generated C", notes, tables, data, _plot(curves, peer))


def _with_weights(graph: Graph, change: Callable[[Array], Array]) -> Graph:
    """For counting cycles only: the scales no longer fit the weights, and of the file only its size is kept."""
    nodes = (
        replace(n, weights=change(n.weights).astype(np.int8)) if isinstance(n, WeightedNode) else n for n in graph.nodes
    )
    return replace(graph, nodes=tuple(nodes), flatbuffer=bytes(len(graph.flatbuffer)))


def _pruned(graph: Graph, percent: int) -> Graph:
    def prune(weights: Array) -> Array:
        rank = np.abs(weights.astype(int)).argsort(None, kind="stable").argsort().reshape(weights.shape)
        return weights * (rank >= weights.size * percent // 100)

    return _with_weights(graph, prune)


def _table(results: list[dict[str, Any]], compilers: list[str]) -> Table:
    rows = []
    for row in results:
        cycles, flash, ram = (" / ".join(f"{row[each][key]:,}" for each in compilers) for key in _KEYS[1:4])
        faster, peer = "", [""] * 3
        if row["peer"]:
            faster = " / ".join(f"{row['peer']['cycles'] / row[each]['cycles']:.2f}" for each in compilers)
            peer = [f"{row['peer'][key]:,}" for key in _KEYS[1:4]]
        loop = max(row[each]["hot_loop_bytes"] for each in compilers)
        rows.append([row["model"], faster, cycles, peer[0], flash, peer[1], ram, peer[2], f"{loop:,}"])
    headings = ["model", "times faster", "cycles", "peer", "flash", "peer", "RAM", "peer", "hot loop"]
    return Table(f"{results[0]['cpu']}, optimized for {results[0]['optimize']}", headings, rows)


def _plot(curves: dict[str, list[int]], peer: dict[str, Any]) -> Figure:
    figure = Figure((10, 3.8), layout="constrained")
    for axes, (cpu, cycles) in zip(figure.subplots(1, len(curves)), curves.items(), strict=True):
        axes.plot(_SPARSITIES, np.array(cycles) / 1e6, "-o")
        title = f"Emulated {cpu} (the peer: {peer[cpu]['somnnet']['cycles'] / 1e6:.1f} million, dense)"
        axes.set(xlabel="weights pruned, %", ylabel="million modelled cycles", ylim=(0, None))
        axes.set_title(title, fontsize="medium")
        axes.grid(alpha=0.3)
    return figure
