"""On simulated nights, which prove plumbing and not accuracy."""

import json
import os
import subprocess
import sys

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from support.random_graphs import inputs_for
from support.referee import run_tflm
from support.stored_examples import FORMATS

from somnedge.benchmarks.cost.complexity import complexity
from somnedge.benchmarks.papers import binarization
from somnedge.common.errors import InputError
from somnedge.export.files import export
from somnedge.export.target import Target
from somnedge.firmware.emulator.emulation import emulate
from somnedge.models.bundle import read_bundle
from somnedge.models.catalog import load_bundle
from somnedge.models.int8.nodes import WeightedNode
from somnedge.models.int8.tflite_reader import read_graph
from somnedge.recordings.datasets.layouts import read_dataset
from somnedge.training import pipeline
from somnedge.training.compression.binary_layers import binarized
from somnedge.training.compression.quantization import to_int8
from somnedge.training.engine.backend import keras, tf
from somnedge.training.engine.models import predict
from somnedge.training.network import builder as keras_model
from somnedge.training.recipes.spo2.networks import Somnnet
from somnedge.training.recipes.spo2.settings import Settings

OPERATORS = "MUL ADD CONV_2D CONV_2D MAX_POOL_2D CONV_2D MAX_POOL_2D MUL ADD RESHAPE FULLY_CONNECTED SOFTMAX"
QUICK = {"folds": 1, "epochs": 2, "calibration_windows": 64}
PAPERS_LAYERS = Somnnet("somnnet").layers_for(Settings(width=30, depth=3, taps=15), None)


def train(data, out, progress=lambda *_: None, init=None, **options):
    pipeline.carry_out(pipeline.plan("somnnet", read_dataset(data), QUICK | options, out, init), progress)
    return read_bundle(out)


def auroc(bundle, method="model"):
    return bundle.manifest.figures["second"][method]["auroc"]["value"]


def int8_kernels(bundle):
    return [node.weights for node in bundle.graph.nodes if isinstance(node, WeightedNode)]


@pytest.mark.parametrize(("binarize", "parameters"), [(False, 27_182), (True, 27_094)])
def test_keras_counts_the_papers_parameters(binarize, parameters):
    layers = binarized(PAPERS_LAYERS, (88, 1), Settings(binarize=binarize))
    assert keras_model.build(layers, (1, 88, 1)).count_params() == parameters


@pytest.mark.parametrize(
    ("compression", "quantize"),
    [("none", "after"), ("binary", "after"), ("pruned", "aware"), ("mixed", "aware")],
)
def test_each_form_learns_and_keeps_its_zeros_and_signs_in_int8(compression, quantize, simulated, tmp_path):
    options, sparsity, binary = {
        "none": ({}, 0, []),
        "pruned": ({"prune": 0.8}, 0.8, []),
        "binary": ({"binarize": True}, 0, [0, 1, 2, 3]),
        "mixed": ({"binarize": True, "keep_float": ["conv1", "dense"], "prune": 0.3}, 0.3, [1, 2]),
    }[compression]
    bundle = train(simulated, tmp_path / "bundle", quantize=quantize, **options)
    assert " ".join(node.operator for node in bundle.graph.nodes) == OPERATORS
    assert bundle.manifest.trained_on == "simulated"
    assert auroc(bundle) > 0.85
    assert auroc(bundle) == pytest.approx(auroc(bundle, "float"), abs=0.03)
    floats = [value for name, value in bundle.weights.items() if name.endswith("kernel")]
    for index, (trained, rounded) in enumerate(zip(floats, int8_kernels(bundle), strict=True)):
        rounded = np.moveaxis(rounded, 0, -1).reshape(trained.shape)
        if index in binary:
            assert_array_equal(np.abs(trained), 1)
            assert_array_equal(rounded, 127 * trained)
        else:
            assert np.mean(trained == 0) == pytest.approx(sparsity, abs=0.001)
            assert not rounded[trained == 0].any()
    inputs = inputs_for(88)
    assert_array_equal(bundle.graph.run(inputs), run_tflm(bundle.graph.flatbuffer, inputs))
    assert emulate(bundle, Target("cortex-m4"), inputs.ravel(), label="noise").agree


@pytest.mark.parametrize("sparsity", [0.1, 0.999])
def test_even_the_shortest_run_reaches_its_sparsity(sparsity, simulated, tmp_path):
    bundle = train(simulated, tmp_path / "bundle", prune=sparsity, epochs=1, windows_per_epoch=32)
    assert complexity(bundle)["parameters"] == pytest.approx(212 + 26_970 * (1 - sparsity), abs=3)


