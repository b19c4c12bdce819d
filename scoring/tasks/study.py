"""Arousals, breathing events and sleep, from a full study."""

from collections.abc import Mapping

import numpy as np

from ...models.bundle import Bundle
from ...models.frontends.study import StudyFrontend
from ...models.frontends.study_waveforms import WINDOW_S
from ...recordings.datasets.challenge import is_training_night
from ...recordings.formats.montage import SAO2
from ...recordings.formats.study import Study, study_of
from ...recordings.recording import EPOCH_S, Recording
from ..caveats import LEARNED_FROM, MOST_MISSING, NO_DIAGNOSIS, SHORT_NIGHT_S, SHORTEST_FOR_BAND_S, origin_limit
from ..evaluation import study as evaluation
from ..events import AROUSAL, BAND_RULE, BREATHING, severity
from ..measures import Summary, measure, oximetry_rules, spo2_and_dips
from ..quality import where_usable
from ..wording import (
    Figure,
    band_and_oxygen,
    beside,
    counted,
    duration,
    figure_of,
    gap_text,
    index_text,
    oximetry_figures,
    printable,
    tenths,
    valid_figure,
)
from .base import Findings, Probabilities, Row, Task, event_cells, number_cell
from .study_events import APNEA_MARGIN_S, LONGEST_PAUSE_S, SHORTEST_S, find, sleep_indices

_MOST_CHANNELS_NAMED = 3


class FullStudy(Task):
    title = "Sleep study report"
    curves = ("apnea", "arousal", "sleep")
    evaluate, tables = staticmethod(evaluation.evaluate), staticmethod(evaluation.tables)
    predicted = staticmethod(evaluation.predicted)

    def signal(self, bundle: Bundle) -> str:
        return "spo2"

    def probabilities(self, bundle: Bundle, whole: Recording, nights: Mapping[int, Recording]) -> list[Probabilities]:
        """Run the model once, as a study's channels are read whole."""
        answers, recorded = bundle.probabilities(whole), _study(bundle, whole).recorded
        answers = where_usable(answers, np.append(recorded, np.zeros(whole.seconds, bool))[: whole.seconds])
        return [{name: own[at:][: night.seconds] for name, own in answers.items()} for at, night in nights.items()]

    def findings(self, bundle: Bundle, recording: Recording, probabilities: Probabilities) -> Findings:
        study, found = _study(bundle, recording), find(probabilities, bundle.manifest.thresholds.by_output)
        indices, is_answered, (percent, dips) = found.indices(), bool(found.answered.any()), spo2_and_dips(recording)
        sleep_s = int(found.asleep.sum()) if found.asleep is not None and is_answered else None
        summary = measure(bundle, recording, percent, dips, found.answered, None)
        summary |= {
            "events": None if sleep_s is None else found.count(BREATHING),
            "event_index": indices["ahi"],
            "severity": severity(indices["ahi"]) if (sleep_s or 0) >= SHORTEST_FOR_BAND_S else None,
            "sleep_s": sleep_s,
            "arousals": found.count(AROUSAL) if is_answered else None,
            **indices,
            "study": {
                "outputs": list(bundle.manifest.outputs),
                "samples": study.samples,
                "channels": {name: printable(study.label(name)) for name in study.leads},
                "stand_ins": [name for name, lead in study.leads.items() if lead.stands_in],
                "missing_s": {name: int(study.gaps[name].sum()) for name in study.leads},
            },
        }
        if summary["reference"]:
            summary["reference"] |= _reference(recording)
        if unknown := study.without_unit():
            summary["recording"]["repairs"].append(f"With no known unit, {', '.join(unknown)} were taken to be in µV")
        warnings = [*bundle.warnings, *study.warnings(), *_warnings(summary, bundle, recording, study)]
        summary |= {
            "warnings": [printable(warning) for warning in (*recording.warnings, *warnings)],
            "limits": _limits(bundle),
            "rules": oximetry_rules() | _rules(bundle),
        }
        return Findings(summary, percent, probabilities, found.events, dips or [], recording=recording)

    def finding(self, summary: Summary) -> str:
        if summary["arousals"] is None:
            return "This recording holds no signal that the model can use."
        if summary["sleep_s"] is None:
            return f"The model found {summary['arousal_index']:.1f} arousals an hour."
        if summary["ahi"] is None:
            return "The model found no sleep."
        return f"The model found {index_text(summary['ahi'])} breathing events an hour of sleep."

    def explanation(self, summary: Summary) -> list[str]:
        sentences = []
        if summary["sleep_s"]:
            counts = f"{counted(summary['events'], 'breathing event')} and {counted(summary['arousals'], 'arousal')}"
            sentences.append(f"It counted {counts} in {duration(summary['sleep_s'])} of sleep.")
        sentences += band_and_oxygen(summary)
        if (reference := summary["reference"]) and reference["ahi"] is not None:
            sentences.append(f"The reference labels give an AHI of {index_text(reference['ahi'])}.")
        return sentences

    def figures(self, summary: Summary) -> list[Figure]:
        events, answered = counted(summary["events"] or 0, "event"), duration(summary["model"]["answered_s"])
        own = [
            figure_of(summary, "event_index", "AHI", index_text, "/h", f"{events}; an estimate"),
            figure_of(summary, "arousal_index", "Arousal index", tenths, "/h", "{arousals:,} without an apnea"),
            figure_of(summary, "sleep_efficiency", "Sleep efficiency", tenths, "%", "of the time answered"),
            figure_of(summary, "sleep_s", "Sleep time", duration, "", f"of {answered}"),
        ]
        own = own if "sleep" in summary["study"]["outputs"] else own[1:2]
        oximetry, pulse = oximetry_figures(summary, summary["valid_s"])
        gaps = gap_text(summary, "SpO2", summary["valid_s"]), *_channel_gaps(summary["study"]["missing_s"])
        return [*beside(own, *gaps), *oximetry, *pulse, valid_figure(summary)]

    def cells(self, row: Row) -> dict[str, str | None]:
        return event_cells(row) | {"arousals/h": number_cell(row["arousal_index"])}

    def footnotes(self, row: Row) -> list[str]:
        return ["Events count per hour of the model's sleep, and are not validated."]


