"""Simulated nights whose heart rhythm follows sleep stage and apnea. They say nothing of accuracy."""

import io
from pathlib import Path

import numpy as np

from ...common.errors import InputError
from ...common.outputs import check_writable, write_outputs
from ...common.types import Array, Progress, no_progress
from ..datasets.index import INDEX, format_events
from ..recording import EPOCH_S, Event, Labels, Recording, spo2_signal
from .render import render
from .spo2 import CREDIT, resting_spo2, with_dips

_LONGEST_H = 24
_RATES_HZ = (64, 25, 100, 50)
_EVENTS_PER_HOUR = (35, 2, 24, 5)  # Of sleep. Every other person has apnea.
_CYCLE = (("W", 0.14), ("N1", 0.08), ("N2", 0.27), ("N3", 0.17), ("N2", 0.12), ("R", 0.22))
_CYCLE_EPOCHS = 180
# By stage: the interval between beats, and how much it swings with breathing and over some seconds.
_RHYTHMS = {
    "W": (0.86, 0.012, 0.06),
    "N1": (0.97, 0.025, 0.025),
    "N2": (1.02, 0.04, 0.012),
    "N3": (1.05, 0.055, 0.005),
    "R": (0.95, 0.008, 0.035),
}
_STEPS_HZ = 4
_ENDINGS = (".edf", "_stages.csv", "_events.csv")


def simulate_ppg_night(seed: int, number: int = 0, hours: float = 8) -> Recording:
    rng = np.random.default_rng([seed, number])
    stages = _stages(rng, max(2, round(hours * 3600 / EPOCH_S)))
    seconds, name = len(stages) * EPOCH_S, f"ppg{number + 1:02d}"
    events = _events(rng, stages, _EVENTS_PER_HOUR[number % len(_EVENTS_PER_HOUR)])
    ppg = render(_beats(rng, stages, events), seconds, rng, _RATES_HZ[number // 2 % len(_RATES_HZ)])
    signals = {"ppg": ppg, "spo2": spo2_signal(with_dips(rng, resting_spo2(rng, seconds), events), 1)}
    return Recording(name, f"simulated{number + 1:02d}", signals, Labels(events, 0, seconds), stages)


def write_simulated(out: Path, seed: int, nights: int, hours: float, progress: Progress = no_progress) -> None:
    """Writes nights as a user's own folder, one at a time, and removes those of an earlier, larger set."""
    if not hours <= _LONGEST_H:
        raise InputError("--hours", f"a night of PPG lasts at most {_LONGEST_H} h", "Ask for more nights instead")
    names = [f"ppg{number + 1:02d}" for number in range(nights)]
    check_writable(out, [INDEX, *(name + ending for name in names for ending in _ENDINGS)])
    index = "recording,person,stages,events,ahi,origin,credit\n"
    for number, name in enumerate(names):
        night = simulate_ppg_night(seed, number, hours)
        assert night.labels is not None
        stages = "".join(f"{at * EPOCH_S},{EPOCH_S},{stage}\n" for at, stage in enumerate(night.stages))
        contents: tuple[bytes | str, ...] = (
            _edf(night),
            f"onset_s,duration_s,stage\n{stages}",
            format_events(night.labels.events),
        )
        files = {name + ending: content for ending, content in zip(_ENDINGS, contents, strict=True)}
        if number == 0:  # First, so that no night is ever there without being marked as simulated.
            write_outputs(out, "the simulated nights", {INDEX: index})
        write_outputs(out, f"the simulated {name}", files)
        ahi = len(night.labels.events) / _hours_asleep(night.stages)
        index += f"{name}.edf,{night.person},{name}_stages.csv,{name}_events.csv,{ahi:.1f},simulated,{CREDIT}\n"
        progress("Simulating", number + 1, nights)
    write_outputs(out, "the simulated nights", {INDEX: index})
    for name in {path.stem for path in out.glob("ppg*.edf")} - set(names):
        write_outputs(out, f"the simulated {name}", {})


def _stages(rng: np.random.Generator, epochs: int) -> tuple[str, ...]:
    """Draws cycles of about 90 minutes. A shorter night holds one whole cycle, so that it has every stage."""
    cycle = _CYCLE * max(1, round(epochs / _CYCLE_EPOCHS))
    ends = np.cumsum([share * rng.uniform(0.6, 1.4) for _, share in cycle])
    return tuple(cycle[at][0] for at in np.searchsorted(ends, (np.arange(epochs) + 0.5) / epochs * ends[-1]))


def _hours_asleep(stages: tuple[str, ...]) -> float:
    return sum(stage != "W" for stage in stages) * EPOCH_S / 3600


def _events(rng: np.random.Generator, stages: tuple[str, ...], per_hour: float) -> tuple[Event, ...]:
    """Draws events in sleep, in runs about a minute apart."""
    minutes = [at * EPOCH_S for at in range(0, len(stages) - 1, 2) if "W" not in stages[at : at + 2]]
    runs = rng.random(len(minutes) // 8 + 1).repeat(8)[: len(minutes)]
    chosen = sorted(np.argsort(runs, kind="stable")[: round(per_hour * _hours_asleep(stages))])
    return tuple(
        Event(minutes[at] + int(rng.integers(12)), int(rng.integers(12, 29)), "apnea" if at % 3 else "hypopnea")
        for at in chosen
    )


def _beats(rng: np.random.Generator, stages: tuple[str, ...], events: tuple[Event, ...]) -> Array:
    time_s = np.arange(len(stages) * EPOCH_S * _STEPS_HZ) / _STEPS_HZ
    level, with_breath, slowly = np.repeat([_RHYTHMS[stage] for stage in stages], EPOCH_S * _STEPS_HZ, 0).T
    knots = rng.standard_normal(int(time_s[-1] / 6) + 2)
    swing = with_breath * np.sin(2 * np.pi * rng.uniform(0.2, 0.28) * time_s)
    swing += slowly * np.interp(time_s / 6, np.arange(len(knots)), knots)
    for event in events:  # The heart slows while breathing stops, and races when it resumes.
        end_s = event.onset_s + event.duration_s
        near = slice(int(event.onset_s * _STEPS_HZ), int((end_s + 20) * _STEPS_HZ))
        swing[near] += np.interp(time_s[near], [event.onset_s, end_s, end_s + 6, end_s + 20], [0, 0.13, -0.2, 0])
    beaten = np.cumsum(1 / (rng.uniform(0.85, 1.05) * level * (1 + swing))) / _STEPS_HZ
    return np.interp(np.arange(1, beaten[-1]), beaten, time_s)


def _edf(night: Recording) -> bytes:
    import edfio

    ppg, content = night.signals["ppg"], io.BytesIO()
    signals = [
        edfio.EdfSignal(np.nan_to_num(ppg.values).astype(float), ppg.rate_hz, label="Pleth"),
        edfio.EdfSignal(
            np.nan_to_num(night.spo2.values).astype(float),
            1,
            label="SpO2",
            physical_dimension="%",
            physical_range=(0, 100),
            digital_range=(0, 100),
        ),
    ]
    edfio.Edf(signals, recording=edfio.Recording(equipment_code="simulated_by_somnedge")).write(content)
    return content.getvalue()
