"""From 30 s of pulse wave to its beat intervals. `ppg_beats.h` is this file's twin on the chip.

Each epoch stands alone, and every comparison is relative, so neither gain nor offset nor polarity matters.
"""

import numpy as np

from ...common.types import Array
from ...recordings.recording import EPOCH_S

SAMPLE_HZ = 25
EPOCH_SAMPLES = SAMPLE_HZ * EPOCH_S
HIGHEST_COUNT = (1 << 24) - 1
MOST_BEATS = 96
EPOCHS_AT_ONCE = 512

_SAMPLE_MS = 1000 // SAMPLE_HZ
_MOST_MISSING = 6 * SAMPLE_HZ
_MOST_AT_AN_EXTREME = EPOCH_SAMPLES // 8
_DRIFT_SHIFT = 5
_VOTE_SAMPLES = 2 * SAMPLE_HZ
# A beat is the steepest slope this near; then, to pass over a dicrotic wave and noise, so many sixteenths of it.
_RIVALS = ((7, 16), (13, 10), (25, 6))
_SHORTEST_MS, _LONGEST_MS = 300, 2200
_LEAST_STEADY_MS = 12_000
_PLAINLY_STEADY_MS = 18_000  # Beyond what noise reaches, so that the beats need not look alike.
_COMPARED = np.r_[-12:-2, 3:13]  # Samples from a beat. Nearer ones rise in any peak, even of noise.
_LEAST_COMPARED = 100


def is_count(samples: Array) -> Array:
    return (samples >= 0) & (samples <= HIGHEST_COUNT)


def intervals(epochs: Array) -> tuple[Array, Array]:
    """Find the sound beat intervals in ms for each row of counts, and their number, which is 0 without a pulse."""
    every, is_sound, _, is_steady = _judge(epochs)
    has_pulse = is_steady & _is_whole(epochs)
    sound = np.take_along_axis(every * is_sound, np.argsort(~is_sound, 1, kind="stable"), 1)
    return sound * has_pulse[:, None], is_sound.sum(1) * has_pulse


def pulses(epochs: Array) -> tuple[Array, Array]:
    """Tell for each row of counts whether what there is of it is a pulse, and whether a steady one."""
    return _judge(epochs)[2:]


