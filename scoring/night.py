"""A recording, scored night by night, by any model."""

import html
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from ..common.errors import InputError
from ..common.types import Array
from ..models.bundle import Bundle
from ..models.catalog import load_bundle
from ..recordings.channels import NAMES, ChannelError, rank_as
from ..recordings.folders import labels_beside
from ..recordings.labels.files import with_labels
from ..recordings.options import ReadOptions
from ..recordings.reader import read_recording
from ..recordings.recording import Recording
from .caveats import LOW_OXYGEN_RULE
from .measures import Summary, coverage, measure
from .quality import judged
from .report.page import render_report
from .splitting import cut, night_spans
from .tasks.base import Findings, Task
from .tasks.registry import task_of
from .tasks.stages import Stages, with_device_stages, with_stager
from .wording import low_oxygen, printable, set_aside

_SAME_EVERY_NIGHT = ("task", "signal", "study", "stager", "apnea_threshold", "withheld", "limits", "rules")


@dataclass(frozen=True, eq=False, repr=False)
class Night(Findings):
    """Arrays have a value for every second from the recording's start, and NaN where there is none."""

    task: Task = field(kw_only=True)

    def __repr__(self) -> str:
        return f"<Night {self.summary['recording']['name']!r}: {self.task.wording(self.summary).headline}>"

    def _repr_html_(self) -> str:
        """Show the report in a notebook."""
        page = html.escape(render_report(self.task, self))
        return f'<iframe sandbox="allow-scripts" style="width:100%;height:80vh;border:0" srcdoc="{page}"></iframe>'


def load_stager(stager: str | None, bundle: Bundle) -> Bundle | None:
    """Load the model whose stages go beside `bundle`'s events."""
    if stager is None:
        return None
    if not task_of(bundle).takes_stager:
        raise InputError("--stager", f"it needs a model of SpO2, and {bundle.name} is not one", "Leave it out")
    if not isinstance(task_of(loaded := load_bundle(stager)), Stages):
        raise InputError("--stager", f"{loaded.name} gives no sleep stages", "Give pulse-stager, or your own stager")
    return loaded


def check_options(bundle: Bundle, options: ReadOptions) -> None:
    if options.stand_ins and "study" not in bundle.frontend.signals:
        raise InputError("--stand-in", f"{bundle.name} reads only {_names(bundle)}", "Choose that with --channel")


def score_file(
    bundle: Bundle, path: Path, options: ReadOptions, labels: Sequence[Path] = (), stager: Bundle | None = None
) -> Night:
    """Read a file and score it. With no `labels`, it gets those that lie beside it."""
    check_options(bundle, options)
    recording = replace(_labelled(_read(path, options, bundle), path, labels), name=path.name)
    # A downloaded log has no wave to stage. There the board's own stager is named for its validation alone.
    if not stager or (stager.name in recording.device_models and stager.frontend.signals[0] not in recording.signals):
        return score_recording(bundle, recording, stager)
    try:  # Here `channel` means SpO2, so any message must ask for the other option.
        own = options if options.ppg_channel else replace(options, channel=None)
        pulse = read_recording(path, own, stager.frontend.signals)
    except InputError as error:
        raise InputError(error.source, error.cause, error.cure.replace("--channel", "--ppg-channel")) from None
    return score_recording(bundle, recording, stager, pulse)


def score_recording(
    bundle: Bundle, recording: Recording, stager: Bundle | None = None, pulse: Recording | None = None
) -> Night:
    """Judge and score each night as if it were a file of its own. `pulse` is the same file, read for the `stager`."""
    if "ppg" in recording.signals:
        recording = bundle.frontend.completed(recording)
    task, whole = task_of(bundle), judged(recording)
    if task.signal(bundle) not in whole.signals:
        raise InputError(bundle.name, f"this model reads {_names(bundle)}", "Give a model of SpO2")
    spans = night_spans(whole, task.signal(bundle))
    spans = spans if len(spans) > 1 else [(0, whole.seconds)]
    parts = {span[0]: judged(cut(recording, span)) for span in spans} if len(spans) > 1 else {0: whole}
    nights = {}
    for span, probabilities in zip(spans, task.probabilities(bundle, whole, parts), strict=True):
        night = task.findings(bundle, parts[span[0]], probabilities)
        if stager and pulse:
            night = with_stager(night, stager, cut(pulse, span) if len(spans) > 1 else pulse)
        summary = night.summary
        low = [f"{low_oxygen(summary)}. {LOW_OXYGEN_RULE}"] if summary["low_oxygen"] else []
        night = replace(night, summary=summary | {"warnings": [*low, *summary["warnings"], *set_aside(summary)]})
        nights[span[0]] = with_device_stages(night, [stager or bundle]) if whole.device_stages else night
    return Night(**vars(_joined(task, bundle, whole, nights) if len(nights) > 1 else nights[0]), task=task)


