import csv
import json
import subprocess
import sys

import numpy as np
import pytest
from sklearn.metrics import roc_auc_score
from typer.testing import CliRunner

from somnedge.benchmarks.cost.speed import NETWORKS
from somnedge.cli.main import app, main
from somnedge.firmware.emulator import emulation
from somnedge.models.names import SHIPPED


def read_table(path):
    with path.open(newline="") as file:
        return list(csv.DictReader(file))


def test_the_demo_goes_the_whole_way(somnedge, tmp_path):
    output = somnedge("demo", "--out", "shown").stdout
    for words in ("Simulated", "emulated cortex-m4", "agree, byte for byte", "Flash", "RAM", "Cycles", "µJ"):
        assert words in output
    for name in ("probabilities.csv", "tflm/model_data.c", "tflm/model_tflm.cc", "c/model.c", "c/model_detector.h"):
        assert (tmp_path / "shown" / name).exists()


def test_the_shipped_models_and_their_cross_validated_figures(somnedge):
    listed = {each["name"]: each for each in json.loads(somnedge("models", "--json").stdout)}
    assert {name: (model["task"], model["trained_on"], model["step_s"]) for name, model in listed.items()} == {
        **dict.fromkeys(("somnnet", "somnnet-pruned", "somnnet-binary"), ("apnea", "real", 1)),
        "somnstream": ("apnea", "real", 4),
        "pulse-stager": ("stages", "real", 30),
        "ppg-stager-mini": ("stages", "rendered", 30),
        "ppg-apnea-mini": ("screening", "rendered", 30),
    }
    for model in listed.values():
        assert "cross-validation by person" in model["figures"]["method"]
    assert "somnnet-binary" in somnedge("models").stdout


def test_score_writes_a_row_for_every_second_and_leaves_gaps_empty(somnedge, tmp_path):
    cells = ["97"] * 200 + [""] * 20 + ["97"] * 200
    (tmp_path / "night.csv").write_text("time_s,spo2\n" + "".join(f"{t},{cell}\n" for t, cell in enumerate(cells)))
    somnedge("score", "night.csv", "--out", "scores")
    rows = read_table(tmp_path / "scores" / "probabilities.csv")
    assert [row["time_s"] for row in rows] == [str(second) for second in range(420)]
    assert list(rows[0]) == ["time_s", "apnea"]
    assert {row["apnea"] for row in rows[200:220]} == {""}
    assert 0 <= float(rows[0]["apnea"]) < 0.5
    assert float(rows[0]["apnea"]) * 256 % 1 == 0


def test_evaluate_on_real_nights_agrees_with_scores_and_labels_worked_out_apart(somnedge, real_data, tmp_path):
    truth, scores = [], []
    for path in sorted((real_data / "ucddb" / "spo2").glob("*_spo2.csv")):
        somnedge("score", path, "--out", path.stem)
        labels = np.array([max(int(row["apnea"]), int(row["hypopnea"])) for row in read_table(path)])
        apnea = np.array([float(row["apnea"] or -1) for row in read_table(tmp_path / path.stem / "probabilities.csv")])
        minutes = [slice(start, start + 60) for start in range(0, len(labels), 60)]
        truth += [labels[minute].max() for minute in minutes if apnea[minute].max() >= 0]
        scores += [apnea[minute].max() for minute in minutes if apnea[minute].max() >= 0]
    result = json.loads(somnedge("evaluate", "somnstream", "--data", real_data / "ucddb", "--json").stdout)
    assert result["minute"]["model"]["auroc"]["value"] == pytest.approx(roc_auc_score(truth, scores), abs=1e-5)
    assert result["minute"]["model"]["auroc"]["value"] > 0.8
    assert list(result["second"]) == ["model", "always_normal", "fall_3_percent", "rolling_std"]
    assert ["learned from 3 of these 3" in warning for warning in result["warnings"]] == [True]


def test_changing_the_back_end_leaves_no_stale_file_and_no_other_model_is_touched(somnedge, tmp_path):
    somnedge("export", "somnnet")
    somnedge("export", "somnnet-binary", "--name", "other")
    somnedge("export", SHIPPED / "somnnet" / "model.tflite", "--backend", "c", "--cpu", "cortex-m4")
    names = sorted(path.name for path in (tmp_path / "firmware" / "generated").glob("[!.]*"))
    assert names == [
        "CMakeLists.txt",
        "examples",
        "model.c",
        "model.h",
        "model.somnedge.cmake",
        "other.h",
        "other.somnedge.cmake",
        "other_data.c",
        "other_detector.c",
        "other_detector.h",
        "other_tflm.cc",
    ]


def test_emulate_takes_several_models_bare_ones_too(somnedge, simulated, tmp_path):
    models = "somnnet-pruned", NETWORKS / "odd.tflite"
    arguments = "--cpu", "cortex-m0plus", "--input", simulated / "night01.csv", "--limit", 60, "--json"
    result = json.loads(somnedge("emulate", *models, *arguments).stdout)
    assert result["agree"]
    assert [each["inferences"] for each in result["models"]] == [50, 3]
    np.save(tmp_path / "tensors.npy", np.zeros((2, 88), np.int8))
    assert "agree" in somnedge("emulate", "somnnet", "--cpu", "portable", "--input", "tensors.npy").stdout


