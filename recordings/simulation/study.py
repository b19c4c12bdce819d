"""Simulated sleep studies. They prove that a network can learn, never that it is accurate."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.signal import butter, oaconvolve, sosfilt

from ...common.types import Array
from ..formats.montage import EEG, RATE_HZ
from ..labels.notes import Note
from ..recording import EPOCH_S

_BREATHING_EVENTS_AN_HOUR = (20, 2, 10, 40)  # Successive people cover the range of severity.
_AROUSALS_AN_HOUR = 14
_CYCLE = (("W", 3), ("N1", 2), ("N2", 14), ("N3", 10), ("N2", 6), ("R", 8))  # With each one's mean epochs.
# In µV: slow, alpha and fast waves of the EEG, then the chin's tone and the eyes' movements.
_LEVELS = {
    "W": (8, 14, 7, 12, 40),
    "N1": (14, 5, 4, 6, 20),
    "N2": (22, 5, 3, 4, 5),
    "N3": (45, 3, 2, 4, 5),
    "R": (12, 4, 4, 2, 45),
}
# What is left of the airflow and of the effort, and the fall in SaO2.
_BREATHING = {
    "resp_obstructiveapnea": (0.04, 0.7, 7),
    "resp_centralapnea": (0.04, 0.05, 6),
    "resp_hypopnea": (0.4, 0.7, 4),
}
_RERA, _SPONTANEOUS = "arousal_rera", "arousal_spontaneous"


@dataclass(frozen=True)
class Script:
    """What happens in a night."""

    stages: Array  # For each second.
    events: list[Note]

    def targets(self) -> Array:
        """Gives the targets by second, with the Challenge's margins. Wake and time near an apnea are not scored."""
        targets = np.zeros(len(self.stages), np.int8)
        for event in self.events:
            before, after = {_RERA: (2, 10), _SPONTANEOUS: (2, 2)}.get(event.text, (10, 10))
            targets[_span(event.onset_s - before, before + event.duration_s + after)] = -1 if before == 10 else 1
        return np.where(self.stages == "W", -1, targets).astype(np.int8)


def simulate_study(seed: int, number: int, hours: float) -> tuple[Script, Iterator[Array]]:
    """Simulates a night, and its channels one by one in the Challenge's order: SaO2 in percent, the rest in µV."""
    rng = np.random.default_rng([seed, number])
    script = _script(rng, max(60, round(hours * 3600)), _BREATHING_EVENTS_AN_HOUR[number % 4])
    return script, _channels(rng, script)


def _script(rng: np.random.Generator, seconds: int, breathing_an_hour: float) -> Script:
    epochs: list[str] = []
    while len(epochs) * EPOCH_S < seconds:
        epochs += [stage for stage, mean in _CYCLE for _ in range(1 + rng.poisson(mean - 1))]
    stages, events, onset = np.repeat(epochs, EPOCH_S)[:seconds], [], 15
    an_hour, spacing_s = breathing_an_hour + _AROUSALS_AN_HOUR, 55
    while (onset := onset + int(rng.exponential(3600 / an_hour - spacing_s))) < seconds - spacing_s:
        kind = str(
            rng.choice(list(_BREATHING) if rng.random() * an_hour < breathing_an_hour else [_RERA, _SPONTANEOUS])
        )
        if not (stages[onset - 10 : onset + spacing_s] == "W").any():
            events.append(Note(onset, int(rng.integers(5, 15) if kind == _SPONTANEOUS else rng.integers(12, 30)), kind))
        onset += spacing_s
    return Script(stages, events)


def _channels(rng: np.random.Generator, script: Script) -> Iterator[Array]:
    seconds = len(script.stages)
    time = np.arange(seconds * RATE_HZ) / RATE_HZ
    aroused, flow, effort, fall = _responses(rng, script)
    slow, alpha, fast, tone, eyes = np.array([_LEVELS[stage] for stage in script.stages], float).T
    twitches = rng.random(seconds) < 1 / 120  # So that the chin alone does not give an arousal away.

    def smooth(by_second: Array) -> Array:
        return np.interp(time, np.arange(seconds) + 0.5, by_second)

    def waves(low_hz: float, high_hz: float, size: Array) -> Array:
        band = sosfilt(butter(2, (low_hz, high_hz), "bandpass", output="sos", fs=RATE_HZ), noise(1))
        return band * smooth(size * rng.uniform(0.7, 1.4) / band.std())

    def noise(size: float) -> Array:
        return size * rng.standard_normal(len(time), np.float32)

    def wandering(mean: float, spread: float, step_s: int) -> Array:
        knots = np.arange(0, seconds + step_s, step_s)
        return np.interp(np.arange(seconds), knots, rng.normal(mean, spread, len(knots)))

    rhythms = waves(0.5, 5, slow * (1 - 0.4 * aroused)), waves(8, 12, alpha + 10 * aroused)
    beta = waves(16, 30, fast + 6 * aroused)
    for place in range(len(EEG)):  # Slow waves are largest at the front, and alpha at the back.
        yield (1.2 - 0.1 * place) * rhythms[0] + (0.7 + 0.1 * place) * rhythms[1] + beta + noise(4)
    yield waves(0.3, 3, eyes) + 0.3 * rhythms[0] + noise(3)
    yield waves(15, 90, tone + 10 * aroused + 15 * twitches)
    phase = 2 * np.pi * np.cumsum(smooth(wandering(rng.uniform(0.2, 0.3), 0.015, 20))) / RATE_HZ
    depth = wandering(1, 0.1, 8) * (1 + 0.5 * aroused)
    for size, lag, left in ((400, 0.0, effort), (300, 0.3, effort), (200, -1.5, flow)):
        yield size * rng.uniform(0.5, 2) * smooth(depth * left) * np.sin(phase - lag) + noise(5)
    yield np.rint(np.minimum(wandering(rng.uniform(94.5, 97.5), 0.4, 120) - fall, 100)).repeat(RATE_HZ)
    beats = np.cumsum(smooth(wandering(rng.uniform(55, 75), 2, 10) + 14 * aroused)) / (60 * RATE_HZ)
    around = np.arange(-80, 81) / RATE_HZ
    beat = 900 * np.exp(-((around / 0.014) ** 2)) + 180 * np.exp(-(((around - 0.25) / 0.06) ** 2))
    yield oaconvolve(np.diff(np.floor(beats), prepend=0), beat, "same") + noise(12)


def _responses(rng: np.random.Generator, script: Script) -> tuple[Array, Array, Array, Array]:
    """Gives for each second the sleeper's arousal, the shares of airflow and effort, and the fall in SaO2."""
    time = np.arange(len(script.stages))
    aroused, flow, effort, fall = (np.full(len(time), level) for level in (0.0, 1.0, 1.0, 0.0))
    for event in script.events:
        during, end = _span(event.onset_s, event.duration_s), event.onset_s + event.duration_s
        if event.text in _BREATHING:
            flow[during], effort[during], points = _BREATHING[event.text]
            fall += np.interp(time, [event.onset_s + 15, end + 15, end + 29], [0, points * rng.uniform(0.8, 1.3), 0])
        elif event.text == _RERA:
            flow[during], effort[during] = 0.75, 1.3
        aroused[during if event.text == _SPONTANEOUS else _span(end, rng.integers(5, 10))] = rng.uniform(0.6, 1.4)
    return aroused, flow, effort, fall


def _span(onset_s: float, duration_s: float) -> slice:
    return slice(max(0, int(onset_s)), int(onset_s + duration_s))
