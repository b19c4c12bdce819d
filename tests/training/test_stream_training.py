"""On simulated nights, which prove plumbing and not accuracy."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import expit

from somnedge.benchmarks.cost.complexity import complexity
from somnedge.common.errors import InputError
from somnedge.export.target import Target
from somnedge.firmware.emulator.emulation import emulate
from somnedge.models.bundle import read_bundle
from somnedge.models.catalog import load_bundle
from somnedge.models.int8.nodes import WeightedNode
from somnedge.recordings.dataset import LabelledNight
from somnedge.recordings.datasets.layouts import read_dataset
from somnedge.recordings.recording import Event, Labels, Recording, spo2_signal
from somnedge.scoring.evaluation.oximeters import averaged, held
from somnedge.training import pipeline
from somnedge.training.engine.losses import by_step_and_minute
from somnedge.training.pipeline import settings_for
from somnedge.training.recipes.spo2.calibration import platt
from somnedge.training.recipes.spo2.crops import Crops
from somnedge.training.recipes.spo2.networks import Somnstream
from somnedge.training.recipes.spo2.trainer import float_scores
from somnedge.training.recipes.spo2.windows import SampledNight

QUICK = {
    "folds": 1,
    "epochs": 2,
    "windows_per_epoch": 1024,
    "batch_size": 16,
    "calibration_windows": 64,
    "refit": False,
    "learning_rate": 4e-3,  # A binary network's own is too slow for so short a run.
}
SIGNAL = Somnstream.frontend


def train(data, out, init=None, **options):
    pipeline.carry_out(pipeline.plan("somnstream", read_dataset(data), QUICK | options, out, init))
    return read_bundle(out)


@pytest.mark.parametrize(
    "options",
    [
        {"refit": True, "prune": 0.3},
        {"binarize": True, "distil": 0},
        {"binarize": True, "keep_float": ["conv1"], "quantize": "aware", "distil": 0, "augment": False},
    ],
)
def test_each_form_learns_streams_and_keeps_its_zeros_and_signs(options, simulated, tmp_path):
    bundle = train(simulated, tmp_path / "bundle", **options)
    figures = bundle.manifest.figures
    assert figures["second"]["model"]["auroc"]["value"] > 0.85
    assert figures["second"]["model"]["auroc"]["value"] == pytest.approx(
        figures["second"]["float"]["auroc"]["value"], abs=0.03
    )
    assert figures["events"]["touching"]["f1"] > 0.7
    assert figures["oximeters"]["3_points_lower"] == figures["minute"]["model"]
    assert "boosting" in figures["minute"]
    kernels = [node.weights for node in bundle.graph.nodes if isinstance(node, WeightedNode)]
    assert min(np.mean(kernel == 0) for kernel in kernels) >= options.get("prune", 0) - 0.04
    binary = [bool((np.abs(kernel) == 127).all()) for kernel in kernels]
    assert sum(binary) == (len(kernels) - len(options.get("keep_float", [])) if "binarize" in options else 0)
    assert emulate(bundle, Target("cortex-m4"), read_dataset(simulated).nights[0].load(), label="night").agree


def test_the_shipped_weights_give_the_answers_of_the_tflite_and_can_be_fine_tuned(simulated, tmp_path):
    start = load_bundle("somnstream")
    night = SampledNight.of(read_dataset(simulated).nights[0], SIGNAL, hypopneas=True)
    in_float = float_scores(start.manifest.layers, SIGNAL, start.weights, [night])[0].scores["float"]
    assert np.abs(in_float - SIGNAL.infer(night.samples, night.answering(SIGNAL), start.run)[:, 0] / 256).mean() < 0.02
    assert in_float.std() > 0.1
    tuned = train(simulated, tmp_path / "tuned", start, epochs=1, learning_rate=1e-4, distil=0)
    assert 0 < np.abs(tuned.weights["conv3/kernel"] - start.weights["conv3/kernel"]).max() < 0.02
    assert "HuGCDN2014-OXI" in tuned.manifest.data.credit


def test_binarizing_lowers_the_rate_unless_the_user_sets_one():
    choices = {}, {"binarize": True}, {"binarize": True, "learning_rate": 0.01}
    dense, binary, chosen = (settings_for("somnstream", options) for options in choices)
    assert binary.learning_rate < dense.learning_rate < chosen.learning_rate == 0.01
    assert dense.refit and not binary.refit


def test_a_step_costs_one_column_of_each_layer():
    counts = complexity(load_bundle("somnstream"))
    weights = 8 * 2 * 16 + 5 * 3 * 16 * 16 + 16
    assert (counts["parameters"], counts["multiplications"]) == (weights + 6 * 16 + 1 + 4, weights + 2)


def test_a_crop_holds_the_detectors_input_for_each_of_its_labels():
    percent = np.full(2400, 97.0)
    percent[1200 + SIGNAL.delay_s :] = 95
    labels = Labels((Event(1200, 4, "apnea"),), 0, 2400)
    night = SampledNight.of(
        LabelledNight.held(Recording("n", "p", {"spo2": spo2_signal(percent, 1)}, labels)), SIGNAL, hypopneas=True
    )
    inputs, targets = Crops([night], SIGNAL).draw(np.random.default_rng(0), 80)
    crops, steps = np.nonzero(targets[..., 0] == 1)
    assert len(crops) > 3
    # The step down comes in the very second in which that label's answer is given, or one that its step spans.
    changed = np.argmax(inputs[crops, :, 1] != 0, 1) - (SIGNAL.window_s - 1 + 4 * steps)
    assert set(changed) == {0, 2}


def test_the_loss_by_hand():
    targets = np.zeros((1, 15, 2), np.float32)
    targets[0, :, 0], targets[0, 7, 1] = [1, -1, *[0] * 13], 0.5
    answers = np.float32([0.8, 0.3, *[0.1] * 13]).reshape(1, 1, 15, 1)
    by_step, by_minute, by_teacher = -(np.log(0.8) + 13 * np.log(0.9)) / 15, -np.log(0.8), -np.log(0.8 * 0.2) / 2
    assert_allclose(by_step_and_minute(4, 3)(targets, answers), [by_step + by_minute + 3 * by_teacher], rtol=1e-5)


def test_calibration_finds_a_known_gain_and_offset_and_stays_finite_without_errors():
    rng = np.random.default_rng(0)
    logits = rng.normal(0, 3, 50_000)
    assert platt(logits, rng.random(len(logits)) < expit(0.6 * logits - 1), 10) == pytest.approx((0.6, -1), abs=0.03)
    assert platt(logits[:50], logits[:50] > 0, 10).gain < 2


def test_other_oximeters_by_hand():
    assert_array_equal(held(np.arange(6), 4), [0, 0, 0, 0, 4, 4])
    assert_array_equal(averaged(np.array([[3.0, 6, 9, 0]]), 3), [[3, 4, 6, 5]])


@pytest.mark.parametrize(("network", "setting"), [("somnstream", {"mirror": True}), ("somnnet", {"distil": 1})])
def test_a_setting_of_another_network_is_refused(network, setting):
    with pytest.raises(InputError, match="has no use for this setting"):
        settings_for(network, setting)
