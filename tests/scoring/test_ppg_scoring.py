"""Nights scored from PPG, and the figures of a PPG model."""

import csv
import json
from dataclasses import replace
from types import SimpleNamespace

import edfio
import numpy as np
import pytest
from promises.keys import lacking
from sklearn import metrics
from support.nights import dips
from support.ppg_nights import THREE, Scripted, pulse, staged, validated, write_study

import somnedge as api
from somnedge.cli.commands.score import print_night
from somnedge.cli.views.figures import print_figures
from somnedge.models.catalog import load_bundle
from somnedge.recordings.dataset import LabelledNight, Reference
from somnedge.recordings.datasets.layouts import read_dataset
from somnedge.recordings.options import ReadOptions
from somnedge.recordings.reader import read_recording
from somnedge.recordings.recording import Event, Labels
from somnedge.recordings.simulation.heartbeats import write_simulated
from somnedge.scoring import night as any_night
from somnedge.scoring.cohort_table import scored_rows
from somnedge.scoring.evaluation import screening, stages
from somnedge.scoring.report.page import render_report
from somnedge.scoring.tasks.registry import task_named
from somnedge.scoring.tasks.sleep import device_sleep, sleep_statistics

OXIMETRY = ("spo2_mean", "spo2_min", "t90_s", "odi3", "odi4", "hypoxic_burden", "event_index", "spo2_valid_s")
SLEEP = ("sleep_s", "sleep_efficiency", "sleep_latency_s", "rem_latency_s", "waso_s")
MINI = "ppg-stager-mini"


def score(model, path, stager=None):
    return any_night.score_file(model, path, ReadOptions(), stager=stager)


def rows_of(path):
    return list(csv.DictReader(path.read_text().splitlines()))


@pytest.mark.parametrize(
    ("runs", "expected"),
    [
        # YASA's documented case, in epochs of 15 s: TST 20 min, SE 76.92%, SOL 2.5 min and WASO 1.25 min.
        ([(0, 10), (1, 40), (0, 5), (1, 40), (0, 9)], (1200, 76.92, 150, None, 75)),
        ([(0, 4), (1, 8), (-1, 4), (2, 4), (0, 4)], (180, 60, 60, 180, 0)),
        ([(0, 4)], (0, 0, None, None, None)),
        ([(-1, 4)], (None,) * 5),
    ],
)
def test_sleep_statistics(runs, expected):
    found = sleep_statistics(np.concatenate([np.full(15 * epochs, stage) for stage, epochs in runs]), THREE)
    assert tuple(found[key] for key in SLEEP) == pytest.approx(expected, abs=0.005)


def test_a_stager_gives_the_hypnogram_beside_the_reference_and_no_oximetry_without_spo2(tmp_path, capsys):
    path = write_study(tmp_path / "night.edf", pulse(180), notes=staged("W", "N1", "N2", "N3", "R", "?"))
    night = score(Scripted([0, 0, 1, 0, 2, 2]), path)
    api.write_night(night, out := tmp_path / "out", annotations="edf,wfdb,luna")
    summary = json.loads((out / "summary.json").read_text())
    assert summary["hypnogram"] == ["wake", "wake", "nrem", "wake", "rem", "rem"]
    assert [summary[key] for key in SLEEP] == [90, 50, 60, 60, 30]
    assert [summary[key] for key in OXIMETRY] == [None] * len(OXIMETRY)
    reference = summary["reference_sleep"]
    assert (reference["sleep_s"], reference["confusion"]) == (120, [[1, 0, 0], [2, 1, 0], [0, 0, 1]])
    assert reference["kappa"] == pytest.approx((0.6 - 7 / 25) / (1 - 7 / 25), abs=1e-5)
    assert rows_of(out / "probabilities.csv")[60] == {"time_s": "60", "wake": "0.125", "nrem": "0.75", "rem": "0.125"}
    runs = [(0, 60, "wake"), (60, 30, "nrem"), (90, 30, "wake"), (120, 60, "rem")]
    assert [(int(r["onset_s"]), int(r["duration_s"]), r["type"]) for r in rows_of(out / "events.csv")] == runs
    assert [tuple(note) for note in edfio.read_edf(out / "events.edf").annotations if note.duration] == runs
    print_night(night)
    for text in (capsys.readouterr().out, str(summary["limits"]), (out / "report.html").read_text()):
        assert "trained on rendered signals, which are no evidence of accuracy on real ones" in text
    assert all(b"rendered" in (out / f"events.{ending}").read_bytes() for ending in ("edf", "ann", "annot"))


