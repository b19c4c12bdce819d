"""The models that share an image: at most one for each task."""

from collections.abc import Callable, Sequence
from functools import reduce
from operator import xor
from typing import NamedTuple

from ...common.errors import InputError
from ...models.bundle import Bundle
from ...models.frontends.base import LAG_STEP, LONGEST_PLAIN_LAG, STAGES
from ...recordings.formats.device_log import Second
from ...recordings.recording import EPOCH_S, least_real

Models = Bundle | Sequence[Bundle]

_LONGEST_DELAY_S = ((31 - LONGEST_PLAIN_LAG) * LAG_STEP + 1) * EPOCH_S - 1  # A lag has five bits.


class Slot(NamedTuple):
    """A place for one model in the firmware, which `app/detection.c` feeds."""

    name: str  # Of its export.
    macro: str  # Its number's name in `app/detectors.h`.
    job: str
    answer: Callable[[Second], object]  # Where a report holds it, or None.
    signals: tuple[str, ...]  # Those of which it can be fed one.


# By task, in the order of the protocol's numbers for them.
SLOTS = {
    "apnea": Slot("model", "APNEA", "find events in SpO2", lambda second: second.answer, ("spo2",)),
    "stages": Slot("stager", "STAGER", "stage sleep", lambda second: second.stage_answer or None, ("ppg", "pulse")),
    "screening": Slot("screener", "SCREENER", "screen a night from PPG", lambda second: second.screening, ("ppg",)),
}


def slot_of(bundle: Bundle) -> Slot:
    signals, slot = bundle.chip_frontend.signals, SLOTS.get(bundle.manifest.task)
    if slot is None or len(signals) > 1 or signals[0] not in slot.signals:
        cause = f"the wearable has no place for a model of {bundle.manifest.task} from {' and '.join(signals)}"
        raise InputError(bundle.name, cause, "Export it into firmware of your own, and check it with emulate --cpu")
    if slot.macro == "STAGER" and tuple(bundle.manifest.outputs) != STAGES:
        cause = f"it tells {len(bundle.manifest.outputs)} stages apart, and the wearable logs {len(STAGES)}"
        raise InputError(bundle.name, cause, "Train it with --stages 3, or export it into firmware of your own")
    if (delay_s := bundle.chip_frontend.delay_s) > _LONGEST_DELAY_S:
        cause = f"it answers after {delay_s:,} s, and the wearable's log allows {_LONGEST_DELAY_S:,}"
        raise InputError(bundle.name, cause, "Train it with a shorter sequence, or export it into firmware of your own")
    return slot


def takes_infrared(bundle: Bundle) -> bool:
    """Tell whether a board feeds it the sensor's samples, or else what it has measured in them."""
    return bundle.chip_frontend.signals == ("ppg",)


def by_task(models: Models) -> dict[str, Bundle]:
    """Puts the models in the firmware's order, so that the order given makes no difference."""
    found: dict[str, Bundle] = {}
    for bundle in [models] if isinstance(models, Bundle) else models:
        slot, task = slot_of(bundle), bundle.manifest.task
        if task in found:
            cause = f"both {slot.job}, and a board runs one model for each task"
            raise InputError(f"{found[task].name}, {bundle.name}", cause, "Leave one out")
        found[task] = bundle
    return {task: found[task] for task in SLOTS if task in found}


def joint_id(models: Models) -> int:
    return reduce(xor, (bundle.model_id for bundle in by_task(models).values()))


def joint_name(models: Models) -> str:
    return " + ".join(bundle.name for bundle in by_task(models).values())


def least_real_origin(models: Models) -> str:
    return least_real(bundle.manifest.trained_on for bundle in by_task(models).values())
