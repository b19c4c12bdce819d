"""Fits a sensor's curve, from a board's log and a reference oximeter's night."""

from typing import Any

import numpy as np
from scipy.signal import correlate

from ...common.errors import InputError
from ...common.types import Array
from .calibration import Curve, parse_curve

_FEWEST_S = 300
_LEAST_SPAN = 6  # Points, between the reference's 2nd and 98th percentiles.
_LEAST_CORRELATION = 0.7


def fit_curve(board: Array, reference: Array, curve: Curve) -> dict[str, Any]:
    """Both are percent for each second, with NaN in gaps. `curve` is the one that the board ran with."""
    board = np.where(board < curve.table().max().clip(max=10_000) / 100, board, np.nan)  # At the top, R is lost.
    if min(np.isfinite(each).sum() for each in (board, reference)) < _FEWEST_S:
        raise InputError("calibrate", f"each file needs {_FEWEST_S // 60} minutes of SpO2", "Record for longer")
    centred = (np.nan_to_num(each - np.nanmean(each)) for each in (reference, board))
    offset_s = int(correlate(*centred, method="fft").argmax()) - (len(board) - 1)
    seconds = np.arange(max(0, -offset_s), min(len(board), len(reference) - offset_s))
    seconds = seconds[np.isfinite(board[seconds] + reference[seconds + offset_s])]
    ratios, percent = curve.ratio(board[seconds]), reference[seconds + offset_s]
    low, high = np.percentile(percent if len(seconds) else reference[np.isfinite(reference)], (2, 98))
    if high - low < _LEAST_SPAN:
        cause = f"the reference spans only {low:.0f} to {high:.0f}%, and a fit needs {_LEAST_SPAN} points"
        raise InputError("calibrate", cause, "Use a night with desaturations")
    if len(seconds) < _FEWEST_S or not np.ptp(ratios) or -np.corrcoef(ratios, percent)[0, 1] < _LEAST_CORRELATION:
        raise InputError(
            "calibrate", "the two files' SpO2 does not match at any shift in time", "Give files of the same night"
        )
    # The ratio is the noisier, so it is fitted to the reference. The other way round would flatten the line.
    slope, intercept = np.polyfit(percent, ratios, 1)
    fitted = f"0,{1 / slope:.3f},{-intercept / slope:.3f}"
    errors = np.polyval(parse_curve(fitted).coefficients, ratios) - percent
    return {
        "curve": fitted,
        "offset_s": offset_s,
        "paired_s": len(seconds),
        "range": [round(float(low), 1), round(float(high), 1)],
        "rms_error": round(float(np.sqrt(np.mean(errors**2))), 2),
        "rms_error_before": round(float(np.sqrt(np.mean((board[seconds] - percent) ** 2))), 2),
    }