def _joined(task: Task, bundle: Bundle, whole: Recording, nights: dict[int, Findings]) -> Findings:
    """Lay nights, given by their first second, on the file's time. What only one night can have is null."""
    first, spans = next(iter(nights.values())), [(start, start + len(each.spo2)) for start, each in nights.items()]
    aside = [each for each in whole.set_aside if not any(start <= each.start_s < end for start, end in spans)]
    for start, night in nights.items():
        aside += (replace(e, start_s=start + e.start_s, end_s=start + e.end_s) for e in night.recording.set_aside)
    recording = replace(whole, set_aside=tuple(aside))

    def laid(part_of: Callable[[Findings], Array], between: float) -> Array:
        values = np.full(recording.seconds, between, part_of(first).dtype)
        for span, night in zip(spans, nights.values(), strict=True):
            values[slice(*span)] = part_of(night)
        return values

    def column(output: str) -> Array:
        return laid(lambda night: night.probabilities[output], np.nan)

    percent, columns = laid(lambda night: night.spo2, np.nan), {each: column(each) for each in first.probabilities}
    has_signal = None if first.has_signal is None else laid(lambda night: np.asarray(night.has_signal), False)
    events = [replace(e, onset_s=start + e.onset_s) for start, night in nights.items() for e in night.events]
    dips = [
        replace(dip, onset_s=start + dip.onset_s, nadir_s=start + dip.nadir_s)
        for start, night in nights.items()
        for dip in night.desaturations
    ]
    summaries = [{"start_s": start} | night.summary for start, night in nights.items()]
    known_dips = dips if any(each["odi3"] is not None for each in summaries) else None
    answered = np.isfinite(next(iter(columns.values())))
    summary = {key: value if key in _SAME_EVERY_NIGHT else None for key, value in first.summary.items()}
    summary |= measure(bundle, recording, percent, known_dips, answered, None, task.signal(bundle))
    if has_signal is not None:
        summary |= {"spo2_valid_s": summary["valid_s"] if "spo2" in recording.signals else None} | coverage(has_signal)
    counts = [night["events"] for night in summaries if night["events"] is not None]
    summary["events"] = sum(counts) if counts else None
    summary = _with_nights(summary | task.pooled(summary, summaries), summaries, recording)
    return Findings(summary, percent, columns, events, dips, recording=recording, has_signal=has_signal)


def _with_nights(summary: Summary, nights: list[Summary], recording: Recording) -> Summary:
    of_file = [printable(warning) for warning in recording.warnings]
    of_nights = (
        f"Night {number}: {warning}"
        for number, night in enumerate(nights, 1)
        for warning in night["warnings"]
        if warning not in of_file
    )
    warnings = [*of_file, *of_nights]
    if len(recording.set_aside) > sum(each["stretches"] for night in nights for each in night["set_aside"]):
        warnings += [f"In the whole file, {each}" for each in set_aside(summary)]
    judgements = [night["low_oxygen"] for night in nights if night["low_oxygen"] is not None]
    return summary | {"low_oxygen": any(judgements) if judgements else None, "warnings": warnings, "nights": nights}


def _names(bundle: Bundle) -> str:
    return " and ".join(NAMES.get(name, name) for name in bundle.frontend.signals)


def _read(path: Path, options: ReadOptions, bundle: Bundle) -> Recording:
    """Read the model's signals. For a file of PPG alone the cure is another model, of which no reader knows."""
    signals = bundle.frontend.signals
    try:
        return read_recording(path, options, signals)
    except ChannelError as error:
        has_ppg = any(rank_as("ppg", channel) is not None for channel in error.outline.channels)
        if error.is_absent and has_ppg and "ppg" not in signals:
            cure = f"To score its pulse wave, give --model ppg-stager-mini or ppg-apnea-mini. {error.cure}"
            raise InputError(error.source, error.cause, cure) from None
        if error.is_absent and any(rank_as("pulse", channel) is not None for channel in error.outline.channels):
            cure = f"For sleep stages from its pulse rate, give --model pulse-stager. {error.cure}"
            raise InputError(error.source, error.cause, cure) from None
        raise


def _labelled(recording: Recording, path: Path, labels: Sequence[Path]) -> Recording:
    """Add the labels. Nobody asked for those beside the file, so a bad one only warns."""
    for label_file in labels or labels_beside(path):
        try:
            recording = with_labels(recording, label_file)
        except InputError as error:
            if labels:
                raise
            warning = f"The labels in {label_file.name} were left out: {error.cause}"
            recording = replace(recording, warnings=(*recording.warnings, warning))
    return recording
