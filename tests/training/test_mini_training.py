"""Training the small PPG networks, on simulated nights: from a folder of EDF files to an emulated board."""

import json
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from support.referee import run_tflm

from somnedge.benchmarks.accuracy.self_agreement import SHAPES, rendered_and_shaped, self_agreement
from somnedge.common.errors import InputError
from somnedge.export.target import Target
from somnedge.firmware.emulator.emulation import emulate
from somnedge.models.catalog import load_bundle
from somnedge.models.frontends import ppg_rhythm as rhythm
from somnedge.models.frontends.ppg_epochs import PulseBeats
from somnedge.recordings.dataset import LabelledNight, Reference
from somnedge.recordings.datasets.layouts import read_dataset
from somnedge.recordings.recording import Signal
from somnedge.recordings.simulation.heartbeats import simulate_ppg_night, write_simulated
from somnedge.scoring.evaluation.outline import Answered
from somnedge.training.pipeline import carry_out, plan, settings_for
from somnedge.training.recipes.minis import SCREENER, STAGER
from somnedge.training.recipes.minis.recipe import night_threshold
from somnedge.training.recipes.minis.sequences import UNSCORED, MeasuredNight, Sequences

BRIEF = {"folds": 1, "epochs": 1, "batches_per_epoch": 64, "batch_size": 8, "steps": 48, "learning_rate": 0.02}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    write_simulated(made := tmp_path_factory.mktemp("ppg"), seed=2, nights=8, hours=1.5)
    return made


def test_from_edf_files_to_an_emulated_board(somnedge, folder, tmp_path):
    (tmp_path / "brief.json").write_text(json.dumps(BRIEF))
    somnedge("train", STAGER, "--data", folder, "--out", "mine", "--init", STAGER, "--config", "brief.json")
    bundle = load_bundle(str(tmp_path / "mine"))
    assert (bundle.manifest.trained_on, bundle.manifest.data.people) == ("simulated", 6)
    assert bundle.manifest.figures["people"] == 2
    assert bundle.manifest.figures["kappa"]["value"] > 0.5
    night = folder / "ppg01.edf"
    result = json.loads(
        somnedge("emulate", "mine", "--board", "pico", "--input", night, "--limit", 360, "--json").stdout
    )
    assert result["agree"]
    assert result["models"][0]["inferences"] >= 2


@pytest.mark.parametrize(("network", "options"), [(STAGER, {"binarize": True}), (SCREENER, {"prune": 0.8})])
def test_a_compressed_mini_gives_the_same_bytes_everywhere(folder, tmp_path, network, options):
    start = load_bundle(network)
    settings = BRIEF | options | {"batches_per_epoch": 16}
    bundle = carry_out(plan(network, read_dataset(folder, ("ppg",)), settings, tmp_path / "mine", start))
    for kernel in (value for name, value in bundle.weights.items() if name.endswith("kernel")):
        assert len(np.unique(kernel)) == 2 if "binarize" in options else abs((kernel == 0).mean() - 0.8) < 0.05
    night, signal = simulate_ppg_night(9, hours=0.25), bundle.manifest.input
    features = rhythm.features(signal.measures(signal.samples(night)))
    assert_array_equal(bundle.graph.run(features), run_tflm(bundle.graph.flatbuffer, features))
    assert emulate(bundle, Target("cortex-m4"), night, label="night").agree


def test_a_table_of_diagnoses_is_enough_and_people_stay_apart(folder, tmp_path):
    dataset = read_dataset(folder, ("ppg",))
    nights = [
        replace(night, reference=replace(night.reference, labels=None), person=f"p{number % 6}")
        for number, night in enumerate(dataset.nights)
    ]
    run = plan(SCREENER, replace(dataset, nights=nights), {"folds": 3}, tmp_path)
    for split in run.splits:
        parts = [{each.night.person for each in part} for part in (split.train, split.validation, split.test)]
        assert sum(map(len, parts)) == len(set.union(*parts)) == 6
        assert all(set(each.targets) == {each.night.reference.has_apnea} for each in split.train)
    assert sorted(each.night.name for split in run.splits for each in split.test) == [night.name for night in nights]
    with pytest.raises(InputError, match="needs 3 people with sleep stages"):
        plan(STAGER, replace(dataset, nights=nights[:2]), {}, tmp_path)


def test_a_step_is_taught_the_epoch_that_it_answers():
    measures = np.zeros((1, 200, len(rhythm.MEASURES)), np.int32)
    stages = np.random.default_rng(0).integers(3, size=200)
    measures[0, :, rhythm.INTERVAL] = 256 * stages
    night = MeasuredNight(LabelledNight("n", "p", Reference()), measures, np.ones(200, bool), stages)
    examples = Sequences([night], PulseBeats(look_ahead=3), 40, person_spread=0)
    inputs, targets = examples.draw(np.random.default_rng(1), 50)
    scored = targets[:, 3:] != UNSCORED
    assert scored.mean() > 0.8
    assert (targets[:, :3] == UNSCORED).all()
    assert_array_equal(inputs[:, :-3, rhythm.INTERVAL][scored], targets[:, 3:][scored])


def test_the_night_s_threshold_is_the_geometric_mean_of_the_diagnoses():
    def scored(*pairs):
        return [
            Answered(LabelledNight("n", "p", Reference(has_apnea=has)), {"apnea": np.array([mean, np.nan])})
            for mean, has in pairs
        ]

    assert night_threshold(scored((0.05, False), (0.15, False), (0.9, True), (0.7, None))) == pytest.approx(0.3)
    assert night_threshold(scored((0.1, True), (0.2, True))) == 0.5


@pytest.mark.parametrize(
    ("options", "said"),
    [
        ({"width": 8}, "has learned with"),
        ({"keep_float": ["lstm"]}, "dense, gru, output"),
        ({"mirror": 1}, "mirror"),
    ],
)
def test_settings_that_cannot_work_are_refused(options, said):
    with pytest.raises(InputError, match=said):
        settings_for(STAGER, options, "test", load_bundle(STAGER))


def test_agreement_with_itself_tells_the_same_heart_from_another():
    swing = np.repeat(np.random.default_rng(0).choice([0.005, 0.12], 12), 350) * np.sin(np.arange(4200) / 8)
    night = LabelledNight.rendered("n", "p", 3600, np.cumsum(0.9 + swing))
    bundle, (pair,) = load_bundle(SCREENER), rendered_and_shaped([night], [SHAPES["sawtooth"]])
    person, rendered, shaped, seconds = pair
    moved = Signal(np.roll(shaped.values, len(shaped.values) // 4), shaped.rate_hz)
    same, other = (self_agreement(bundle, [(person, rendered, wave, seconds)]) for wave in (shaped, moved))
    assert same["kappa"]["value"] > 0.7 > other["kappa"]["value"]
    assert same["rank_correlation"] > 0.7 > other["rank_correlation"]