def _judge(epochs: Array) -> tuple[Array, Array, Array, Array]:
    """Give every interval, which of them are sound, and then what `pulses` gives."""
    slopes = _upright(_slopes(epochs))
    is_beat = _is_beat(slopes)
    every, count = _intervals(slopes, is_beat)
    median = np.take_along_axis(np.sort(np.where(every > 0, every, 1 << 15)), count[:, None] // 2, 1)
    is_sound = (every >= _SHORTEST_MS) & (every <= _LONGEST_MS) & (3 * every >= 2 * median) & (2 * every <= 3 * median)
    is_like_the_last = is_sound[:, 1:] & (8 * np.abs(np.diff(every)) <= every[:, 1:])
    steady_ms = (every[:, 1:] * is_like_the_last).sum(1)
    is_pulse = _are_alike(slopes, is_beat) | (steady_ms >= _PLAINLY_STEADY_MS)
    is_pulse &= ~_is_hum(slopes, is_beat) & (median[:, 0] <= _LONGEST_MS)
    return every, is_sound, is_pulse, is_pulse & (steady_ms >= _LEAST_STEADY_MS)


def _are_alike(slopes: Array, is_beat: Array) -> Array:
    """Tell whether neighbouring beats rise and fall alike at least two times in three. Noise does one in two."""
    reach = _COMPARED[-1]
    signs = np.pad(np.sign(slopes).astype(np.int8), [(0, 0), (reach, reach)])
    epoch, at = np.nonzero(is_beat)
    around = signs[epoch[:, None], at[:, None] + reach + _COMPARED]
    agreed = around[1:] * around[:-1] * (epoch[1:] == epoch[:-1])[:, None]
    alike, unlike = (np.bincount(epoch[1:], (agreed == sign).sum(1), len(slopes)) for sign in (1, -1))
    return (alike >= 2 * unlike) & (alike + unlike >= _LEAST_COMPARED)


def _is_hum(slopes: Array, is_beat: Array) -> Array:
    """Tell mains hum, which turns faster than a sine of 3.9 Hz, and whose beats hardly stand out."""
    size, turn = np.abs(slopes).sum(1, np.int64), np.abs(np.diff(slopes)).sum(1, np.int64)
    peaks = (slopes * is_beat).sum(1, np.int64)
    return (16 * turn >= 15 * size) & (8 * size * is_beat.sum(1) >= 3 * EPOCH_SAMPLES * peaks)


def _is_whole(epochs: Array) -> Array:
    """Tell which epochs are neither missing, nor flat, nor clipped."""
    valid = is_count(epochs)
    lowest = epochs.min(1, keepdims=True, where=valid, initial=HIGHEST_COUNT)
    highest = epochs.max(1, keepdims=True, where=valid, initial=0)
    at_extreme = np.maximum((epochs == lowest).sum(1), (epochs == highest).sum(1))
    return ((~valid).sum(1) <= _MOST_MISSING) & (at_extreme <= _MOST_AT_AN_EXTREME)


def _slopes(epochs: Array) -> Array:
    """Give slopes over five samples, or 0 if one is missing, less their mean over 1.3 s (breathing and drift)."""
    valid = is_count(epochs)
    x = np.where(valid, epochs, 0).astype(np.int32)
    whole = valid[:, 4:] & valid[:, 3:-1] & valid[:, 2:-2] & valid[:, 1:-3] & valid[:, :-4]
    slopes = np.pad((x[:, 4:] + 2 * x[:, 3:-1] - 2 * x[:, 1:-3] - x[:, :-4]) * whole, [(0, 0), (4, 0)])
    span = 1 << _DRIFT_SHIFT
    so_far = np.cumsum(np.pad(slopes, [(0, 0), (span // 2, span // 2)]), 1, np.int64)
    drift = (so_far[:, span:] - so_far[:, :-span]) >> _DRIFT_SHIFT
    return ((slopes - drift) * (slopes != 0)).astype(np.int32)


def _upright(slopes: Array) -> Array:
    """Turn each epoch so that it rises faster than it falls. Every 2 s has a vote, so that a jolt cannot decide."""
    parts = slopes.reshape(len(slopes), EPOCH_SAMPLES // _VOTE_SAMPLES, _VOTE_SAMPLES)
    votes = np.sign(parts.max(2) + parts.min(2)).sum(1, keepdims=True)
    return np.where(votes < 0, -slopes, slopes)


def _is_beat(slopes: Array) -> Array:
    widest = _RIVALS[-1][0]
    padded = np.pad(slopes, [(0, 0), (widest, widest)])
    is_beat = (slopes > padded[:, widest - 1 : -widest - 1]) & (slopes >= padded[:, widest + 1 : 1 - widest])
    # The samples beside a peak place it, so they must be there.
    is_beat &= (slopes > 0) & (padded[:, widest - 1 : -widest - 1] != 0) & (padded[:, widest + 1 : 1 - widest] != 0)
    epoch, at = np.nonzero(is_beat)
    for reach, sixteenths in _RIVALS:
        rivals = padded[epoch[:, None], at[:, None] + widest + np.arange(-reach, reach + 1)].astype(np.int64)
        kept = 16 * rivals[:, reach] >= sixteenths * rivals.max(1, initial=0)
        if sixteenths == 16:  # Of equals, the first.
            kept &= rivals.argmax(1) == reach
        epoch, at = epoch[kept], at[kept]
    is_beat[:] = False
    is_beat[epoch, at] = True
    return is_beat


def _intervals(slopes: Array, is_beat: Array) -> tuple[Array, Array]:
    """Give the intervals in ms, and their number. A parabola through three slopes places each beat."""
    epoch, at = np.nonzero(is_beat)
    before, peak, after = (slopes[epoch, at + side].astype(np.int64) for side in (-1, 0, 1))
    bend = 2 * peak - before - after
    times = np.zeros((len(slopes), MOST_BEATS + 1), np.int32)
    numbers = np.arange(len(epoch)) - np.searchsorted(epoch, epoch)
    times[epoch, numbers] = _SAMPLE_MS * at + _SAMPLE_MS * (peak - before) // bend
    return np.diff(times).clip(min=0), (is_beat.sum(1) - 1).clip(min=0)
