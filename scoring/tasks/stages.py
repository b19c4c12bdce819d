"""Sleep stages from the pulse: alone, beside an SpO2 model's events, or as a board logged them."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...models.bundle import Bundle
from ...recordings.recording import EPOCH_S, Recording
from ..caveats import NO_EVIDENCE, origin_limit
from ..evaluation import stages as evaluation
from ..events import BREATHING, Detection, event_index
from ..measures import Summary, coverage, describe_model, describe_recording
from ..quality import has_signal, where_usable
from ..wording import WITHHELD, Figure, band_and_oxygen, duration, figure_of, printable
from . import sleep, support
from .base import Findings, Probabilities, Row, number_cell
from .hypnogram import NO_STAGE, STAGE_NAMES, classes_of, epoch_stages
from .pulse import NO_PULSE, PulseTask, named_signal, pulse_warnings, spans, with_oximetry

FOOTNOTE = "Stages are estimated from the pulse, without EEG."

_INDEX_IN_SLEEP = (
    "The model's events that begin in an epoch staged as sleep, per hour of such epochs with valid SpO2. It is nearer "
    "an AHI than the event index is, but carries the errors of both models"
)
_LONGEST_UNSTAGED_START_S = 600
_LIMITS = [
    "Stages are estimated from the pulse, without EEG. Lying still awake is easily taken for sleep",
    "An irregular heart rhythm, a pacemaker or heart medicines can make the stages wrong",
]
_TIMES = (
    ("sleep_s", "Total sleep time", "in epochs of 30 s"),
    ("sleep_efficiency", "Sleep efficiency", "of the staged time"),
    ("sleep_latency_s", "Sleep latency", "from the start"),
    ("rem_latency_s", "REM latency", "from falling asleep"),
    ("waso_s", "Wake after onset", "until the last sleep"),
)


class Stages(PulseTask):
    title = "Sleep report"
    evaluate, tables = staticmethod(evaluation.evaluate), staticmethod(evaluation.tables)
    predicted = staticmethod(evaluation.predicted)

    def found(self, bundle: Bundle, recording: Recording, answers: Probabilities) -> tuple[Summary, list[Detection]]:
        own = _sleep(bundle, recording, answers)
        said = {"warnings": _warnings(own), "limits": [*_doubtful_stages(own), *_LIMITS], "rules": sleep.RULES}
        return own | said, _stage_runs(answers)

    def finding(self, summary: Summary) -> str:
        if not summary["valid_s"]:
            return "This recording holds no pulse rate." if "signal" in summary else NO_PULSE
        if reason := summary["withheld"].get("sleep_s"):
            return f"This model cannot give a sleep time: {reason}."
        if (sleep_s := summary["sleep_s"]) is None:
            signal = "pulse rate" if "signal" in summary else "clear pulse wave"
            return f"This recording has too little {signal} for stages."
        return f"The model found {duration(sleep_s)} of sleep." if sleep_s else "The model found no sleep."

    def explanation(self, summary: Summary) -> list[str]:
        sentences = []
        if summary["sleep_s"]:
            share, staged = summary["sleep_efficiency"], duration(summary["staged_s"])
            sentences.append(f"That is {share:.0f}% of the {staged} that it staged.")
        return sentences + comparisons(summary) + band_and_oxygen(summary)

    def figures(self, summary: Summary) -> list[Figure]:
        return with_oximetry(summary, sleep_figures(summary))

    def cells(self, row: Row) -> dict[str, str | None]:
        minutes = {"latency min": "sleep_latency_s", "REM latency min": "rem_latency_s", "WASO min": "waso_s"}
        cells = {"sleep h": number_cell(row["sleep_s"], 3600), "efficiency %": number_cell(row["sleep_efficiency"])}
        return cells | {heading: number_cell(row[key], 60) for heading, key in minutes.items()}

    def footnotes(self, row: Row) -> list[str]:
        return [FOOTNOTE]


def with_stager(night: Findings, stager: Bundle, pulse: Recording) -> Findings:
    """Add a stager's findings to an SpO2 model's. `pulse` is the same night, read for the stager's signal."""
    signal, trained_on, summary = stager.frontend.signals[0], stager.manifest.trained_on, night.summary
    pulse = replace(night.recording, signals=pulse.signals | {"spo2": night.recording.spo2}, channels=pulse.channels,
                    warnings=pulse.warnings)  # fmt: skip
    pulse, seconds = stager.frontend.completed(pulse), len(night.spo2)
    usable = has_signal(pulse, signal)
    answers = {name: own[:seconds] for name, own in where_usable(stager.probabilities(pulse), usable).items()}
    usable, answered = usable[:seconds], np.isfinite(answers["wake"])
    asleep = sleep.each_second(epoch_stages(answers), seconds) > 0
    count = sum(bool(asleep[event.onset_s]) for event in night.events_of(BREATHING))
    index = None if summary["events"] is None else event_index(count, int((asleep & np.isfinite(night.spo2)).sum()))
    own = _sleep(stager, pulse, answers, events_in_sleep=None if index is None else count, sleep_event_index=index)
    read = {key: describe_recording(pulse, signal)[key] for key in ("channel", "rate_hz")} | named_signal(stager)
    warnings = [*pulse.warnings, *pulse_warnings(stager, pulse, usable, answered), *_warnings(own)]
    *limits, last = summary["limits"]
    summary = summary | own | {
        "stager": describe_model(stager, answered) | {"trained_on": trained_on} | read | coverage(usable),
        "warnings": list(dict.fromkeys([*summary["warnings"], *map(printable, warnings)])),
        "limits": [*origin_limit(trained_on, "The stager"), *limits, *_doubtful_stages(own), _LIMITS[0], last],
        "rules": summary["rules"] | sleep.RULES | {"sleep_event_index": _INDEX_IN_SLEEP},
    }  # fmt: skip
    events = sorted([*night.events, *_stage_runs(answers)], key=lambda event: event.onset_s)
    return replace(night, summary=summary, probabilities=night.probabilities | answers, events=events)


