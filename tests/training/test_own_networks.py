"""A user's own Keras model, the whole way; and what a researcher gets to see of it."""

import csv
import json
import zipfile
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.metrics import roc_auc_score

import somnedge as api
from somnedge.benchmarks.tuning import Limits, frontier, tune
from somnedge.export.files import export
from somnedge.export.target import Target
from somnedge.firmware.emulator.emulation import expected_rows
from somnedge.firmware.emulator.machine import run_harness
from somnedge.firmware.image.toolchain import Compiler, build
from somnedge.models.int8.tflite_reader import read_graph
from somnedge.recordings.dataset import Dataset, LabelledNight, Reference
from somnedge.recordings.recording import Recording, pulse_signal
from somnedge.recordings.simulation.heartbeats import simulate_ppg_night
from somnedge.recordings.simulation.spo2 import simulate_night
from somnedge.training.engine.backend import keras
from somnedge.training.network import builder
from somnedge.training.network.keras_file import read_keras

QUICK = {"folds": 1, "epochs": 2, "windows_per_epoch": 2048, "calibration_windows": 64, "learning_rate": 0.01}


def residual(length, outputs):
    layers, source = keras.layers, keras.Input((length, 1))
    x = layers.Conv1D(4, 5, strides=2, activation="relu", name="First-Conv")(source)
    x = layers.Add()([x, layers.BatchNormalization()(layers.SeparableConv1D(4, 3, padding="same")(x))])
    x = layers.Dropout(0.1)(layers.GlobalAveragePooling1D()(layers.LeakyReLU(0.1)(x)))
    return keras.Model(source, layers.Dense(outputs)(x))


def saved(model, folder):
    model.save(folder / "mine.keras")
    return folder / "mine.keras"


def nights_of_spo2(count=4):
    nights = [replace(simulate_night(seed, hours=0.5), person=f"p{seed}") for seed in range(count)]
    return Dataset("made", [LabelledNight.held(night) for night in nights], "simulated", "")


def assert_the_chip_agrees(bundle, samples, folder):
    image = build(export(bundle, "c", Target("cortex-m4")), "cortex-m4", folder, Compiler(), detector=True)
    wanted = expected_rows(bundle, samples)
    assert wanted[:, 0].sum() > 3
    assert_array_equal(run_harness(image, "cortex-m4", "push", samples.astype("<i4")[:, None], wanted.shape[1]), wanted)


def test_a_file_is_rebuilt_to_give_the_answers_of_the_model_that_was_saved(tmp_path):
    layers = keras.layers
    recurrent = [
        keras.Input((8, 1)),
        layers.GRU(3, return_sequences=True),
        layers.LSTM(2, use_bias=False),
        layers.PReLU(),
    ]
    for model in (residual(32, 2), keras.Sequential(recurrent)):
        rng = np.random.default_rng(0)
        model.set_weights([rng.uniform(0.1, 1, weight.shape) for weight in model.get_weights()])
        file, inputs = read_keras(saved(model, tmp_path)), rng.normal(size=(3, *model.input_shape[1:]))
        assert_allclose(builder.build(file.layers, file.shape, file.weights)(inputs), model(inputs), rtol=1e-5)


def test_a_file_of_keras_3_is_pruned_into_a_bundle_that_a_chip_runs(shared_files, tmp_path):
    path, epochs = shared_files("data/tflite") / "keras" / "saved-by-keras3.keras", []
    nights = nights_of_spo2()
    bundle = api.train(path, nights, tmp_path / "mine", signal="spo2", watch=epochs.append, prune=0.5, **QUICK)
    assert all(abs(np.mean(own == 0) - 0.5) < 0.02 for key, own in bundle.weights.items() if key.endswith("kernel"))
    assert_the_chip_agrees(bundle, bundle.frontend.samples(nights.nights[0].load())[:300], tmp_path)
    assert api.score_spo2(nights.nights[0].load().spo2.values, 1, model=tmp_path / "mine").summary["events"] is not None

    history = list(csv.DictReader((tmp_path / "mine" / "history.csv").read_text().splitlines()))
    assert [float(row["validation"]) for row in history] == [epoch.validation for epoch in epochs] != []
    (person,) = csv.DictReader((tmp_path / "mine-held-out" / "people.csv").read_text().splitlines())
    assert float(person["auroc"]) == pytest.approx(
        bundle.manifest.figures["minute"]["model"]["auroc"]["value"], abs=1e-4
    )


