"""One night, scored."""

import html
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, cast

import numpy as np

from ..common.errors import InputError
from ..common.types import Array
from ..models.bundle import Bundle
from ..models.catalog import load_scorer
from ..recordings.channels import ChannelError, rank_as
from ..recordings.folders import labels_beside
from ..recordings.labels import with_labels
from ..recordings.options import ReadOptions
from ..recordings.reader import read_recording
from ..recordings.recording import Recording
from .caveats import NO_EVIDENCE
from .events import Detection, find_events
from .measures import Summary, spo2_and_dips
from .oximetry import Desaturation, runs
from .probabilities import probabilities
from .summary import summarize
from .wording import headline

if TYPE_CHECKING:
    from ..models.psg.bundle import HostBundle
    from .ppg.model import PpgModel

    Scorer = Bundle | HostBundle | PpgModel


@dataclass(frozen=True, eq=False, repr=False)
class Night:
    """Arrays have a value for every second from the recording's start, and NaN where there is none."""

    summary: Summary  # What summary.json holds.
    spo2: Array
    probabilities: dict[str, Array]  # By output, such as "apnea".
    events: list[Detection]  # Empty where the summary withholds their index, as are the desaturations.
    desaturations: list[Desaturation]
    recording: Recording = field(kw_only=True)
    has_signal: Array | None = field(default=None, kw_only=True)  # For a model of PPG, where that is usable.

    @property
    def gaps(self) -> Array:
        """Where the model's signal is missing, as rows of start and end."""
        return runs(np.isnan(self.spo2) if self.has_signal is None else ~self.has_signal)

    def events_of(self, kind: str) -> list[Detection]:
        return [event for event in self.events if event.kind == kind]

    def __repr__(self) -> str:
        return f"<Night {self.summary['recording']['name']!r}: {headline(self.summary)}>"

    def _repr_html_(self) -> str:
        """A notebook shows the report."""
        from .report import render_report

        page = html.escape(render_report(self))
        return f'<iframe sandbox="allow-scripts" style="width:100%;height:80vh;border:0" srcdoc="{page}"></iframe>'


def score_recording(bundle: Bundle, recording: Recording) -> Night:
    if reads_ppg(bundle):
        raise InputError(bundle.name, "this model reads PPG", "Give a model of SpO2")
    percent, dips = spo2_and_dips(recording)
    table = probabilities(bundle, recording)
    answered = np.isfinite(table[:, 0])
    events = find_events(bundle, recording, table) if dips is not None and answered.any() else None
    summary = summarize(bundle, recording, percent, dips, answered, events)
    columns: dict[str, Array] = dict(zip(bundle.manifest.outputs, table.T, strict=True))
    return Night(summary, percent, columns, events or [], dips or [], recording=recording)


def score_study(bundle: "HostBundle", path: Path, recording: Recording, stand_ins: Sequence[str]) -> Night:
    """`recording` holds the SpO2 of the file, from which the other channels are read."""
    from ..recordings.psg.study import open_study  # These bring in SciPy's filters, which are slow to import.
    from .psg.findings import find, where_recorded
    from .psg.summary import summarize_study

    study = open_study(path, recording, bundle.manifest.input.channels, stand_ins)
    answers = bundle.answers(bundle.manifest.input.prepare(study))
    columns = where_recorded(answers, study.recorded, recording.seconds)
    findings = find(columns, bundle.manifest.thresholds)
    percent, dips = spo2_and_dips(recording)
    summary = summarize_study(bundle, recording, study, percent, dips, findings)
    return Night(summary, percent, columns, findings.events, dips or [], recording=recording)


def reads_ppg(bundle: "Scorer") -> bool:
    return bundle.manifest.task in ("stages", "screening")


def load_stager(stager: str | None, bundle: "Scorer") -> "PpgModel | None":
    """The model whose stages go beside `bundle`'s events."""
    if stager is None:
        return None
    if bundle.manifest.task != "apnea":
        raise InputError("--stager", f"it goes beside a model of SpO2, and {bundle.name} is none", "Leave it out")
    loaded = load_scorer(stager)
    if loaded.manifest.task != "stages":
        raise InputError("--stager", f"{loaded.name} gives no sleep stages", "Give ppg-stager-mini, or your own stager")
    return cast("PpgModel", loaded)


def check_options(bundle: "Scorer", options: ReadOptions) -> None:
    if options.stand_ins and bundle.manifest.task != "psg":
        signal = "PPG" if reads_ppg(bundle) else "SpO2"
        raise InputError("--stand-in", f"{bundle.name} reads only {signal}", "Choose that with --channel")


def score_file(
    bundle: "Scorer", path: Path, options: ReadOptions, labels: Sequence[Path] = (), stager: "PpgModel | None" = None
) -> Night:
    """With no `labels`, those that lie beside the file."""
    check_options(bundle, options)
    if reads_ppg(bundle) or stager:
        from ..recordings.ppg.reader import read_ppg_recording  # A night of SpO2 does without these.
        from .ppg.night import add_stages, score_ppg
    recording = (read_ppg_recording if reads_ppg(bundle) else _read_spo2)(path, options)
    recording = replace(_labelled(recording, path, labels), name=path.name)
    if reads_ppg(bundle):
        night = score_ppg(cast("PpgModel", bundle), recording)
    elif isinstance(bundle, Bundle):
        night = score_recording(bundle, recording)
    else:
        night = score_study(cast("HostBundle", bundle), path, recording, options.stand_ins)
    if stager:
        # Here `channel` means SpO2, so any message must ask for the other option.
        try:
            wave = read_ppg_recording(path, options if options.ppg_channel else replace(options, channel=None))
        except InputError as error:
            raise InputError(error.source, error.cause, error.cure.replace("--channel", "--ppg-channel")) from None
        night = add_stages(night, stager, wave)
    return _with_device_stages(night) if recording.device_stages else night


def _read_spo2(path: Path, options: ReadOptions) -> Recording:
    """For a file of PPG alone, the cure is another model, of which the reader knows nothing."""
    try:
        return read_recording(path, options)
    except ChannelError as error:
        if error.is_absent and any(rank_as("ppg", channel) is not None for channel in error.outline.channels):
            cure = f"To score its pulse wave, give --model ppg-stager-mini or ppg-apnea-mini. {error.cure}"
            raise InputError(error.source, error.cause, cure) from None
        raise


def _labelled(recording: Recording, path: Path, labels: Sequence[Path]) -> Recording:
    """Nobody asked for those beside the file, so a bad one only warns."""
    for label_file in labels or labels_beside(path):
        try:
            recording = with_labels(recording, label_file)
        except InputError as error:
            if labels:
                raise
            warning = f"The labels in {label_file.name} were left out: {error.cause}"
            recording = replace(recording, warnings=(*recording.warnings, warning))
    return recording


def _with_device_stages(night: Night) -> Night:
    from .ppg.sleep import device_sleep

    *limits, last = night.summary["limits"]
    limits += [
        f"The board's stages are its firmware's. ppg-stager-mini learned from rendered signals, {NO_EVIDENCE}",
        last,
    ]
    return replace(night, summary=night.summary | {"device_sleep": device_sleep(night.recording), "limits": limits})