@pytest.mark.parametrize("classes", [("wake", "light", "deep", "rem"), ("wake", "n1", "n2", "n3", "rem")])
def test_four_and_five_stages(tmp_path, classes):
    path = write_study(tmp_path / "night.edf", pulse(150), notes=staged("W", "N1", "N2", "N3", "R"))
    night = score(Scripted([0, 1, 1, 2, 3] if len(classes) == 4 else range(5), classes), path)
    assert (night.summary["reference_sleep"]["kappa"], night.summary["rem_latency_s"]) == (1, 90)
    assert '"REM","Wake"]' in render_report(night.task, night)


@pytest.mark.parametrize("harm", [np.zeros_like, lambda counts: counts.clip(-300, 300)], ids=["flat", "clipped"])
def test_a_bad_wave_gets_no_stage_whatever_the_model_says(tmp_path, harm):
    counts = pulse(120)
    counts[25 * 30 : 25 * 70] = harm(counts[25 * 30 : 25 * 70])
    night = score(Scripted([1]), write_study(tmp_path / "night.edf", counts, spo2=[96] * 120))
    assert night.summary["hypnogram"] == ["nrem", None, "nrem", "nrem"]
    assert np.flatnonzero(np.isnan(night.probabilities["nrem"])).tolist() == list(range(30, 70))
    assert [night.summary[key] for key in ("valid_s", "spo2_valid_s", "spo2_mean", "sleep_s")] == [80, 120, 96, 90]

    nothing = api.score_night(write_study(tmp_path / "bad.edf", harm(pulse(600))), model=MINI)
    assert [nothing.summary[key] for key in SLEEP] == [None] * 5
    assert (nothing.events, set(nothing.summary["hypnogram"])) == ([], {None})
    assert "no usable pulse wave" in render_report(nothing.task, nothing)


@pytest.mark.parametrize(
    ("seconds", "threshold", "verdict"), [(3600, 0.5, "positive"), (3600, 0.51, "negative"), (3540, 0.5, None)]
)
def test_a_verdict_is_the_mean_answer_against_the_threshold(tmp_path, seconds, threshold, verdict):
    night = score(Scripted([0.25, 0.75], threshold=threshold), write_study(tmp_path / "night.edf", pulse(seconds)))
    assert [night.summary[key] for key in ("verdict", "apnea_score", "event_index")] == [verdict, 0.5, None]
    assert (night.events[0].onset_s, night.events[0].kind) == (30, "suspected_apnea")
    assert (f"screens {verdict}" if verdict else "for a verdict") in render_report(night.task, night)


@pytest.mark.parametrize(
    ("counts", "nulls", "reason"),
    [
        ([[90, 10, 0], [10, 80, 10], [0, 10, 90]], [], ""),
        ([[90, 10, 0], [5, 95, 0], [0, 51, 49]], ["rem_latency_s", "rem_s"], "only 49% of REM"),
        ([[40, 60, 0], [0, 500, 0], [0, 0, 100]], [*SLEEP, "wake_s"], "only 40% of Wake"),
        # Every epoch of REM is found, but ten times as many are called so: (910/1010 - 0.8832) / (1 - 0.8832).
        ([[500, 0, 0], [0, 400, 100], [0, 0, 10]], ["rem_latency_s", "rem_s"], "kappa for REM was 0.15"),
        ([[90, 10, 0], [10, 90, 0], [0, 0, 0]], ["rem_latency_s", "rem_s"], "no validation"),
        ("damaged", [*SLEEP, "wake_s", "nrem_s", "rem_s"], "no validation"),
    ],
)
def test_a_stager_gives_only_what_its_validation_supports(tmp_path, capsys, counts, nulls, reason):
    night = score(Scripted([0, 1, 0, 2], figures=validated(counts)), write_study(tmp_path / "night.edf", pulse(120)))
    found = {key: night.summary[key] for key in SLEEP} | {f"{k}_s": s for k, s in night.summary["stage_s"].items()}
    assert {key for key, value in found.items() if value is None} == set(nulls) == set(night.summary["withheld"])
    print_night(night)
    assert reason in capsys.readouterr().out and reason in render_report(night.task, night)


