"""One split to one int8 model: train, compress, quantize."""

from dataclasses import replace

import numpy as np

from ..common.types import Progress
from ..models.spo2_input import Spo2Window
from .backend import keras
from .keras_model import Weights, build, get_weights, initial_weights, set_weights
from .loop import Schedule, fit
from .pruning import last_pruning_step, pruning_wrapper
from .quantization import quantization_aware, to_int8
from .run import Run
from .splits import Split
from .windows import Windows

_FEWEST_STEPS = 4  # Pruning needs a few steps to reach its sparsity.
_ONE_IN_FOR_AWARE_EPOCHS = 4
_AWARE_RATE_FACTOR = 0.1


def train_split(run: Run, split: Split, window: Spo2Window, progress: Progress) -> tuple[Weights, bytes]:
    """The float weights and the .tflite."""
    settings, layers = run.settings, run.layers
    keras.backend.clear_session()
    keras.utils.set_random_seed(settings.seed)
    train, validation = Windows(split.train, window, mirror=settings.mirror), Windows(split.validation, window)
    epoch_windows = min(settings.windows_per_epoch or len(train), len(train))
    schedule = Schedule(
        seed=settings.seed,
        epochs=settings.epochs,
        steps=max(_FEWEST_STEPS, epoch_windows // settings.batch_size),
        batch_size=settings.batch_size,
        learning_rate=settings.learning_rate,
        decays=not settings.follows_paper,
        keep_best="accuracy" if settings.follows_paper else "loss",
    )
    weights = initial_weights(layers, window.shape, run.init.weights if run.init else None)
    total = schedule.epochs * schedule.steps
    model = build(layers, window.shape, pruning_wrapper(settings.prune, total, weights) if settings.prune else None)
    set_weights(model, layers, weights)
    first_to_keep = last_pruning_step(total) if settings.prune else 0
    fit(
        model,
        train,
        validation,
        replace(schedule, first_step_to_keep=first_to_keep),
        split.name,
        run.workspace,
        progress,
    )
    weights = get_weights(model, layers)

    calibration = train.calibration(np.random.default_rng(settings.seed), settings.calibration_windows)
    if settings.quantize == "aware":
        model = quantization_aware(layers, window.shape, weights, calibration)
        epochs = max(1, settings.epochs // _ONE_IN_FOR_AWARE_EPOCHS)
        gentle = replace(schedule, epochs=epochs, learning_rate=settings.learning_rate * _AWARE_RATE_FACTOR)
        fit(model, train, validation, gentle, f"{split.name}, quantized", run.workspace, progress)
        # The optimizer moves pruned weights, which the quantized model masks.
        tuned = get_weights(model, layers)
        weights = {
            name: tuned[name] * (weights[name] != 0) if name.endswith("/kernel") else tuned[name] for name in tuned
        }
    else:
        model = build(layers, window.shape)
        set_weights(model, layers, weights)
    return weights, to_int8(model, calibration)
