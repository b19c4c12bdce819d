"""What an emulated board made of a night, beside what the host makes of the input itself."""

from dataclasses import replace

import numpy as np

from ...common.types import Array
from ...firmware.emulator.emulation import file_samples
from ...firmware.emulator.night import WornNight
from ...firmware.image.lineup import Models, by_task
from ...recordings.formats.device_log import STAGES, as_recording
from ...recordings.recording import EPOCH_S, Recording, Signal
from ...scoring.events import event_index, find_events
from ...scoring.tasks.hypnogram import NO_STAGE
from ...scoring.tasks.support import unsupported_screening, unsupported_stages

Figures = dict[str, float | None]


def night_figures(night: WornNight, models: Models, recording: Recording) -> Figures:
    """A figure of the host's is None where the input lacks the signal for it."""
    bundles, seconds, last = by_task(models), len(night.log.seconds) - 1, night.last_report
    measured = as_recording(night.log, recording.name)
    spo2 = measured.spo2.values[1:]  # A report is of the second that it ends.
    has_spo2, has_ppg = "spo2" in recording.signals, "ppg" in recording.signals
    given = recording.spo2.held(1, seconds) if has_spo2 else np.full(seconds, np.nan)
    errors = (spo2 - given)[np.isfinite(spo2 - given)]
    valid_s, host_valid_s = int(np.isfinite(spo2).sum()), int(np.isfinite(given).sum())
    figures: Figures = {
        "duration_s": seconds,
        "valid_s": valid_s,
        "host_valid_s": host_valid_s if has_spo2 else None,
        "spo2_rms_error": float(np.sqrt(np.mean(errors**2))) if errors.size else None,
    }
    if bundle := bundles.get("apnea"):
        original = replace(recording, signals={"spo2": Signal(given, 1)})
        host_events = len(find_events(bundle, original, bundle.probabilities(original)["apnea"]))
        figures |= {
            "events": last.events,
            "host_events": host_events if has_spo2 else None,
            "event_index": event_index(last.events, valid_s),
            "host_event_index": event_index(host_events, host_valid_s),
        }
    if bundle := bundles.get("stages"):
        stages = np.array([STAGES.index(stage) if stage in STAGES else NO_STAGE for stage in measured.device_stages])
        host = np.full(len(stages), NO_STAGE)
        if has_input := has_ppg or bundle.frontend.signals[0] in recording.signals:
            pushes, answers = bundle.detect(file_samples(bundle, recording, seconds))
            signal = bundle.chip_frontend
            epochs = (pushes // signal.sample_hz - signal.delay_s) // EPOCH_S
            host[epochs[epochs < len(host)]] = answers.argmax(1)[epochs < len(host)]
        for number, name in enumerate(STAGES):
            figures[f"{name}_s"] = EPOCH_S * int(np.sum(stages == number))
            figures[f"host_{name}_s"] = EPOCH_S * int(np.sum(host == number)) if has_input else None
        figures["stage_agreement"] = _mean((stages == host)[(stages != NO_STAGE) & (host != NO_STAGE)])
    if "apnea" in bundles and "stages" in bundles:
        index = event_index(last.sleep_events, last.sleep_s)
        figures |= {"sleep_s": last.sleep_s, "sleep_events": last.sleep_events, "sleep_event_index": index}
    if bundle := bundles.get("screening"):
        answers = np.array([second.screening for second in night.log.seconds if second.screening is not None])
        figures["screening"] = _mean(answers / 256)
        figures["host_screening"] = (
            _mean(bundle.detect(file_samples(bundle, recording, seconds))[1] / 256) if has_ppg else None
        )
    withheld = withheld_figures(models)
    return {key: None if key.removeprefix("host_") in withheld else value for key, value in figures.items()}


def withheld_figures(models: Models) -> dict[str, str]:
    """The reason for each of the board's figures that its models' validation does not support."""
    bundles, withheld = by_task(models), {}
    if bundle := bundles.get("stages"):
        reasons = unsupported_stages(bundle.manifest.figures, STAGES)
        withheld = {f"{name}_s": reasons.get(f"{name}_s") for name in STAGES}
        if "apnea" in bundles:
            withheld |= dict.fromkeys(("sleep_s", "sleep_events", "sleep_event_index"), reasons.get("sleep_s"))
    if bundle := bundles.get("screening"):
        withheld["screening"] = unsupported_screening(bundle.manifest.figures).get("apnea_score")
    return {key: reason for key, reason in withheld.items() if reason}


def _mean(values: Array) -> float | None:
    return float(values.mean()) if values.size else None