def with_device_stages(night: Findings, at_hand: Sequence[Bundle]) -> Findings:
    """Add what the board's own stages give. Its stager is shipped, or one of `at_hand`, or unknown."""
    *limits, last = night.summary["limits"]
    limits.append("The board's stages are its firmware's")
    if "ppg-stager-mini" in night.recording.device_models or not night.recording.device_models:
        limits[-1] += f". ppg-stager-mini learned from rendered signals, {NO_EVIDENCE}"
    own = {"device_sleep": sleep.device_sleep(night.recording, at_hand), "limits": [*limits, last]}
    return replace(night, summary=night.summary | own)


def comparisons(summary: Summary) -> list[str]:
    """Say what the reference's stages and the board's give, if the night has them."""
    sentences = []
    if (reference := summary.get("reference_sleep")) and reference["accuracy"] is not None:
        kappa = "" if reference["kappa"] is None else f" (kappa {reference['kappa']:.2f})"
        sentences.append(
            f"The reference stages give {duration(reference['sleep_s'])} of sleep, and agree on "
            f"{reference['accuracy']:.0%} of the epochs{kappa}."
        )
    if (device := summary.get("device_sleep")) and device["sleep_s"] is not None:
        sentences.append(f"The board itself staged {duration(device['sleep_s'])} of sleep.")
    elif device and (reason := device["withheld"].get("sleep_s")):
        sentences.append(f"The board's own sleep time is withheld: {reason}.")
    return sentences


def sleep_figures(summary: Summary) -> list[Figure]:
    found, withheld, stage_s = [], summary["withheld"], summary["stage_s"]
    for key, name, detail in _TIMES:
        show, unit = (duration, "") if key.endswith("_s") else ("{:.1f}".format, "%")
        found.append(figure_of(summary, key, name, show, unit, detail))
        if (labelled := (summary["reference_sleep"] or {}).get(key)) is not None:  # Even if the model's is unknown.
            reason = f"; {withheld[key]}" if key in withheld else ""
            found[-1] = found[-1]._replace(detail=f"reference {show(labelled)}{unit}{reason}")
    if "rem_s" in withheld:
        found.append(Figure("stage_s", "REM sleep", WITHHELD, "", withheld["rem_s"]))
    elif sleep_s := summary["sleep_s"]:
        rest = ", ".join(
            f"{STAGE_NAMES[name]} {WITHHELD if seconds is None else format(seconds / sleep_s, '.0%')}"
            for name, seconds in stage_s.items()
            if name not in ("wake", "rem")
        )
        found.append(Figure("stage_s", "REM sleep", f"{100 * stage_s['rem'] / sleep_s:.0f}", "%", rest))
    return found


def _sleep(stager: Bundle, recording: Recording, answers: Probabilities, **more: float | None) -> Summary:
    """Work out what the stages give, and `more` that rests on them, as far as the model supports it."""
    stages, classes = epoch_stages(answers), classes_of(answers)
    own = sleep.describe_sleep(stages, classes, len(answers["wake"]))
    own = support.withhold(more | own, support.unsupported_stages(stager.manifest.figures, classes))
    return own | {"reference_sleep": sleep.reference_sleep(recording, stages, classes)}


def _stage_runs(answers: Probabilities) -> list[Detection]:
    stages, names = sleep.each_second(epoch_stages(answers), len(answers["wake"])), classes_of(answers)
    present = set(stages.tolist()) - {NO_STAGE}
    found = (run for at in present for run in spans(stages == at, answers[names[at]], names[at]))
    return sorted(found, key=lambda run: run.onset_s)


def _doubtful_stages(own: Summary) -> list[str]:
    names = [STAGE_NAMES[name] for name, seconds in own["stage_s"].items() if seconds is None]
    limit = f"The hypnogram is the stager's raw answer, and its validation does not support {' or '.join(names)}"
    return [limit] if names else []


def _warnings(own: Summary) -> list[str]:
    if (latency_s := own["sleep_latency_s"]) is None:
        return []
    unstaged_s = EPOCH_S * own["hypnogram"][: latency_s // EPOCH_S].count(None)
    warning = f"{duration(unstaged_s)} before the first sleep have no stage, so the latency may be too long"
    return [warning] if unstaged_s > _LONGEST_UNSTAGED_START_S else []