def _study(bundle: Bundle, recording: Recording) -> Study:
    return study_of(recording, bundle.manifest.input_as(StudyFrontend).channels)


def _channel_gaps(missing_s: Mapping[str, int]) -> list[str]:
    """Say what the channels lack, but for SaO2. Those that lack as much are named together."""
    by_length: dict[int, list[str]] = {}
    for name, seconds in missing_s.items():
        if seconds and name != SAO2:
            by_length.setdefault(seconds, []).append(name)
    return [
        f"no {' or '.join(names)} for {duration(seconds)}"
        if len(names) <= _MOST_CHANNELS_NAMED
        else f"{len(names)} channels missing for {duration(seconds)}"
        for seconds, names in by_length.items()
    ]


def _reference(recording: Recording) -> Summary:
    assert recording.labels is not None
    stages = np.repeat(np.array(recording.stages, str), EPOCH_S)[: recording.seconds]
    sleep_s, scored_s = int(np.isin(stages, ("N1", "N2", "N3", "R")).sum()), int((stages != "?").sum())
    indices = sleep_indices(sleep_s, scored_s, 0, len(recording.labels.events))
    return {key: indices[key] for key in ("sleep_efficiency", "ahi")}


def _warnings(summary: Summary, bundle: Bundle, recording: Recording, study: Study) -> list[str]:
    answered_s, manifest, warnings = summary["model"]["answered_s"], bundle.manifest, []
    seconds = min(study.seconds, recording.seconds)
    if not answered_s:
        warnings.append("No second has an answer: the channels are all flat, or have no signal")
    elif (lost_s := seconds - answered_s) > 0:
        warnings.append(f"For {duration(lost_s)} a channel has a gap or all are flat, and the model gives no answer")
    if 0 < answered_s < SHORT_NIGHT_S:
        warnings.append(
            f"This is a short record, of {duration(answered_s)}. Figures from under {duration(SHORT_NIGHT_S)} are "
            f"unreliable, and a band needs {duration(SHORTEST_FOR_BAND_S)} of sleep"
        )
    if answered_s and seconds < WINDOW_S:
        warnings.append("The signals are scaled by their own past and future, so even the probabilities are rough")
    if summary["sleep_s"] == 0:
        warnings.append("The model found no sleep, so there is no index")
    if summary["missing_s"] > MOST_MISSING * summary["duration_s"]:
        missing = summary["missing_s"] / summary["duration_s"]
        warnings.append(f"{missing:.0%} of the recording has no valid SpO2, so apneas and hypopneas may be missed")
    if manifest.from_published and is_training_night(study.path.stem):
        warnings.append(
            "The published weights learned from the Challenge's training nights, and most likely from this one, so "
            "agreement with its labels proves nothing"
        )
    elif recording.fingerprint() in manifest.data.nights:
        warnings.append(LEARNED_FROM)
    return warnings


def _limits(bundle: Bundle) -> list[str]:
    manifest = bundle.manifest
    limits = [
        "Only arousals without an apnea or hypopnea count, as in the Challenge. A laboratory's index counts them all",
        "The model is untested on other sensors and scorers than those that it learned from",
        "The AHI and its band are the model's estimates, by rules that have not been validated on real studies"
        if "apnea" in manifest.outputs
        else "The model was not taught what to say in wake or near an apnea, and may count arousals there",
    ]
    return [*origin_limit(manifest.trained_on), *limits, NO_DIAGNOSIS]


def _rules(bundle: Bundle) -> dict[str, str]:
    thresholds = bundle.manifest.thresholds.by_output

    def event(output: str) -> str:
        return (
            f"One is {SHORTEST_S[output]} s or more with a probability of at least {thresholds[output]:.2f}, through "
            f"pauses of up to {LONGEST_PAUSE_S} s"
        )

    if "sleep" not in thresholds:
        unknown = dict.fromkeys(("event_index", "severity"), "This model does not score breathing")
        return unknown | {"arousal_index": f"Target arousals per hour answered, asleep or not. {event('arousal')}"}
    return {
        "event_index": f"The AHI: the model's apneas and hypopneas per hour of its sleep. {event('apnea')}",
        "severity": BAND_RULE,
        "arousal_index": f"Target arousals per hour of the model's sleep. {event('arousal')}",
        "sleep_efficiency": "The model's sleep, as a share of the time that it answered for",
        "sleep_s": (
            f"Seconds with a probability of sleep of at least {thresholds['sleep']:.2f}, in an event, or within "
            f"{APNEA_MARGIN_S} s of an apnea, which the model is taught to call wake"
        ),
    }