def test_a_stager_of_the_pulse_rate_learns_binary_and_aware_of_int8(tmp_path):
    rng, nights = np.random.default_rng(0), []
    for name in "abcd":
        stages = rng.choice(["W", "N2", "R"], 120)
        swing = np.select([stages == "W", stages == "R"], [12, 4], 0).repeat(30)
        rate = pulse_signal(60 + swing * np.sin(np.arange(3600)), 1)
        nights.append(LabelledNight.held(Recording(name, name, {"pulse": rate}, stages=tuple(stages)), signal="pulse"))
    settings = QUICK | {"binarize": True, "keep_float": ["first_conv"], "quantize": "aware", "epochs": 12}
    path, dataset = saved(residual(30, 3), tmp_path), Dataset("made", nights, "simulated", "")
    bundle = api.train(path, dataset, tmp_path / "mine", signal="pulse", **settings)
    assert bundle.manifest.figures["kappa"]["value"] > 0.4
    sizes = {key: len(np.unique(np.abs(own))) for key, own in bundle.weights.items() if key.endswith("kernel")}
    assert sizes.pop("first_conv/kernel") > 1 and set(sizes.values()) == {1}
    samples = bundle.frontend.samples(nights[0].load())[:1800]
    samples[:40] = samples[300:1000] = samples[1210:1220] = -1
    assert_the_chip_agrees(bundle, samples, tmp_path)


def test_a_screening_of_the_pulse_wave_gives_the_same_bytes_on_a_chip(tmp_path):
    recordings = [replace(simulate_ppg_night(seed, hours=0.1), person=f"p{seed}") for seed in range(6)]
    nights = [LabelledNight.held(own, Reference(has_apnea=bool(n % 2)), "ppg") for n, own in enumerate(recordings)]
    path, dataset = saved(residual(1500, 1), tmp_path), Dataset("made", nights, "simulated", "")
    bundle = api.train(path, dataset, tmp_path / "mine", signal="ppg", **QUICK | {"epochs": 1})
    assert bundle.manifest.task == "screening"
    assert_the_chip_agrees(bundle, bundle.frontend.samples(recordings[0])[:6000], tmp_path)


@pytest.mark.parametrize(
    ("layer", "words"),
    [
        (lambda: keras.layers.Lambda(lambda x: x * 2, name="double"), r"'double' \(Lambda\)"),
        (lambda: keras.layers.Dense(2, activation="gelu", name="odd"), "'odd'.*gelu"),
        (lambda: keras.layers.Dense(5), "5 outputs"),
        (lambda: keras.layers.Reshape((2, 4)), "not one answer for a window"),
    ],
)
def test_what_cannot_reach_a_chip_is_named_before_any_night_is_read(layer, words, tmp_path):
    path = saved(
        keras.Sequential([keras.Input((8, 1)), keras.layers.Dense(1), keras.layers.Flatten(), layer()]), tmp_path
    )
    with pytest.raises(api.InputError, match=words):
        api.train(path, tmp_path / "no such folder", tmp_path / "out", signal="spo2")


def test_a_damaged_file_gets_one_clear_error(tmp_path):
    path = saved(residual(32, 1), tmp_path)
    with zipfile.ZipFile(path) as archive:
        config, weights = archive.read("config.json"), archive.read("model.weights.h5")
    for own_config, own_weights in ((config, weights[:900]), (config[:500], weights), (b"[]", weights)):
        with zipfile.ZipFile(path, "w") as archive:
            archive.writestr("config.json", own_config)
            archive.writestr("model.weights.h5", own_weights)
        with pytest.raises(api.InputError, match="not a whole"):
            read_keras(path)


