"""A file's pulse wave as a sensor would give it to the detector, and where it holds a pulse."""

import numpy as np

from ...common.types import Array
from ...recordings.dataset import resampled
from ...recordings.recording import EPOCH_S, Signal
from . import ppg_beats as beats
from .base import NO_SIGNAL
from .ppg_beats import HIGHEST_COUNT, SAMPLE_HZ

_BLOCK_S = 5  # At least two of the slowest beats.
_MOST_AT_AN_EXTREME = 0.15  # A coarsely rounded pulse rests on its lowest value for up to a tenth of the time.
_LEAST_JUDGED = 10 * SAMPLE_HZ
_LEAST_LEFT = 0.05  # Averaging leaves 2% of mains hum, which at some rates looks like a pulse.


def counts(ppg: Signal, seconds: int, rate_hz: int = SAMPLE_HZ) -> Array:
    """Give `rate_hz` counts a second, and no signal where the wave is not intact, or only hum.

    A sensor's own counts pass unchanged.
    """
    result = np.full(seconds * rate_hz, NO_SIGNAL, np.int32)
    values = resampled(ppg, rate_hz).values[: len(result)].astype(np.float64)
    intact = np.repeat(intact_seconds(ppg, seconds), rate_hz)[: len(values)] & np.isfinite(values)
    if ppg.rate_hz > rate_hz and len(values):
        is_hum = _heights(values, rate_hz, seconds) < _LEAST_LEFT * _heights(ppg.values, ppg.rate_hz, seconds)
        intact &= ~is_hum.repeat(rate_hz)[: len(values)]
    if not intact.any():
        return result
    values = values[intact]
    lowest, highest = values.min(), values.max()
    if lowest < 0 or highest > HIGHEST_COUNT or (np.rint(values) != values).any():
        values = np.rint((values - lowest) * (HIGHEST_COUNT / (highest - lowest or 1)))
    result[: len(intact)][intact] = values
    return result


def _heights(values: Array, rate_hz: float, seconds: int) -> Array:
    """Measure from each second's lowest value to its highest."""
    values = values[: round(seconds * rate_hz)]
    starts = np.rint(np.arange(seconds) * rate_hz).astype(np.int64).clip(max=len(values) - 1)
    return np.fmax.reduceat(values, starts).astype(float) - np.fmin.reduceat(values, starts)


def intact_seconds(ppg: Signal, seconds: int) -> Array:
    """Give False for each second that lacks a sample, or lies in a few that are flat or clipped."""
    edges = np.ceil(np.arange(seconds + 1) * ppg.rate_hz - 1e-6).astype(np.int64).clip(max=len(ppg.values))
    covered = int(np.searchsorted(edges, edges[-1]))
    intact = np.zeros(seconds, bool)
    if covered == 0:
        return intact
    values, starts = ppg.values[: edges[-1]], edges[:covered]
    # The last block takes in the odd seconds, which alone would be too few to judge.
    blocks = starts[: max(1, covered - _BLOCK_S + 1) : _BLOCK_S]
    lengths = np.diff(blocks, append=len(values))
    is_stuck = np.zeros(len(blocks), bool)
    for extreme in (np.fmin, np.fmax):
        at_extreme = values == np.repeat(extreme.reduceat(values, blocks), lengths)
        is_stuck |= np.add.reduceat(at_extreme, blocks, dtype=np.int32) > _MOST_AT_AN_EXTREME * lengths
    block_of_second = np.minimum(np.arange(covered) // _BLOCK_S, len(blocks) - 1)
    intact[:covered] = np.logical_and.reduceat(np.isfinite(values), starts) & ~is_stuck[block_of_second]
    return intact


def usable_seconds(ppg: Signal, seconds: int) -> Array:
    """Give False for each second that is missing, flat or clipped, or lies in an epoch of noise.

    A pulse need not be steady here, as the minis want it. But noise now and then looks like an unsteady one, so that
    needs another beside it. An epoch with too little signal to judge goes by its neighbours alone.
    """
    samples = counts(ppg, seconds)
    epochs = np.pad(samples, (0, -len(samples) % beats.EPOCH_SAMPLES), constant_values=NO_SIGNAL)
    epochs = epochs.reshape(-1, beats.EPOCH_SAMPLES)
    is_pulse, is_steady = np.zeros((2, len(epochs)), bool)
    for at in range(0, len(epochs), beats.EPOCHS_AT_ONCE):
        part = slice(at, at + beats.EPOCHS_AT_ONCE)
        is_pulse[part], is_steady[part] = beats.pulses(epochs[part])
    is_brief = beats.is_count(epochs).sum(1) < _LEAST_JUDGED
    around = np.pad(is_pulse & ~is_brief, 1)
    is_usable = is_steady | ((is_pulse | is_brief) & (around[:-2] | around[2:]))
    return is_usable.repeat(EPOCH_S)[:seconds] & beats.is_count(samples).reshape(-1, SAMPLE_HZ).any(1)