def test_an_interrupted_run_resumes_and_ends_as_if_it_had_not_been(simulated, tmp_path):
    options = {"folds": 2, "epochs": 3, "windows_per_epoch": 1024, "prune": 0.5}

    def interrupt(task, done, total):
        if task == "fold 2" and done > total / 3:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        train(simulated, tmp_path / "resumed", interrupt, **options)
    assert not (tmp_path / "resumed").exists()
    steps = []
    train(simulated, tmp_path / "resumed", lambda *update: steps.append(update), **options)
    assert steps[0] == ("fold 2", 64, 96)
    train(simulated, tmp_path / "straight", **options)
    for name in ("bundle.json", "weights.npz", "model.tflite"):
        assert (tmp_path / "resumed" / name).read_bytes() == (tmp_path / "straight" / name).read_bytes()
    assert sorted(path.name for path in tmp_path.iterdir()) == [
        "resumed",
        "resumed-held-out",
        "straight",
        "straight-held-out",
    ]


@pytest.mark.parametrize("pattern", ["*.npz", "*.data-*"])
def test_damaged_resume_state_is_named(pattern, simulated, tmp_path):
    def interrupt(task, done, total):
        if done > total / 2:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        train(simulated, tmp_path / "out", interrupt, windows_per_epoch=1024)
    (damaged,) = tmp_path.glob(f"out.resume-*/{pattern}")
    damaged.write_bytes(damaged.read_bytes()[:100])
    with pytest.raises(InputError, match="Delete that folder"):
        train(simulated, tmp_path / "out", windows_per_epoch=1024)


def test_a_run_that_diverges_says_so_and_leaves_nothing(simulated, tmp_path):
    with pytest.raises(InputError, match="diverged"):
        train(simulated, tmp_path / "out", learning_rate=1e30, windows_per_epoch=256)
    assert list(tmp_path.iterdir()) == []


@pytest.mark.parametrize("name", ["somnnet-pruned", "somnnet-binary"])
def test_fine_tuning_starts_from_the_bundle_and_keeps_its_form_and_credit(name, simulated, tmp_path):
    start = load_bundle(name)
    tuned = train(simulated, tmp_path / "tuned", init=start, epochs=1, learning_rate=1e-4)
    before, after = (bundle.weights["conv3/kernel"] for bundle in (start, tuned))
    assert np.mean(np.sign(before) == np.sign(after)) > 0.99
    assert (start.weights["norm2/beta"] != tuned.weights["norm2/beta"]).any()
    assert complexity(tuned)["parameters"] == complexity(start)["parameters"]
    assert tuned.manifest.input == start.manifest.input
    assert tuned.manifest.trained_on == "simulated"
    assert "HuGCDN2014-OXI" in tuned.manifest.data.credit


@pytest.mark.parametrize("name", ["somnnet", "somnnet-pruned", "somnnet-binary"])
def test_a_stored_bundles_float_weights_give_the_answers_of_its_tflite(name, simulated):
    bundle, night = load_bundle(name), read_dataset(simulated).nights[0].load()
    window, samples = (bundle.manifest.input, np.repeat(np.nan_to_num(night.spo2.values, nan=96) * 100, 8).astype(int))
    model = keras_model.build(bundle.manifest.layers, (1, *window.shape), bundle.weights)
    seconds = window.answering_seconds(samples)
    in_float = predict(model, window.z_scores(window.centred(samples, seconds)))[:, 1]
    assert np.abs(in_float - bundle.manifest.spo2_input.infer(samples, seconds, bundle.run)[:, 0] / 256).mean() < 0.03
    assert in_float.std() > 0.1


def test_a_latent_zero_is_stored_as_plus_one():
    layers = binarized(PAPERS_LAYERS, (88, 1), Settings(binarize=True))
    model = keras_model.build(layers, (1, 88, 1))
    keras_model.set_weights(model, {"conv1/kernel": np.zeros((25, 1, 6), np.float32)})
    assert_array_equal(keras_model.get_weights(model)["conv1/kernel"], 1)


def test_int8_needs_calibration_windows():
    with pytest.raises(InputError, match="no calibration windows"):
        to_int8(keras_model.build(PAPERS_LAYERS, (1, 88, 1)), np.empty((0, 88, 1)))