@pytest.mark.parametrize("figures", [{}, {"night": None}, validated(by_night=[[4, 6], [0, 30]])])
def test_a_screening_without_support_gives_no_verdict(tmp_path, figures):
    night = score(Scripted([0.75], threshold=0.5, figures=figures), write_study(tmp_path / "night.edf", pulse(3600)))
    assert (night.summary["verdict"], night.summary["apnea_score"]) == (None, None)
    assert "cannot give a verdict" in render_report(night.task, night)


def test_an_index_in_sleep_needs_a_stager_that_tells_wake(tmp_path):
    path = write_study(tmp_path / "night.edf", pulse(3600), spo2=dips(20, 9))
    summary = score(load_bundle("somnstream"), path, Scripted([1], figures={})).summary
    assert summary["events"] and (summary["events_in_sleep"], summary["sleep_event_index"]) == (None, None)


def test_a_gap_shows_beside_the_figures_that_rest_on_its_signal(tmp_path):
    counts, percent = pulse(3600), np.array(dips(20, 9))
    counts[: 25 * 120], percent[600:900] = 0, 0
    summary = score(load_bundle("somnstream"), write_study(tmp_path / "n.edf", counts, percent), Scripted([1])).summary
    gaps = {figure.key: figure.gap for figure in task_named("apnea").figures(summary)}
    assert (gaps["odi3"], gaps["sleep_s"]) == ("no SpO2 for 5 min", "no PPG for 2 min")
    assert gaps["sleep_event_index"] == "no PPG for 2 min, no SpO2 for 5 min"
    assert scored_rows(tmp_path, tmp_path, summary)[0]["missing"] == "SpO2 300 s, PPG 120 s"


def test_noise_gets_no_stage_whatever_the_model_says(tmp_path):
    noise = np.rint(np.random.default_rng(0).normal(0, 1000, 25 * 600))
    summary = score(Scripted([1]), write_study(tmp_path / "night.edf", noise)).summary
    assert (summary["valid_s"], summary["sleep_s"], set(summary["hypnogram"])) == (0, None, {None})


def test_a_stager_adds_events_an_hour_of_sleep_and_changes_no_other_figure(tmp_path):
    path, model = write_study(tmp_path / "night.edf", pulse(3600), spo2=dips(20, 9)), load_bundle("somnstream")
    alone, both = score(model, path), score(model, path, Scripted([0] * 90 + [1] * 30))
    late = sum(event.onset_s >= 2700 for event in alone.events)
    assert 0 < late < len(alone.events)
    assert (both.summary["events_in_sleep"], both.summary["sleep_event_index"]) == (late, 4 * late)
    assert {key for key, value in alone.summary.items() if both.summary[key] != value} == {
        "warnings",
        "limits",
        "rules",
    }
    assert both.summary["stager"]["trained_on"] == "rendered"
    assert both.summary["limits"][0].startswith("The stager was trained on rendered")
    assert list(both.probabilities) == ["apnea", *THREE]
    assert score(model, path, Scripted([0])).summary["sleep_event_index"] is None


def test_the_boards_own_stages_are_shown_and_are_no_reference(tmp_path, monkeypatch):
    path = write_study(tmp_path / "night.edf", pulse(120), spo2=[96] * 120)
    logged = replace(read_recording(path), device_stages=("?", "wake", "nrem", "rem"), device_models=(MINI,))
    monkeypatch.setattr(any_night, "read_recording", lambda *_: logged)
    night = api.score_night(path)
    assert [night.summary["device_sleep"][key] for key in ("sleep_s", "sleep_latency_s")] == [60, 60]
    assert night.summary["device_sleep"]["stage_s"] == {"wake": 30, "nrem": 30, "rem": None}
    assert device_sleep(replace(logged, device_models=("mine",)))["sleep_s"] is None
    assert "reference_sleep" not in night.summary
    logged = replace(logged, device_models=("somnstream", "scripted"))
    write_study(path, np.zeros(25 * 120), label="X")  # A downloaded log has no pulse wave.
    assert score(load_bundle("somnstream"), path, Scripted([0])).summary["device_sleep"]["rem_latency_s"] == 30
    assert "Stages by the board" in render_report(night.task, night)


