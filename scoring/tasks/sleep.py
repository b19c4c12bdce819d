"""What a hypnogram says of a night. Times are in seconds."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ...common.types import Array
from ...models.bundle import Bundle
from ...recordings.recording import EPOCH_S, Recording
from ..evaluation.metrics import stage_agreement
from . import support
from .hypnogram import NO_STAGE, THREE_CLASSES, confusion, reference_stages

RULES = {
    "sleep_s": (
        f"The {EPOCH_S} s epochs whose likeliest stage is not wake. An epoch gets no stage if over half of it is flat, "
        "clipped, missing, noise or without an answer"
    ),
    "sleep_efficiency": "Sleep as a share of the time that has a stage. It reads high if the rest was mostly wake",
    "sleep_latency_s": "From the start of the recording to the first epoch of sleep",
    "rem_latency_s": "From the first epoch of sleep to the first of REM",
    "waso_s": "Wake between the first and the last epoch of sleep",
    "stage_s": "The epochs of each stage, and their share of sleep",
    "withheld": support.RULE,
}


def each_second(stages: Array, seconds: int) -> Array:
    return np.append(stages, np.full(seconds // EPOCH_S + 1, NO_STAGE)).repeat(EPOCH_S)[:seconds]


def sleep_statistics(by_second: Array, classes: Sequence[str]) -> dict[str, Any]:
    """Class 0 is wake and the last is REM. What the night does not show is None."""
    staged_s, asleep = int((by_second != NO_STAGE).sum()), np.flatnonzero(by_second > 0)
    rem = np.flatnonzero(by_second == len(classes) - 1)
    return {
        "staged_s": staged_s,
        "sleep_s": len(asleep) if staged_s else None,
        "sleep_efficiency": round(100 * len(asleep) / staged_s, 4) if staged_s else None,
        "sleep_latency_s": int(asleep[0]) if len(asleep) else None,
        "rem_latency_s": int(rem[0] - asleep[0]) if len(rem) else None,
        "waso_s": int((by_second[asleep[0] : asleep[-1]] == 0).sum()) if len(asleep) else None,
        "stage_s": {name: int((by_second == at).sum()) for at, name in enumerate(classes)},
    }


def describe_sleep(stages: Array, classes: Sequence[str], seconds: int) -> dict[str, Any]:
    by_second = each_second(stages, seconds)
    names = [None if stage == NO_STAGE else classes[stage] for stage in by_second[::EPOCH_S].tolist()]
    return sleep_statistics(by_second, classes) | {"hypnogram": names}


def reference_sleep(recording: Recording, stages: Array, classes: Sequence[str]) -> dict[str, Any] | None:
    """The recording's own stages, merged into the model's classes, and how far `stages` agree with them."""
    if not recording.stages:
        return None
    labelled = reference_stages(recording.stages, classes)
    agreement = stage_agreement(confusion(labelled, stages, len(classes))[None, :, :-1], classes)
    return describe_sleep(labelled, classes, recording.seconds) | {
        **{name: agreement[name]["value"] for name in ("kappa", "accuracy")},
        "confusion": agreement["confusion"],
    }


def device_sleep(recording: Recording, at_hand: Sequence[Bundle] = ()) -> dict[str, Any]:
    """What a board's own stages give, as far as its stager is known to support it."""
    numbers = {name: at for at, name in enumerate(THREE_CLASSES)}
    stages = np.array([numbers.get(stage, NO_STAGE) for stage in recording.device_stages], np.int64)
    reasons = support.unsupported_on_board(recording.device_models, at_hand)
    return support.withhold(describe_sleep(stages, THREE_CLASSES, recording.seconds), reasons)