@pytest.mark.parametrize(
    ("options", "operators"),
    [
        ({"strides": 2}, {"CONV_2D", "RESHAPE", "MAX_POOL_2D", "FULLY_CONNECTED"}),
        ({"dilation_rate": 4}, {"CONV_2D", "RESHAPE", "MAX_POOL_2D", "FULLY_CONNECTED"}),
        ({"padding": "causal", "dilation_rate": 2}, {"PAD", "CONV_2D", "RESHAPE", "MAX_POOL_2D", "FULLY_CONNECTED"}),
    ],
)
def test_a_users_conv1d_model_compiles_to_two_steps_with_tflms_bytes(options, operators):
    keras.utils.set_random_seed(0)
    layers = [
        keras.layers.Conv1D(5, 3, activation="relu", **options),
        keras.layers.MaxPool1D(2),
        keras.layers.Flatten(),
    ]
    model = keras.Sequential([keras.Input((40, 2), batch_size=1), *layers, keras.layers.Dense(3)])
    converter = tf.lite.TFLiteConverter.from_keras_model(model)
    converter.optimizations = [tf.lite.Optimize.DEFAULT]
    converter.representative_dataset = lambda: (
        [x] for x in np.random.default_rng(0).normal(size=(9, 1, 40, 2)).astype("f")
    )
    converter.inference_input_type = converter.inference_output_type = tf.int8
    graph, inputs = read_graph(converter.convert(), "conv1d"), inputs_for(80)
    assert set(graph.operators) == operators
    assert_array_equal(graph.run(inputs), run_tflm(graph.flatbuffer, inputs))
    assert emulate(graph, Target("cortex-m4"), inputs.ravel(), label="noise").agree
    assert len(export(graph, "c", Target("cortex-m4")).steps) == 2


@pytest.mark.parametrize("first", ["import tensorflow as tf; tf.keras.layers.Dense(1)", "import tf_keras"])
def test_importing_tensorflow_first_works_or_names_the_keras_clash(first):
    script = (
        f"{first}\n"
        "from somnedge.training.engine.backend import keras, tfmot\n"
        "tfmot.sparsity.keras.prune_low_magnitude(keras.Sequential([keras.layers.Dense(2, input_shape=(2,))]))"
    )
    environment = {name: value for name, value in os.environ.items() if name != "TF_USE_LEGACY_KERAS"}
    result = subprocess.run(
        [sys.executable, "-c", script], env=environment, capture_output=True, text=True, check=False
    )
    assert result.returncode == 0 or "set TF_USE_LEGACY_KERAS=1" in result.stderr.splitlines()[-1]


def test_a_user_simulates_trains_evaluates_scores_and_exports(somnedge, tmp_path):
    somnedge("data", "simulate", "spo2", "--out", "nights", "--nights", 4, "--hours", 0.4)
    trained = somnedge("train", "somnnet", "--data", "nights", "--out", "mine", "--epochs", 1, "--folds", 2)
    assert "2-fold cross-validation by person" in trained.stdout
    assert "trained on simulated signals" in trained.stdout
    assert "tensorflow" not in trained.stderr.lower()
    result = json.loads(somnedge("evaluate", "mine", "--data", "nights", "--json").stdout)
    assert "learned from 4 of these 4 nights" in result["warnings"][0]
    assert "simulated" in somnedge("score", "nights/night01.csv", "--model", "mine", "--out", "scores").stdout
    somnedge("export", "mine")
    assert "simulated" in (tmp_path / "firmware" / "generated" / "model.h").read_text()


def test_the_papers_tables_on_other_data_say_that_they_are_no_reproduction(somnedge, simulated, tmp_path):
    (tmp_path / "quick.toml").write_text("epochs = 1\nwindows_per_epoch = 256\ncalibration_windows = 16\n")
    command = "bench", "paper", "--data", simulated, "--out", "tables", "--config", "quick.toml"
    assert "This is not a reproduction" in somnedge(*command).stdout
    tables = json.loads((tmp_path / "tables" / "paper.json").read_text())
    assert len(tables["models"]) == 10
    for row in tables["models"].values():
        for cost in ("parameters", "multiplications", "additions", "energy_uj"):
            assert row["ours"][cost] == pytest.approx(row["paper"][cost], rel=0.01)
    assert (tmp_path / "tables" / "paper.png").read_bytes().startswith(b"\x89PNG")
    assert somnedge(*command).stderr == ""  # Nothing is trained a second time.


def test_the_binarization_table_has_a_row_for_each_mix(simulated, tmp_path, monkeypatch):
    monkeypatch.setattr(binarization, "combinations", lambda layers, count: {0: [()], 1: [("conv3",)]}.get(count, []))
    options = QUICK | {"epochs": 1, "windows_per_epoch": 256}
    report = binarization.binarization_table(read_dataset(simulated), options, tmp_path, lambda *_: None)
    none, conv3 = report.data["mixes"]
    assert [row[0] for row in report.tables[0].rows] == ["none", "conv3"]
    assert conv3["paper_energy_uj"] == pytest.approx((1_272_876 - 990_000) * 0.39e-6 + 924_000 * 20e-9)
    assert none["smallest_flash_bytes"] - conv3["smallest_flash_bytes"] == pytest.approx(22_500 * 7 / 8, rel=0.1)
    assert "simulated" in report.notes[0]
    assert set(json.loads((FORMATS / "benchmarks" / "binarization.json").read_bytes())["mixes"][0]) <= set(conv3)