def test_models_that_do_not_go_together_are_refused(tmp_path):
    path = write_study(tmp_path / "night.edf", pulse(60), spo2=[96] * 60, label="X")
    for options, message in (
        ({"stager": "somnnet"}, "somnnet gives no sleep stages"),
        ({"stager": MINI, "model": MINI}, "needs a model of SpO2"),
        ({"stager": MINI}, "labelled as PPG.*--ppg-channel"),
        ({"model": MINI, "stand_ins": "a=b"}, "reads only PPG"),
    ):
        with pytest.raises(api.InputError, match=message):
            api.score_night(path, **options)
    with pytest.raises(api.InputError, match="reads PPG"):
        api.score_spo2([97] * 60, 1, model=MINI)
    assert api.score_night(path, stager=MINI, ppg_channel="X").summary["stager"]["channel"] == "X"


def test_a_file_of_ppg_alone_names_the_models_that_can_score_it(tmp_path):
    with pytest.raises(api.InputError, match=r"labelled as SpO2.*--model ppg-stager-mini"):
        api.score_night(write_study(tmp_path / "night.edf", pulse(60)))


def test_the_reference_s_rem_latency_is_shown_where_the_model_finds_no_rem(tmp_path):
    path = write_study(tmp_path / "night.edf", pulse(90), notes=staged("N2", "N2", "R"))
    (latency,) = (
        each for each in task_named("stages").figures(score(Scripted([1]), path).summary) if each.key == "rem_latency_s"
    )
    assert (latency.value, latency.detail) == ("not available", "reference 1 min")


def test_a_night_with_events_and_no_diagnosis_counts_as_a_night(capsys):
    night = LabelledNight("", "P", Reference(Labels((Event(60, 30, "respiratory"),), 0, 180)))
    print_figures(task_named("screening"), screening.figures([(night, {"apnea": np.zeros(180)}, 0.5)]), "title")
    assert "title: 1 night of 1 person, too few for intervals" in capsys.readouterr().out