def test_compress_takes_any_model_and_arrays(tmp_path):
    rng = np.random.default_rng(0)
    inputs = rng.normal(size=(256, 12))
    model = keras.Sequential([keras.Input(12), keras.layers.Dense(20, "relu"), keras.layers.Dense(1, "sigmoid")])
    settings = {"prune": 0.75, "loss": "binary_crossentropy", "learning_rate": 0.05}
    graph = read_graph(api.compress(model, inputs, inputs[:, 0] > 0, tmp_path / "m.tflite", **settings), "")
    assert np.mean(graph.nodes[0].weights == 0) >= 0.75
    steps = np.rint(inputs / graph.input.scale + graph.input.zero_point).clip(-128, 127).astype(np.int8)
    assert np.mean((graph.run(steps)[:, 0] > 0) == (inputs[:, 0] > 0)) > 0.9
    assert "model.c" in {path.name for path in api.export_model(tmp_path / "m.tflite", tmp_path / "c")}
    with pytest.raises(api.InputError, match="a target for each input"):
        api.compress(model, inputs, prune=0.5)


def test_evaluating_two_models_gives_each_persons_figures_and_their_difference(tmp_path):
    results = api.evaluate(["somnstream", "somnnet-binary"], nights_of_spo2(3), tmp_path)
    rows = list(csv.DictReader((tmp_path / "predictions.csv").read_text().splitlines()))
    people = list(csv.DictReader((tmp_path / "people.csv").read_text().splitlines()))
    assert len(people) == 6
    aurocs = []
    for result in results:
        own = [row for row in rows if row["model"] == result["model"]]
        aurocs.append(roc_auc_score([row["label"] == "apnea" for row in own], [float(row["apnea"]) for row in own]))
        assert aurocs[-1] == pytest.approx(result["minute"]["model"]["auroc"]["value"], abs=1e-4)
    page = (tmp_path / "report.html").read_text("utf-8")
    assert f"<td>{aurocs[0] - aurocs[1]:.3f} (" in page.partition("Paired differences")[2]
    assert "only 3 people" in page and "Bland-Altman: event index" in page


def test_the_frontier_keeps_what_no_cheaper_candidate_beats():
    rows = [{"energy_uj": cost, "validation_auroc": merit} for cost, merit in ((3, 0.8), (1, 0.7), (2, 0.9), (4, 0.95))]
    assert [row["energy_uj"] for row in frontier(rows)] == [1, 2, 4]


def test_tuning_keeps_to_its_limits_and_its_time(tmp_path):
    options = {"epochs": 1, "windows_per_epoch": 128, "calibration_windows": 8, "distil": 0}
    report = tune("somnstream", nights_of_spo2(), options, tmp_path, "cortex-m4", Limits(energy_uj=0.3), minutes=0)
    rows = list(csv.DictReader((tmp_path / "candidates.csv").read_text().splitlines()))
    assert [(row["training"], row["best"]) for row in rows] == [("brief", "False"), ("full", "True")]
    assert report.data["best"]["energy_uj"] < 0.3
    assert json.loads((tmp_path / "best" / "bundle.json").read_text())["layers"][0]["filters"] == 4
    with pytest.raises(api.InputError, match="no candidate keeps"):
        tune("somnstream", nights_of_spo2(), options, tmp_path, "cortex-m4", Limits(flash_bytes=100), minutes=0)


def test_export_model_writes_what_the_command_writes(somnedge, tmp_path):
    options = {"cpu": "cortex-m0plus", "optimize": "size", "name": "apnea", "package": "arduino", "ram": 20000}
    somnedge("export", "somnstream", "--out", "said", *(f"--{key}={value}" for key, value in options.items()))
    paths = api.export_model("somnstream", tmp_path / "called", **options)
    assert tmp_path / "called" / "src" / "apnea.c" in paths
    for path in paths:
        assert path.read_bytes() == (tmp_path / "said" / path.relative_to(tmp_path / "called")).read_bytes()


def test_the_example_notebook_runs(monkeypatch, capsys, tmp_path):
    cells = json.loads((Path(api.__file__).parent / "examples" / "keras_to_cycles.ipynb").read_text("utf-8"))["cells"]
    monkeypatch.chdir(tmp_path)
    exec("\n".join("".join(cell["source"]) for cell in cells if cell["cell_type"] == "code"), {})
    assert "cycles an inference, emulated" in capsys.readouterr().out
