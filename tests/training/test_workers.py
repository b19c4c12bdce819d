"""Training under TF_CONFIG. The workers are processes of this machine, on loopback."""

import json
import multiprocessing
import os
import re
import socket
import sys
from contextlib import ExitStack

import numpy as np
import pytest

from somnedge.benchmarks.accuracy.variants import train_variants
from somnedge.common.errors import InputError
from somnedge.models.bundle import read_bundle
from somnedge.training.engine.cluster import Cluster, read_cluster

TWO = ["a:1", "b:2"]
EPOCHS = 2
PATIENCE_S = 600  # Only so that a hang ends.


def config(cluster, kind="worker", index=0):
    return json.dumps({"cluster": cluster, "task": {"type": kind, "index": index}})


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("", None),
        ("{ }", None),
        (config({"worker": ["a:1"]}), None),
        (config({"worker": TWO}, index="1"), Cluster(("a:1", "b:2"), 1)),
        (config({"worker": TWO, "chief": ["[::1]:3"]}), Cluster(("[::1]:3", "a:1", "b:2"), 1)),
    ],
)
def test_the_chief_comes_first_and_one_worker_is_no_cluster(text, expected, monkeypatch):
    monkeypatch.setenv("TF_CONFIG", text)
    assert read_cluster() == expected


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("{'cluster': 1}", "Invalid JSON"),
        ("[]", "should be an object"),
        (json.dumps({"cluster": {"worker": TWO}}), "task: Field required"),
        (config({"worker": TWO, "ps": ["c:3"]}), "cluster.ps: Input should be 'chief' or 'worker'"),
        (config({"worker": TWO}, index=2), "worker 2, counting from 0, and the cluster has 2"),
        (config({"worker": TWO}, "chief"), "the cluster has 0"),
        (config({"chief": TWO}, "chief"), "2 chiefs"),
        (config({"worker": ["a", "b:2"]}), "'a' is not a host with a port"),
        (config({"worker": ["a:70000", "b:2"]}), "not a host with a port"),
        (config({"worker": ["a:1", "a:1"]}), "'a:1' twice"),
    ],
)
def test_a_bad_cluster_is_named(text, cause, monkeypatch):
    monkeypatch.setenv("TF_CONFIG", text)
    with pytest.raises(InputError, match=re.escape(cause)):
        read_cluster()


def test_a_benchmark_refuses_several_workers(tmp_path, monkeypatch):
    monkeypatch.setenv("TF_CONFIG", config({"worker": TWO}))
    with pytest.raises(InputError, match="cannot run on several workers"):
        next(train_variants("somnnet", None, {}, {"dense": {}}, tmp_path, print))


def worker(folder, tf_config, arguments, dies_in_epoch):
    """The command, in a folder of its own, noting the nights that each epoch draws from."""
    os.chdir(folder)
    os.environ.update(TF_CONFIG=tf_config, no_grpc_proxy="127.0.0.1")
    log = os.open("log", os.O_WRONLY | os.O_CREAT | os.O_TRUNC)
    os.dup2(log, 1), os.dup2(log, 2)

    from somnedge.cli.main import main
    from somnedge.training.engine import workers
    from somnedge.training.recipes.spo2 import trainer

    def noted(*seeds, rng=workers.rng):
        if len(seeds) == 2:
            print(f"epoch {seeds[1]}", flush=True)
            if seeds[1] == dies_in_epoch:
                os.kill(os.getpid(), 9)
        return rng(*seeds)

    def windows(nights, *rest, made=trainer.Windows, **options):
        if options:
            print("nights", *(night.recording.name for night in nights), flush=True)
        return made(nights, *rest, **options)

    workers.rng, trainer.Windows, sys.argv = noted, windows, ["somnedge", *arguments]
    main()


def run_two(folders, arguments, dies_in_epoch=None):
    context = multiprocessing.get_context("forkserver")  # So that TensorFlow is imported once for all.
    context.set_forkserver_preload(["tf_keras", "larq", "tensorflow_model_optimization", "sklearn.ensemble"])
    with ExitStack() as stack:
        ports = [stack.enter_context(socket.create_server(("127.0.0.1", 0))).getsockname()[1] for _ in folders]
    cluster = {"worker": [f"127.0.0.1:{port}" for port in ports]}
    processes = [
        context.Process(target=worker, args=(folder, config(cluster, index=n), arguments, dies_in_epoch if n else None))
        for n, folder in enumerate(folders)
    ]
    for process in processes:
        process.start()
    for process in processes:
        process.join(PATIENCE_S)
        process.kill()
    return [process.exitcode for process in processes], [(folder / "log").read_text() for folder in folders]


@pytest.mark.skipif(sys.platform != "linux", reason="forks after importing TensorFlow")
def test_two_workers_prune_and_binarize_and_go_on_after_one_is_killed(simulated, tmp_path, monkeypatch):
    monkeypatch.setenv("TF_USE_LEGACY_KERAS", "1")
    settings = {"folds": 1, "epochs": EPOCHS, "windows_per_epoch": 512, "calibration_windows": 32}
    (tmp_path / "small.json").write_text(
        json.dumps(settings | {"prune": 0.5, "binarize": True, "keep_float": ["conv3"]})
    )
    arguments = ["train", "somnnet", "--data", str(simulated), "--config", "../small.json", "--out", "bundle"]
    chief, other = folders = [tmp_path / "chief", tmp_path / "other"]
    chief.mkdir(), other.mkdir()

    statuses, logs = run_two(folders, arguments, dies_in_epoch=EPOCHS - 1)
    assert statuses == [2, -9], logs
    assert "another worker has stopped" in logs[0] and "Traceback" not in logs[0]
    assert not (chief / "bundle").exists()

    statuses, logs = run_two(folders, arguments)
    assert statuses == [0, 0], logs
    assert [re.findall(r"^epoch (\d)", log, re.MULTILINE) for log in logs] == [[str(EPOCHS - 1)]] * 2
    ours, theirs = (set(re.search(r"^nights (.+)", log, re.MULTILINE)[1].split()) for log in logs)
    assert ours and theirs and not ours & theirs
    left = [sorted(path.name for path in folder.iterdir()) for folder in folders]
    assert left == [["bundle", "bundle-held-out", "log"], ["log"]]
    bundle = read_bundle(chief / "bundle")
    assert np.mean(bundle.weights["conv3/kernel"] == 0) == pytest.approx(0.5, abs=0.001)
    assert set(np.unique(bundle.weights["conv2/kernel"])) == {-1, 1}
    assert bundle.manifest.training["workers"] == 2
    assert bundle.manifest.figures["minute"]["model"]["auroc"]["value"] > 0.8
