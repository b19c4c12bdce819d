"""Accuracy figures as tables, for `train` and `evaluate`."""

from typing import Any

from .terminal import print_table

_METHODS = {
    "model": "int8 model",
    "float": "float model",
    "always_normal": "always normal",
    "fall_3_percent": "3% fall",
    "rolling_std": "rolling SD",
}
_METRICS = {"auroc": "AUROC", "auprc": "AUPRC"}


def print_figures(figures: dict[str, Any], title: str) -> None:
    for unit in ("second", "minute"):
        if methods := figures.get(unit):
            metrics = next(iter(methods.values()))
            rows = ([_METRICS.get(name, name), *(_cell(own[name]) for own in methods.values())] for name in metrics)
            heading = f"By {unit}: {title}, {figures['people']} people, with 95% intervals by person"
            print_table(heading, ["", *(_METHODS[method] for method in methods)], rows)
    if figures["groups"] and "minute" in figures:
        shown = ("sensitivity", "specificity", "auroc")
        groups = figures["groups"].items()
        rows = ([name, own["people"], *(_cell(own["minute"]["model"][m]) for m in shown)] for name, own in groups)
        print_table(
            "By minute, the int8 model in each group", ["group", "people", *(_METRICS.get(m, m) for m in shown)], rows
        )


def _cell(figure: dict[str, float | None]) -> str:
    if figure["value"] is None:
        return "-"
    interval = "" if figure["low"] is None else f" ({figure['low']:.2f}-{figure['high']:.2f})"
    return f"{figure['value']:.3f}{interval}"