def test_emulate_exits_1_when_the_chip_disagrees(simulated, monkeypatch):
    run = emulation.run_harness
    monkeypatch.setattr(emulation, "run_harness", lambda *arguments: run(*arguments) * np.array([1, 0], np.uint8))
    arguments = ["emulate", "somnnet", "--cpu", "cortex-m4", "--input", str(simulated / "night01.csv"), "--limit", "30"]
    result = CliRunner().invoke(app, arguments)
    assert (result.exit_code, result.stdout.splitlines()[-1]) == (1, "They disagree.")


def test_bench_gives_the_fixed_top_level_keys_and_layers_that_add_up(somnedge):
    counts = json.loads(somnedge("bench", "complexity", "somnnet", "--json").stdout)
    assert {"parameters", "multiplications", "additions", "energy_uj"} <= counts.keys()
    device = json.loads(somnedge("bench", "device", "somnnet", "--cpu", "cortex-m4", "--json").stdout)
    assert {"instructions", "cycles", "flash_bytes", "ram_bytes", "energy_uj"} <= device.keys()
    assert device["per_second"]["cycles"] > device["cycles"]
    assert 0 < device["cycles"] - sum(layer["cycles"] for layer in device["layers"]) < 100
    assert device["paper_energy_uj"] == counts["energy_uj"]


@pytest.mark.parametrize(
    ("command", "words"),
    [
        ("score missing.csv --out out", "missing.csv: there is no such file"),
        ("score empty --out out", "empty: the file is empty"),
        ("score noise --out out", "noise: this is not a text file"),
        ("score night.csv --out noise", "noise: this is a file"),
        ("score night.csv --out out --model nope", "somnnet-binary"),
        ("score night.csv --out out --model bare.tflite", "how to prepare its input"),
        ("export noise --out out", "noise: this is not a .tflite"),
        ("export . --out out", "bundle.json: there is no such file"),
        ("export somnnet --out out --name 1x", "not a C identifier"),
        ("export somnnet --out out --backend onnx", "Choose from tflm, c"),
        ("export somnnet --out out --cpu z80", "cortex-m4"),
        ("export somnnet --out out --optimize fast", "Choose from speed, size"),
        ("export somnnet --out out --stream 8", "streaming is set when a bundle is trained"),
        ("export bare.tflite --out out --stream 88", "holds 88 samples"),
        ("train somnstream --data . --out out --protocol paper", "for somnnet alone"),
        ("export somnnet --out .", "model.h: somnedge did not write this file"),
        ("emulate somnnet --cpu cortex-m4 --input night.csv", "too little valid signal"),
        ("evaluate somnnet --data . --json", "not a data set that somnedge knows"),
        ("bench device somnnet --cpu portable --json", "Choose from cortex-m0plus"),
        ("bench device missing.elf --cpu cortex-m4", "missing.elf: there is no such file"),
        ("train resnet --data . --out out", "Choose from somnnet"),
        ("train somnnet --data . --out out --config night.csv", "night.csv: this is not TOML or JSON"),
        ("train somnnet --data missing --out out", "missing: there is no such folder"),
        ("data simulate eeg --out out", "Choose from spo2"),
    ],
)
def test_bad_input_exits_2_with_one_line_and_writes_nothing(command, words, tmp_path, monkeypatch, capfd):
    files = {
        "empty": b"",
        "noise": bytes(range(256)),
        "night.csv": b"time_s,spo2\n0,97\n1,97\n",
        "model.h": b"/* Mine. */",
        "bare.tflite": (SHIPPED / "somnnet" / "model.tflite").read_bytes(),
    }
    for name, content in files.items():
        (tmp_path / name).write_bytes(content)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "argv", ["somnedge", *command.split()])
    with pytest.raises(SystemExit) as ended:
        main()
    printed = capfd.readouterr()
    assert (ended.value.code, printed.out, len(printed.err.splitlines())) == (2, "", 1)
    assert words in printed.err
    assert {path.name: path.read_bytes() for path in tmp_path.iterdir()} == files


def test_without_tensorflow_only_train_stops_and_it_names_the_cure(simulated, tmp_path):
    script = "import sys; sys.modules['tensorflow'] = None; from somnedge.cli.main import main; main()"

    def run(*arguments):
        command = [sys.executable, "-c", script, *map(str, arguments)]
        return subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=False)

    assert run("evaluate", "somnnet", "--data", simulated).returncode == 0
    refused = run("train", "somnnet", "--data", simulated, "--out", "out")
    assert (refused.returncode, list(tmp_path.iterdir())) == (2, [])
    assert "[train]" in refused.stderr


def test_emulate_saves_random_inputs_with_their_outputs_and_takes_them_back(somnedge, tmp_path):
    somnedge("emulate", "somnnet", "--cpu", "cortex-m4", "--random", 3, "--out", "first")
    somnedge("emulate", "somnnet", "--cpu", "rv32imc", "--input", "first/inputs.npy", "--out", "second")
    first, second = (np.load(tmp_path / folder / "outputs.npy") for folder in ("first", "second"))
    assert len(first) == 3
    np.testing.assert_array_equal(first, second)
