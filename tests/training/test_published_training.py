"""Training the published PPG networks, tiny, on nights whose labels show in the heart rate."""

import json
from dataclasses import replace

import numpy as np
import pytest
from typer.testing import CliRunner

from somnedge.benchmarks.papers import jiang
from somnedge.cli.main import app
from somnedge.common.errors import InputError
from somnedge.models.catalog import load_bundle
from somnedge.models.host.ppg_architectures import Screener, Stager
from somnedge.recordings.dataset import Dataset, LabelledNight, Reference
from somnedge.recordings.recording import Recording, Signal
from somnedge.training import pipeline
from somnedge.training.network.builder import build
from somnedge.training.recipes.published_ppg import learning, rhythms
from somnedge.training.recipes.published_ppg.examples import Examples
from somnedge.training.recipes.published_ppg.nights import cut_night
from somnedge.training.recipes.published_ppg.start import random_weights
from somnedge.training.recipes.published_ppg.warm_up import warmed_weights
from somnedge.training.splits import person_folds

SECONDS = 480
TINY = {
    "ppg-stager": {"width": 2, "units": 4, "sequence": 4, "batch_size": 4},
    "ppg-apnea": {"width": 2, "units": 4, "dense": 4, "batch_size": 8},
}


def night_of(number, *, rendered=False):
    """Awake, or with apnea, the heart beats twice as fast."""
    rng, has_apnea = np.random.default_rng(number), number % 2 == 1
    stages = tuple(rng.choice(["W", "N2"], SECONDS // 30, p=(0.9, 0.1) if has_apnea else (0.1, 0.9)))
    per_second = np.repeat([1.8 if stage == "W" else 0.9 for stage in stages], 30 * 50) + rng.uniform(0, 0.1)
    beats = np.cumsum(per_second) / 50
    wave = (np.sin(2 * np.pi * beats) + 0.4 * np.sin(4 * np.pi * beats)).astype(np.float32)
    name, person, reference = f"night{number}", f"person{number % 8}", Reference(stages=stages, has_apnea=has_apnea)
    if rendered:
        return LabelledNight.rendered(name, person, SECONDS, np.flatnonzero(np.diff(beats // 1)) / 50, reference)
    return LabelledNight.held(Recording(name, person, {"ppg": Signal(wave, 50)}), reference, "ppg")


@pytest.fixture(scope="module")
def dataset():
    return Dataset("rhythms", [night_of(number) for number in range(10)], "simulated", "")


@pytest.fixture
def plan(dataset, tmp_path):
    def planned(network, out="bundle", nights=dataset.nights, init=None, **options):
        quick = {"folds": 1, "epochs": 1, "batches_per_epoch": 3, "validation_examples": 8}
        options = TINY[network] | quick | options
        return pipeline.plan(
            network, replace(dataset, nights=nights), options, tmp_path / out, init, tmp_path / "cache"
        )

    return planned


def people(nights):
    return {each.night.person for each in nights}


def test_the_stager_learns_and_its_quantized_bundle_scores_a_stranger(plan):
    run = plan("ppg-stager", batches_per_epoch=60, learning_rate=0.02, quantize="after")
    figures = pipeline.carry_out(run).manifest.figures
    assert figures["kappa"]["value"] > 0.8 and figures["float"]["kappa"]["value"] > 0.8
    assert figures["decisions_as_in_float"] >= 0.97
    stranger, bundle = night_of(21), load_bundle(str(run.out))
    awake = bundle.probabilities(stranger.load())["wake"][::30] > 0.5
    assert np.mean(awake == (np.array(stranger.reference.stages) == "W")) > 0.9
    assert bundle.manifest.trained_on == "simulated" and not run.workspace.folder.exists()
    assert not {each.night.fingerprint for each in run.splits[0].test} & set(bundle.manifest.data.nights)


def test_a_warm_up_is_kept_for_other_runs_and_a_frozen_encoder_stays_as_it_left_it(plan):
    options = {"nights": [night_of(n, rendered=True) for n in range(4)], "warm_up": 120, "freeze_encoder": True}
    options |= {"width": 6, "gaussian_dropout": 0, "dropout": 0}
    tasks = []
    first = pipeline.carry_out(plan("ppg-stager", **options, draws=2), lambda task, *_: tasks.append(task))
    again = plan("ppg-stager", "again", **options, batches_per_epoch=150, learning_rate=0.05)
    second = pipeline.carry_out(again, lambda task, *_: tasks.append(task))
    assert tasks.count("warm-up") == 120
    for key, start in random_weights(again.settings.architecture(), 0).items():
        assert np.array_equal(first.weights[key], second.weights[key]) == key.startswith(("conv", "norm")), key
        assert not np.array_equal(first.weights[key], start), key
    assert second.manifest.figures["kappa"]["value"] > 0.6
    with pytest.raises(InputError, match="would undo"):
        plan("ppg-stager", init=second, warm_up=1, width=6)


def test_the_network_without_lstms_warms_up_its_convolutions_alone(tmp_path):
    network = Screener(width=2, dense=2, lstm=False)
    start, warmed = random_weights(network, 0), warmed_weights(network, 2, 0, tmp_path, lambda *_: None)
    assert all(np.array_equal(start[key], warmed[key]) != key.startswith("conv") for key in start)


@pytest.mark.parametrize(("network", "steps"), [(Stager(), 78), (Screener(), 93), (Screener(convolutions=False), 60)])
def test_the_warm_ups_targets_give_the_interval_that_the_wave_shows(network, steps):
    inputs, targets = rhythms.draw(network, steps, 24, np.random.default_rng(0))
    by_step = 0.85 * np.exp(0.15 * targets[:, : -rhythms.BY_SEGMENT : rhythms.BY_STEP].mean(1))
    slopes = np.diff(inputs.reshape(24, -1))
    power = np.abs(np.fft.rfft(slopes.clip(0), 100 * network.rate_hz)) ** 2  # In hundredths of a hertz.
    shown_s = 100 / (65 + power[:, 65:200].argmax(1))
    assert np.mean(np.abs(shown_s / by_step - 1) < 0.08) > 0.7
    assert np.corrcoef(np.log(by_step), targets[:, -rhythms.BY_SEGMENT])[0, 1] > 0.98


def test_the_apnea_network_learns_and_is_then_pruned_and_binarized(plan):
    first = plan("ppg-apnea", batches_per_epoch=60, learning_rate=0.01)
    dense = pipeline.carry_out(first)
    assert dense.manifest.figures["night"]["accuracy"]["value"] == 1
    assert dense.manifest.figures["segment"]["auroc"]["value"] > 0.7
    scores = [np.mean(dense.probabilities(night_of(n).load())["apnea"]) for n in (20, 21)]
    assert scores[0] < dense.manifest.thresholds.night < scores[1]

    options = {"prune": 0.75, "binarize": True, "keep_float": ["conv8", "lstm2"], "quantize": "aware", "epochs": 2}
    second = plan("ppg-apnea", "small", init=load_bundle(str(first.out)), seed=1, **options)
    (warning,) = pipeline.carry_out(second).manifest.figures["warnings"]
    small = load_bundle(str(second.out))
    weights = small.weights
    for key in ("conv8/kernel", "lstm2/kernel", "lstm2/recurrent_kernel"):
        assert np.mean(weights[key] == 0) == pytest.approx(0.75, abs=0.02)
    for key in ("conv7/kernel", "lstm1/kernel", "lstm1/recurrent_kernel", "dense/kernel"):
        assert len(np.unique(weights[key])) == 2 and weights[key].min() == -weights[key].max()
        assert np.mean(np.sign(weights[key]) == np.sign(dense.weights[key])) > 0.9
    kernels = [own.weights[0] for node in small.graph.nodes if (own := node.operations.kernels)]
    assert np.mean(kernels[7] == 0) >= 0.73 and np.array_equal(np.unique(kernels[6]), [-127, 127])
    assert np.array_equal(np.sign(kernels[6][:, 0]), np.sign(weights["conv7/kernel"]).transpose(2, 0, 1))
    elus = [node for node in small.graph.nodes if node.operator == "ELU"]
    assert len(elus) >= 8
    for node in elus:  # What is positive passes with no second rounding, as far as the output's range goes.
        (source,), result = node.inputs, node.output
        given = (np.arange(-128, 128) - source.zero_point) * source.scale
        passed = (node.table.astype(int) - result.zero_point) * result.scale
        within = (given > 0) & (node.table < 127)
        assert within.any() and passed[within] == pytest.approx(given[within], rel=1e-5)
    assert "flatter" in warning and not dense.manifest.figures["warnings"]
    with pytest.raises(InputError, match="width: bundle has learned with 2"):
        plan("ppg-apnea", init=second.init, width=3)
    with pytest.raises(InputError, match="Give --init a ppg-stager"):
        plan("ppg-stager", init=dense)


def test_an_interrupted_run_ends_with_the_same_weights(plan):
    nights = [night_of(number, rendered=True) for number in range(4)]
    options = {"nights": nights, "epochs": 2, "stages": 5, "binarize": True, "keep_float": ["conv6"], "prune": 0.5}
    steps = []

    def interrupt(task, done, total):
        if done == 5:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        pipeline.carry_out(plan("ppg-stager", **options), interrupt)
    resumed = pipeline.carry_out(plan("ppg-stager", **options), lambda task, done, total: steps.append(done)).weights
    whole = pipeline.carry_out(plan("ppg-stager", "whole", **options)).weights
    assert steps[:3] == [4, 5, 6]
    assert all(np.array_equal(resumed[key], whole[key]) for key in whole)
    assert len(np.unique(whole["gru/recurrent_kernel"])) == len(np.unique(whole["gru/kernel"])) == 2


@pytest.mark.parametrize("name", ["gaussian_dropout", "dropout", "recurrent_dropout"])
def test_each_dropout_draws_anew_at_each_step(name):
    rates = {"gaussian_dropout": 0, "dropout": 0, "recurrent_dropout": 0}
    inputs = np.random.default_rng(0).normal(size=(1, 3, 1920, 1)).astype(np.float32)
    for rate in (0, 0.5):
        network = Stager(width=2, units=8, **rates | {name: rate})
        model = build(network.layers(), (None, *network.shape), random_weights(network, 0))
        assert np.array_equal(model(inputs, training=True), model(inputs, training=True)) == (rate == 0)


def test_folds_are_those_of_every_ppg_network_and_keep_people_apart(plan, dataset):
    run = plan("ppg-apnea", folds=4)
    *folds, final = run.splits
    assert [fold.test for fold in folds] == person_folds(run.nights, 4, 0)
    for split in (*folds, final):
        assert sum(len(people(part)) for part in (split.train, split.validation, split.test)) == 8
    assert not final.test


def test_the_papers_split_is_6_2_2_with_everybody_on_every_side(plan):
    tested = []
    for split in plan("ppg-apnea", protocol="paper", folds=5, final_model=False).splits:
        parts = (split.train, split.validation, split.test)
        segments = [{(each.night.name, at) for each in part for at in each.starts} for part in parts]
        assert list(map(len, segments)) == [192, 64, 64] and len(set.union(*segments)) == 320
        assert all(len(people(part)) == 8 for part in parts)
        tested += segments[2]
    assert len(set(tested)) == 320


def test_fresh_draws_keep_the_rhythm_and_change_the_shape():
    network, rng = Stager(sequence=16), np.random.default_rng(0)
    night = cut_night(night_of(1, rendered=True), network)
    fixed, fresh = (Examples([night], network, fresh=fresh).batch(np.zeros(2, int), rng) for fresh in (False, True))
    assert np.array_equal(*fixed[0]) and np.abs(np.subtract(*fresh[0])).mean() > 0.3
    for inputs, targets in zip(*fresh, strict=True):
        spectra = np.abs(np.fft.rfft(inputs[..., 0]))
        is_slow = spectra[:, 25:33].max(1) > 0.5 * spectra[:, 52:62].max(1)
        assert np.mean(is_slow == targets) > 0.9


def test_nights_stay_on_disk_are_read_once_and_survive_a_damaged_cache(tmp_path):
    reads, original = [], night_of(0)
    night = replace(original, read=lambda: reads.append(1) or original.load())
    first, again = (cut_night(night, Screener(), tmp_path) for _ in range(2))
    assert len(reads) == 1 and first.source == again.source
    segments = first.segments()
    first.source.write_bytes(first.source.read_bytes()[:999])
    assert np.array_equal(cut_night(night, Screener(), tmp_path).segments(), segments) and len(reads) == 2


@pytest.mark.parametrize(
    ("network", "options", "message"),
    [
        ("ppg-stager", {"stages": 6}, "3, 4 or 5"),
        ("ppg-stager", {"freeze_encoder": True}, "would stay random"),
        ("ppg-stager", {"freeze_encoder": True, "warm_up": 1, "prune": 0.5}, "must learn to be pruned"),
        ("ppg-apnea", {"stages": 3}, "'stages' is unknown"),
        ("ppg-apnea", {"prune": 0.5, "binarize": True}, "no zeros"),
        ("ppg-apnea", {"binarize": True, "keep_float": ["gru"]}, "lstm1"),
        ("ppg-apnea", {"protocol": "paper", "folds": 2}, "at least 3"),
        ("ppg-apnea", {"nights": [night_of(number) for number in (0, 2, 4, 6)]}, "with and without apnea"),
        ("ppg-apnea", {"nights": [replace(night_of(0), reference=Reference())]}, "no night has a diagnosis"),
        (
            "ppg-stager",
            {"nights": [replace(night_of(0), reference=Reference(stages=("?",)))]},
            "no night has sleep stages",
        ),
        ("ppg-stager", {"nights": [night_of(number) for number in (0, 1, 8)]}, "there are 2"),
    ],
)
def test_what_cannot_be_trained_is_refused_before_training(plan, network, options, message):
    with pytest.raises(InputError, match=message):
        plan(network, **options)


def test_a_folder_of_edf_files_trains_a_stager_that_scores(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "tiny.toml").write_text("width = 2\nunits = 2\nbatches_per_epoch = 2\nbatch_size = 1", "utf-8")
    for command in (
        "data simulate ppg --out nights --nights 3 --hours 0.2",
        "train ppg-stager --data nights --out mine --stages 4 --folds 1 --epochs 1 --config tiny.toml",
        "score nights/ppg01.edf --model mine --out scores",
    ):
        result = CliRunner().invoke(app, command, catch_exceptions=False)
        assert result.exit_code == 0, result.output
    assert (tmp_path / "scores/probabilities.csv").read_text("utf-8").startswith("time_s,wake,light,deep,rem\n")
    assert json.loads((tmp_path / "scores/summary.json").read_bytes())["trained_on"] == "simulated"


def test_a_folder_of_edf_files_goes_from_training_to_a_board(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "tiny.toml").write_text("width = 2\nunits = 4\nsequence = 4\nepochs = 1", "utf-8")
    (tmp_path / "pico").mkdir()
    (tmp_path / "pico/INFO_UF2.TXT").write_text("Board-ID: RPI-RP2", "utf-8")
    for command in (
        "data simulate ppg --out nights --nights 3 --hours 0.2",
        "train ppg-stager --data nights --out mine --folds 1 --config tiny.toml --prune 0.8 --quantize after",
        "flash somnstream mine --drive pico",
        "score nights/ppg01.edf --model mine --out scores",
    ):
        result = CliRunner().invoke(app, command, catch_exceptions=False)
        assert result.exit_code == 0, result.output
    assert load_bundle("mine").model_id.to_bytes(4, "little") in (tmp_path / "pico/firmware.uf2").read_bytes()


def test_noise_has_the_asked_ratio_in_every_segment():
    clean = (np.sin(np.arange(1500) / 9) * [[1], [5]]).astype(np.float16)
    noise = jiang.with_noise(clean, 10, np.random.default_rng(0)).astype(float) - clean
    assert noise.var(1) == pytest.approx([0.05, 1.25], rel=0.1)


def test_jiangs_split_is_passed_by_recognising_nights_and_one_by_person_is_not(tmp_path, monkeypatch):
    """Each night has a rate of its own, and neighbours differ in their diagnosis. Only the baselines learn here."""
    learned = []

    def night(number):
        wave = np.sin(2 * np.pi * (12 + number) / 15 * np.arange(300 * 50) / 50 + 0.3)
        name, ppg = f"n{number}", Signal(wave + 0.4 * (2 * wave * np.gradient(wave) / np.gradient(wave).max()), 50)
        return LabelledNight.held(Recording(name, name, {"ppg": ppg}), Reference(has_apnea=number % 2 == 1), "ppg")

    def untrained(layers, start, split, *rest):
        learned.append((split.name, {layer.kind for layer in layers} & {"conv", "lstm"}))
        if len(learned) == 4:
            raise KeyboardInterrupt
        return start

    def tables():
        dataset = Dataset("tones", [night(number) for number in range(10)], "simulated", "")
        return jiang.jiang_tables(dataset, jiang.jiang_settings(TINY["ppg-apnea"]), 15, tmp_path, lambda *_: None)

    monkeypatch.setattr(learning, "learn", untrained)
    with pytest.raises(KeyboardInterrupt):
        tables()
    paths = tables().write(tmp_path)
    results = json.loads((tmp_path / "jiang.json").read_bytes())
    accuracy = {key: results[key]["knn"]["accuracy"]["value"] for key in ("paper_split", "shuffled_diagnoses")}
    assert min(accuracy.values()) > 0.95 and results["by_person"]["knn"]["accuracy"]["value"] < 0.65
    assert results["segments"] == 150 and list(results["noise"]) == ["5", "10", "15", "20", "25", "30", "none"]
    # Three networks by two splits, shuffled diagnoses, the noise, and the one that was interrupted.
    assert len(learned) == 3 * 2 * 5 + 5 + 6 + 1
    kinds = dict(learned)
    assert [kinds[f"{name}, subject protocol, fold 5"] for name in ("lstm", "without_lstm")] == [{"lstm"}, {"conv"}]
    assert "simulated" in paths[0].read_text("utf-8") and not list(tmp_path.glob("*.resume-*"))
    with pytest.raises(InputError, match="sets protocol itself"):
        jiang.jiang_settings({"protocol": "paper"})
