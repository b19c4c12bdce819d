import json

import pytest
from support.look_alikes import contec, edf, night, nsrr, saved, signal, table, wellue

from somnedge.common.errors import InputError
from somnedge.common.outputs import write_outputs
from somnedge.recordings.datasets.layouts import read_dataset
from somnedge.recordings.folders import files_of, find_recordings, labels_beside
from somnedge.recordings.recording import Event

TABLE = table("time,SpO2", lambda at, _, value: f"{at},{value}", night())
STUDY = [signal("SpO2", night())]
APNEA = nsrr(("Respiratory|Respiratory", "Central apnea|Central Apnea", 45, 12))
HYPNOGRAM = nsrr(("Stages|Stages", "REM sleep|5", 0, 240))


def folder_of(folder, files):
    for name, content in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        saved(folder, content, name)
    return folder


def test_recordings_are_found_whatever_their_names_and_nothing_else_is(tmp_path):
    recordings = {
        "a.csv": TABLE,
        "events.csv": TABLE,
        "deep/er/a.txt": TABLE,
        "20250303235800": wellue([96] * 9),
        "b.SpO2": contec([96] * 9),
        "c.study": edf(STUDY),
        "d.hea": "d 1 1\nsignals.dat 16 1/% 16 0 0 0 0 SpO2\n",
        "damaged.edf": b"\1\2\0\3",
        "empty.csv": "",
        "other.csv": "a,b\n1,2\n",
    }
    others = {
        "signals.dat": b"0\0" * 9,
        "d.arousal": b"\0\4\0\0",
        "c-Hypnogram.edf": edf([], starts=[0], record_s=0),
        "c-nsrr.xml": APNEA,
        "a_events.csv": "onset_s,duration_s,lowest_spo2\n1,2,90\n",
        "recordings.csv": "recording,person,events\n",
        "sub-1_channels.tsv": "name\ttype\nSpO2\tMISC\n",
        "README.txt": "Each file has time, SpO2 and pulse.\nWe recorded\n12\nnights.\n",
        "photo.png": b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR",
        "._a.csv": TABLE,
        "~$a.xlsx": "lock",
        ".git/a.csv": TABLE,
    }
    folder_of(tmp_path, recordings | others)
    write_outputs(tmp_path / "out", "score", dict.fromkeys(("probabilities.csv", "cohort.csv"), "time_s,apnea\n"))
    assert find_recordings(tmp_path).recordings == sorted(tmp_path / name for name in recordings)
    assert files_of(tmp_path / "d.hea") == [tmp_path / "d.hea", tmp_path / "signals.dat"]


def test_labels_are_found_by_the_recordings_name(tmp_path):
    names = ["a-nsrr.xml", "a.annot", "a2.annot", "sub-1_task-sleep_events.tsv"]
    folder_of(tmp_path, dict.fromkeys(names, "x"))
    assert labels_beside(tmp_path / "a.edf") == [tmp_path / "a-nsrr.xml", tmp_path / "a.annot"]
    assert labels_beside(tmp_path / "sub-1_task-sleep_eeg.edf") == [tmp_path / names[3]]


def studies(folder, rows):
    files = {
        "recordings.csv": f"recording,person,events,stages,channel,Rate\n{rows}\n",
        "a.edf": edf([*STUDY, signal("SaO2", night() - 5)]),
        "b.edf": edf(STUDY, starts=range(240), notes=[(100, 20, "Hypopnea")]),
        "c.csv": "spo2\n" + "96\n" * 120,
        "apnea.xml": APNEA,
        "stages.xml": HYPNOGRAM,
    }
    return folder_of(folder, files)


def test_each_night_of_a_data_set_has_its_own_options_and_kind_of_labels(tmp_path):
    rows = "a.edf,1,apnea.xml,stages.xml,SaO2\nb.edf,2\nc.csv,3,stages.xml,,,0.5"
    dataset = read_dataset(studies(tmp_path, rows))
    a, b, c = [night.load() for night in dataset.nights]
    assert (a.labels.events, a.stages, a.spo2.values[0]) == ((Event(45, 12, "apnea"),), ("R",) * 8, 89)
    assert b.labels.events == (Event(100, 20, "hypopnea"),)
    assert (c.seconds, c.labels.events) == (240, ())
    assert dataset.notes[-1].startswith("c: Its labels hold no apnea")


@pytest.mark.parametrize(
    ("rows", "cause"),
    [
        ("a.edf,1,apnea.xml", r"--channel 1\. In recordings\.csv, that is the column channel"),
        ("a.edf,1,,,SpO2", "line 2: events is empty"),
        ("b.edf,1,stages.xml", "none of its files of events scores apneas"),
        ("b.edf,1,,apnea.xml", "holds no sleep stages"),
        ("c.csv,1,apnea.xml,,,-1", "line 2: under rate, -1 is not a sampling rate"),
    ],
)
def test_faults_in_a_data_set_of_studies_are_named(tmp_path, rows, cause):
    with pytest.raises(InputError, match=cause):
        read_dataset(studies(tmp_path, rows))


def test_inspect_shows_the_start_gaps_repairs_and_labels(tmp_path, somnedge):
    values = [0 if 30 <= at < 35 else 96 for at in range(60)]
    header, *rows = table("Time,SpO2,\x1b[2J", lambda _, moment, value: f"{moment},{value}", values, 4).splitlines(True)
    folder_of(tmp_path, {"a.csv": header + "".join(rows[::-1]), "a.xml": APNEA})
    found = json.loads(somnedge("inspect", "a.csv", "--labels", "a.xml", "--json").stdout)
    assert (found["format"], found["start_date"], found["start_time"]) == ("CSV", "2025-03-03", "23:58:00")
    assert (found["duration_s"], found["valid_s"], found["gaps"]) == (240, 220, [{"start_s": 120, "end_s": 140}])
    assert (found["repairs"], found["events"], found["problem"]) == (["Rows were newest first"], {"apnea": 1}, None)
    assert found["channels"][1] == {"number": 2, "label": "SpO2", "rate_hz": 0.25, "unit": "", "used_as": "spo2"}
    shown = somnedge("inspect", "a.csv").stdout
    assert "20 s, from 0:02:00 after the start" in shown
    assert "\x1b" not in shown


def test_inspect_lists_the_channels_of_a_file_whose_spo2_it_cannot_tell(tmp_path, somnedge):
    shown = somnedge("inspect", studies(tmp_path, "") / "a.edf").stdout
    assert "could each be SpO2" in shown
    assert "0:04:00" in shown
    assert "no such file" in somnedge("inspect", "missing.edf", "--json", status=2).stderr
