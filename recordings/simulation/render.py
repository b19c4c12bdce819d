"""A pulse wave from beat times. It is given no label, so all that it can show of sleep lies in the beats.

The ranges span those of the 53 BIDMC patients (docs/validation/pulse.md). Drift and noise go further.
"""

import math

import numpy as np

from ...common.types import Array
from ..recording import Signal

RATES_HZ = (25, 32, 50, 64, 75, 80, 100, 125, 128, 200, 256)
LONGEST_INTERVAL_S = 3.0  # Beyond this, beats were lost, and nothing is drawn.

_PULSE_S = 2.0  # One pulse has died away by then.
_SHAPE_HZ = 2048
_SLOW_HZ = 8  # Of drift, breathing and movement.
_CHUNK = 1 << 17  # Samples worked on at once.


def render(beats_s: Array, seconds: int, rng: np.random.Generator, rate_hz: float | None = None) -> Signal:
    """Renders PPG from beat times in seconds. The same generator gives the same night at any rate, but for noise."""
    drawn_hz = float(rng.choice(RATES_HZ))
    rate_hz = rate_hz or drawn_hz
    beats_s = np.asarray(beats_s, float)
    slow_s = np.arange(seconds * _SLOW_HZ + 2) / _SLOW_HZ
    breath = _breathing(rng, slow_s)
    transit_s = rng.uniform(0.15, 0.55)
    breath_at_beats = np.interp(beats_s, slow_s, breath)
    jitter_s = spread(rng, 0.002, 0.02) * (rng.standard_normal(len(beats_s)) + rng.uniform(-1, 1) * breath_at_beats)
    onsets_s = beats_s + transit_s + jitter_s + spread(rng, 0.002, 0.02) * wander(rng, beats_s, 120)
    values = _pulses(rng, beats_s, onsets_s, breath_at_beats, round(seconds * rate_hz), rate_hz)

    baseline = rng.choice((-1, 1)) * spread(rng, 0.01, 0.3) * breath + _movement(rng, len(slow_s))
    baseline += spread(rng, 0.005, 0.3) * (wander(rng, slow_s, 15) + 3 * wander(rng, slow_s, 600))
    noise, gain = spread(rng, 0.002, 0.04), rng.choice((-1, 1)) * spread(rng, 0.1, 5000)
    # A monitor centres the wave. A sensor's raw light is up to several hundred pulses high.
    offset = abs(gain) * (rng.uniform(-1, 3) if rng.random() < 0.5 else spread(rng, 20, 500))
    for at in range(0, len(values), _CHUNK):
        part = values[at : at + _CHUNK]
        part += np.interp((at + np.arange(len(part))) / rate_hz, slow_s, baseline)
        part[:] = offset + gain * (part + noise * rng.standard_normal(len(part), np.float32))
    for start_s, end_s in _gaps(beats_s + transit_s, seconds):
        values[math.ceil(start_s * rate_hz) : math.ceil(end_s * rate_hz)] = np.nan
    return Signal(values, rate_hz)


