"""Simulated nights of SpO2. They are for trying commands, and say nothing of accuracy."""

import numpy as np

from ...common.types import Array
from ..datasets.index import INDEX, format_events
from ..recording import Event, EventKind, Labels, Recording, spo2_signal
from ..tables.csv_file import format_csv

CREDIT = "Simulated by somnedge"
_EVENTS_PER_HOUR = (32, 4, 18, 45)  # Successive people cover the range of severity.
_LUNG_TO_FINGER_S = 15
_RECOVERY_S = 14


def simulate_night(seed: int, number: int = 0, hours: float = 8) -> Recording:
    """Simulates whole percentages at 1 Hz: a drifting level, a delayed dip for each event, and a few drop-outs."""
    rng = np.random.default_rng([seed, number])
    seconds = max(60, round(hours * 3600))
    level = resting_spo2(rng, seconds)
    events = _events(rng, seconds, _EVENTS_PER_HOUR[number % len(_EVENTS_PER_HOUR)])
    percent = with_dips(rng, level, events)
    for start in rng.integers(0, seconds, rng.poisson(hours / 2)):
        percent[start : start + rng.integers(5, 90)] = np.nan
    name = f"night{number + 1:02d}"
    return Recording(name, f"simulated{number + 1:02d}", {"spo2": spo2_signal(percent, 1)}, Labels(events, 0, seconds))


def simulated_folder(seed: int, nights: int, hours: float) -> dict[str, str]:
    """Makes the files of a data set in the layout of a user's own folder."""
    files = {INDEX: "recording,person,events,origin,credit\n"}
    for number in range(nights):
        night = simulate_night(seed, number, hours)
        assert night.labels is not None
        signal_file, events_file = f"{night.name}.csv", f"{night.name}_events.csv"
        files[signal_file] = format_csv(night.spo2)
        files[events_file] = format_events(night.labels.events)
        files[INDEX] += f"{signal_file},{night.person},{events_file},simulated,{CREDIT}\n"
    return files


def resting_spo2(rng: np.random.Generator, seconds: int) -> Array:
    knots = rng.normal(0, 0.4, (seconds + 239) // 120)
    drift = np.interp(np.arange(seconds), np.arange(0, seconds + 120, 120), knots)
    return rng.uniform(94.5, 97.5) + drift + rng.normal(0, 0.1, seconds)


def with_dips(rng: np.random.Generator, level: Array, events: tuple[Event, ...]) -> Array:
    time, percent = np.arange(len(level)), level.copy()
    for event in events:
        depth = rng.uniform(5, 11) if event.kind == "apnea" else rng.uniform(3, 5)
        percent -= _dip(time, event, depth)
    return np.rint(np.minimum(percent, 100))


def _events(rng: np.random.Generator, seconds: int, per_hour: float) -> tuple[Event, ...]:
    """Draws events in runs about a minute apart, with quiet spells that set the hourly rate."""
    events: list[Event] = []
    onset = int(rng.integers(20, 120))
    while onset < seconds - 60:
        kind: EventKind = "apnea" if rng.random() < 0.5 else "hypopnea"
        events.append(Event(onset, int(rng.integers(10, 40)), kind))
        onset += int(events[-1].duration_s + rng.integers(20, 50))
        if rng.random() < 0.2:
            onset += int(rng.exponential(5 * (3600 / per_hour - 60)))
    return tuple(events)


def _dip(time: Array, event: Event, depth: float) -> Array:
    start = event.onset_s + _LUNG_TO_FINGER_S
    nadir = start + event.duration_s
    return np.interp(time, [start, nadir, nadir + _RECOVERY_S], [0, depth, 0])