def test_stage_figures_equal_scikit_learns():
    rng = np.random.default_rng(0)
    truth = rng.integers(0, 3, (6, 50))
    said = np.where(rng.random(truth.shape) < 0.6, truth, rng.integers(0, 3, truth.shape))
    results = []
    for person, (labels, answers) in enumerate(zip(truth, said, strict=True)):
        night = LabelledNight("", str(person // 2), Reference(stages=("?", *np.array(["W", "N3", "R"])[labels[1:]])))
        columns = Scripted(answers).probabilities(SimpleNamespace(seconds=1500))
        results.append((night, {name: np.append(own[:-30], [np.nan] * 30) for name, own in columns.items()}, None))
    found, pair = stages.figures(results), (truth[:, 1:-1].ravel(), said[:, 1:-1].ravel())
    assert found["confusion"] == metrics.confusion_matrix(*pair).tolist()
    assert found["kappa"]["value"] == pytest.approx(metrics.cohen_kappa_score(*pair), abs=1e-5)
    assert found["kappa"]["low"] < found["kappa"]["value"] < found["kappa"]["high"]
    assert found["recall"]["rem"]["value"] == pytest.approx(metrics.recall_score(*pair, average=None)[2], abs=1e-5)
    assert (found["people"], found["epochs_without_answer"]) == (3, 6)
    constant = [(night, Scripted([1]).probabilities(SimpleNamespace(seconds=1500)), None) for night, _, _ in results]
    assert stages.figures(constant)["kappa"]["value"] == 0


def test_screening_figures_equal_scikit_learns(capsys):
    rng = np.random.default_rng(0)
    truth = rng.random(30) < 0.5
    scores = np.rint(4 * (0.3 * truth + 0.7 * rng.random(30))) / 4  # With ties.
    labels = [Labels((Event(70, 10, "apnea"),) * int(has), 60, 120) for has in truth]
    results = [
        (
            LabelledNight("", str(at // 2), Reference(labels[at], has_apnea=bool(truth[at]))),
            {"apnea": np.full(180, own)},
            0.75,
        )
        for at, own in enumerate(scores)
    ]
    found = screening.figures([*results, (results[0][0], {"apnea": np.full(180, np.nan)}, 0.75)])
    for unit in ("night", "minute"):
        assert found[unit]["auroc"]["value"] == pytest.approx(metrics.roc_auc_score(truth, scores), abs=1e-5)
    assert found["night"]["confusion"] == metrics.confusion_matrix(truth, scores >= 0.75).tolist()
    assert found["night"]["sensitivity"]["value"] == pytest.approx(
        metrics.recall_score(truth, scores >= 0.75), abs=1e-5
    )
    assert (found["nights"], found["people"], found["nights_without_answer"]) == (30, 15, 1)
    print_figures(task_named("screening"), found, "title")
    assert f"{metrics.roc_auc_score(truth, scores):.3f}" in capsys.readouterr().out


def test_a_night_that_the_model_learned_from_is_known_in_score_and_evaluate(tmp_path):
    path = write_study(tmp_path / "night.edf", pulse(60), notes=staged("W", "R"))
    dataset = read_dataset(tmp_path, ("ppg",))
    model = Scripted([0, 2], learned=(dataset.nights[0].fingerprint,))
    assert "learned from 1 of these 1 nights" in stages.evaluate(model, dataset)["warnings"][0]
    assert "learned from this night" in score(model, path).summary["warnings"][-1]
    assert stages.evaluate(Scripted([0, 2]), dataset)["warnings"] == []
    with pytest.raises(api.InputError, match="none of its nights has a diagnosis"):
        screening.evaluate(Scripted([1], threshold=0.5), dataset)


def test_a_screening_model_s_evaluation_has_the_promised_keys(tmp_path):
    write_study(tmp_path / "night.edf", pulse(120), notes=[(70, 15, "Obstructive apnea")])
    result = screening.evaluate(Scripted([0.25, 0.75], threshold=0.5), read_dataset(tmp_path, ("ppg",)))
    assert lacking("evaluate a screening model", result) == []


def test_the_commands_score_a_folder_and_evaluate_it(somnedge, tmp_path):
    write_simulated(tmp_path / "nights", 0, 2, 0.25)
    assert "rendered signals" in somnedge("score", "nights", "--model", MINI, "--out", "out", "--jobs", 1).stdout
    rows = rows_of(tmp_path / "out" / "cohort.csv")
    result = json.loads(somnedge("evaluate", MINI, "--data", "nights", "--json").stdout)
    assert lacking("evaluate a stager", result) == []
    assert (result["trained_on"], result["data_origin"]) == ("rendered", "simulated")
    by_stage = [sum(int(row[f"{name}_s"]) for row in rows) // 30 for name in THREE[:2]]
    assert by_stage == np.sum(result["confusion"], 0).tolist()[:2]
    assert {row[key] for row in rows for key in ("rem_s", "rem_latency_s")} == {""}
    assert rows[0]["withheld"] == "rem_s, rem_latency_s: in validation the model found only 5% of REM"
    assert "events/h of sleep" in somnedge("score", "nights", "--stager", MINI, "--out", "out", "--jobs", 1).stdout
    assert rows_of(tmp_path / "out" / "cohort.csv")[0]["stager_trained_on"] == "rendered"


def test_a_cohort_s_screenings_are_printed_as_its_table_has_them(somnedge, tmp_path):
    write_simulated(tmp_path / "nights", 0, 2, 1.5)
    printed = somnedge("score", "nights", "--model", "ppg-apnea-mini", "--out", "out", "--jobs", 1).stdout
    rows = list(csv.DictReader((tmp_path / "out" / "cohort.csv").read_text("utf-8-sig").splitlines()))
    assert [row["verdict"] for row in rows] == ["positive", "negative"]  # Only the first was simulated with apnea.
    shown = [line.split()[-2:] for line in printed.splitlines() if ".edf" in line]
    assert shown == [[f"{float(row['apnea_score']):.3f}", row["verdict"]] for row in rows]
    assert "no diagnosis" in printed