def _pulses(
    rng: np.random.Generator, beats_s: Array, onsets_s: Array, breath: Array, samples: int, rate_hz: float
) -> Array:
    """Sums overlapping pulses about 1 high, whose shape moves between two over the night."""
    one, other = _shapes(rng)
    blend = np.clip(0.5 + 0.4 * wander(rng, beats_s, 900), 0, 1).astype(np.float32)
    intervals_s = np.clip(np.diff(beats_s, prepend=-np.inf), 0.25, 1.6)
    usual_s = np.median(intervals_s) if len(beats_s) else 1.0
    stretch = (intervals_s / 0.7) ** rng.uniform(0.1, 0.5)  # A slower heart ejects for longer,
    heights = np.minimum(intervals_s / usual_s, 1.3) ** rng.uniform(0, 1.2)  # and has had longer to fill.
    swing = spread(rng, 0.02, 0.3) * breath + spread(rng, 0.01, 0.1) * rng.standard_normal(len(beats_s))
    swing += spread(rng, 0.02, 0.25) * (wander(rng, beats_s, 20) + 2 * wander(rng, beats_s, 1200))
    heights = (heights * np.exp(swing)).astype(np.float32)

    values = np.zeros(samples, np.float32)
    steps = np.arange(math.ceil(_PULSE_S * stretch.max(initial=0) * rate_hz) + 1, dtype=np.int32)
    firsts = np.maximum(np.ceil(onsets_s * rate_hz), 0).astype(np.int64)
    late = (firsts - onsets_s * rate_hz).astype(np.float32)
    pace = (_SHAPE_HZ / rate_hz / stretch).astype(np.float32)
    many = max(1, _CHUNK // len(steps))
    for at in range(0, len(beats_s), many):
        own = slice(at, at + many)
        places = ((steps.astype(np.float32) + late[own, None]) * pace[own, None]).astype(np.int32)
        waves = one.take(places, mode="clip") + blend[own, None] * (other - one).take(places, mode="clip")
        start = firsts[own].min()
        summed = np.bincount((firsts[own, None] - start + steps).ravel(), (waves * heights[own, None]).ravel())
        room = values[start : start + len(summed)]
        room += summed[: len(room)]
    return values


def _shapes(rng: np.random.Generator) -> tuple[Array, Array]:
    """Draws two pulses of one person, each of the heart's own wave, its reflection, and the slow run-off."""
    time_s = np.arange(round(_PULSE_S * _SHAPE_HZ)) / _SHAPE_HZ
    rise_s, sharpness = spread(rng, 0.11, 0.26), rng.uniform(2.5, 6)
    rise = time_s / rise_s
    systolic = (rise * np.exp(1 - rise)) ** sharpness
    echo_s, echo_width_s, echo = rise_s + rng.uniform(0.12, 0.32), rng.uniform(0.05, 0.12), rng.uniform(0, 0.45)
    upstroke = np.sin(np.pi / 2 * np.minimum(rise, 1)) ** 2
    run_off = rng.uniform(0.1, 1.2) * upstroke * np.exp(-time_s / rng.uniform(0.3, 0.8))
    fade = np.minimum(2 * (time_s[-1] - time_s), 1)

    def shape() -> Array:
        reflected = np.exp(-0.5 * ((time_s - echo_s * rng.uniform(0.95, 1.05)) / echo_width_s) ** 2)
        wave = (systolic + echo * rng.uniform(0.6, 1.4) * reflected * upstroke + run_off) * fade
        return (wave / wave.max()).astype(np.float32)

    return shape(), shape()


def _breathing(rng: np.random.Generator, slow_s: Array) -> Array:
    rate_hz = rng.uniform(0.15, 0.42) * np.exp(0.1 * wander(rng, slow_s, 30))
    return np.sin(2 * np.pi * np.cumsum(rate_hz) / _SLOW_HZ) * np.exp(0.25 * wander(rng, slow_s, 20))


def _movement(rng: np.random.Generator, samples: int) -> Array:
    """Draws bursts at random times, which can drown the pulse."""
    movement = np.zeros(samples)
    for start in rng.integers(0, samples, rng.poisson(spread(rng, 1, 40) * samples / _SLOW_HZ / 3600)):
        length = round(spread(rng, 2, 25) * _SLOW_HZ)
        jolts = np.convolve(rng.standard_normal(length), np.hanning(rng.integers(3, 10)), "same")
        burst = spread(rng, 0.3, 5) * np.hanning(length) * jolts / jolts.std()
        movement[start : start + length] += burst[: samples - start]
    return movement


def _gaps(pulses_s: Array, seconds: int) -> list[tuple[float, float]]:
    starts_s, ends_s = np.append(0, pulses_s), np.append(pulses_s, seconds)
    lost = ends_s - starts_s > LONGEST_INTERVAL_S
    starts_s[1:] += 1  # The last pulse before a gap is still seen.
    return list(zip(starts_s[lost].tolist(), ends_s[lost].tolist(), strict=True))


def wander(rng: np.random.Generator, time_s: Array, every_s: float) -> Array:
    """Draws a random curve of about unit spread that turns about every `every_s`."""
    knots = rng.standard_normal(int(time_s.max(initial=0) / every_s) + 2)
    return 1.2 * np.interp(time_s / every_s, np.arange(len(knots)), knots)


def spread(rng: np.random.Generator, low: float, high: float) -> float:
    """Draws a number evenly over the orders of magnitude from `low` to `high`."""
    return math.exp(rng.uniform(math.log(low), math.log(high)))
