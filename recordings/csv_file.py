"""The simplest recording: a table headed `time_s,spo2`."""

from array import array
from pathlib import Path

import numpy as np

from ..common.errors import InputError
from ..common.types import Array
from .recording import LONGEST_S, Recording, Signal, spo2_signal
from .table import read_rows

_WHAT = "a CSV headed time_s,spo2, with times in seconds"
_COLUMNS = {"time_s": ("times", "ts", "timesec", "timeseconds", "seconds"), "spo2": ("spo2", "sao2")}
_MOST_SAMPLES = 1 << 26


def read_csv(path: Path) -> Recording:
    lines, times, values = array("q"), array("d"), array("d")
    for row in read_rows(path, _WHAT, _COLUMNS):
        lines.append(row.line)
        times.append(row.number("time_s"))
        values.append(row.number("spo2", may_be_blank=True))
    if len(times) < 2:
        raise InputError(path, "there are fewer than two rows of data", f"Give {_WHAT}")
    time, spo2 = np.array(times), np.array(values)
    warnings = []
    steps = np.diff(time)
    if (steps < 0).all():
        time, spo2 = time[::-1], spo2[::-1]
    elif (steps <= 0).any():
        at = int(np.argmax(steps <= 0)) + 1
        cause = f"time_s goes from {time[at - 1]:.10g} to {time[at]:.10g}"
        raise InputError(f"{path}, line {lines[at]}", cause, "Sort the rows, and keep one for each time")
    if (spo2 >= 0.5).any() and not ((spo2 > 1.01) & (spo2 < 101)).any():
        spo2 = spo2 * 100
        warnings.append("SpO2 is given as a fraction, and was read as percent")
    signal = _on_even_grid(path, time - time[0], spo2)
    return Recording(path.stem, path.stem, {"spo2": signal}, first_time_s=time[0], warnings=tuple(warnings))


def format_csv(signal: Signal) -> str:
    cells = ("" if np.isnan(value) else f"{value:g}" for value in signal.values)
    return "time_s,spo2\n" + "".join(f"{i / signal.rate_hz:.10g},{cell}\n" for i, cell in enumerate(cells))


def _on_even_grid(path: Path, time: Array, spo2: Array) -> Signal:
    """Give each tick of the usual spacing its nearest row. Missing rows become gaps; jitter does not."""
    if time[-1] > LONGEST_S:
        cause = f"it spans {time[-1] / 86_400:.4g} days, and the limit is {LONGEST_S // 86_400}"
        raise InputError(path, cause, "Check that time_s is in seconds and has no stray value, or split the file")
    steps = np.diff(time)
    usual = np.quantile(steps, 0.5, method="lower")
    # The mean undoes the rounding of written times, such as 0.12 and 0.13 for eighths.
    step = float(f"{steps[np.abs(steps - usual) < usual / 2].mean():.4g}")
    if time[-1] / step > _MOST_SAMPLES:
        raise InputError(path, f"rows {step:g} s apart make too many samples", "Check that time_s is in seconds")
    ticks = np.arange(round(time[-1] / step) + 1) * step
    nearest = np.searchsorted((time[:-1] + time[1:]) / 2, ticks)
    near_enough = np.abs(time[nearest] - ticks) <= 0.75 * step
    return spo2_signal(np.where(near_enough, spo2[nearest], np.nan), 1 / step)
