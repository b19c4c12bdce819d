"""The manual: every command in it parses, the cheap ones run, and its examples and tables are current."""

import json
import re
import runpy
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import typer
from support.look_alikes import edf, signal
from typer.testing import CliRunner

from somnedge.cli.main import app
from somnedge.common.files import checksum
from somnedge.common.outputs import check_writable
from somnedge.models.catalog import load_bundle
from somnedge.models.names import SHIPPED, shipped_names
from somnedge.recordings.reader import read_recording

ROOT = Path(__file__).resolve().parents[2]
TABLES = runpy.run_path(ROOT / "tools" / "copy_tables.py")
COMMANDS = dict(runpy.run_path(ROOT / "tools" / "command_options.py")["commands"]())
PAGES = {path.relative_to(ROOT).as_posix(): path.read_text("utf-8") for path in TABLES["pages"]()}
FENCED = re.compile(r"^ *```(\w*)\n(.*?)^ *```", re.MULTILINE | re.DOTALL)

# The rest train, download, need a board, or take minutes. Other tests run those with small settings.
CHEAP = {"models", "inspect", "score", "evaluate", "export", "emulate", "build"}
CHEAP |= {"data list", "data simulate", "bench complexity", "bench device"}
# Added to a command, where the last of an option wins.
SHORTER = {"score": "--jobs 1", "emulate": "--limit 110", "data simulate": "--nights 2 --hours 0.2"}
# Options that need what a test has not got, or that never end.
DEAR = {"--weights", "--serve", "--tflm-library", "--firmware"}


def blocks(page, language=""):
    return [code for kind, code in FENCED.findall(PAGES[page]) if kind == language]


def command_lines(page):
    """The words after `somnedge`, with what is optional put in."""
    lines = "".join(blocks(page) + blocks(page, "sh")).replace("\\\n", " ")
    found = re.findall(r"^ *(?:\w+=\S+ )*(?:\S*/)?somnedge ([^|&>\n]*)", lines, re.MULTILINE)
    return [shlex.split(re.sub(r"[][]", "", line), comments=True) for line in found]


def named(words):
    name = next((name for name in (" ".join(words[:2]), words[0]) if name in COMMANDS), None)
    return name, words[len(name.split()) :] if name else words


def flags_of(command):
    return {"--help", *(flag for each in command.params for flag in (*each.opts, *each.secondary_opts))}


@pytest.mark.parametrize("page", PAGES)
def test_every_command_and_make_target_exists_as_written(page):
    own_flags = flags_of(typer.main.get_command(app))
    for words in command_lines(page):
        name, rest = named(words)
        assert name or words[0] in own_flags, words
        if name and "--help" not in rest:
            COMMANDS[name].make_context(name, rest)
    # In running text a command may be cut short, so only its name and options are checked.
    spans = [span.split() for span in re.findall(r"`([^`]+)`", FENCED.sub("", PAGES[page]))]
    for words in (words[1:] for words in spans if words[0] == "somnedge" and len(words) > 1):
        name, rest = named(words)
        is_group = any(each.startswith(" ".join(words) + " ") for each in COMMANDS)
        assert name or is_group or words[0].isupper() or words[0] in own_flags, words
        assert not name or {word for word in rest if word.startswith("--")} <= flags_of(COMMANDS[name]), words
    targets = set(re.findall(r"^([\w-]+):", (ROOT / "Makefile").read_text("utf-8"), re.MULTILINE))
    makes = [line.partition("#")[0].split() for line in "".join(blocks(page)).splitlines()] + spans
    assert {word for words in makes if words[:1] == ["make"] for word in words[1:] if word.isalpha()} <= targets


def test_the_page_on_commands_lists_them_all():
    listed = re.findall(r"^\| (`.+?) \|", PAGES["docs/commands.md"], re.MULTILINE)
    assert set(re.findall(r"`(.+?)`", " ".join(listed))) == set(COMMANDS)


def run(words):
    result = CliRunner().invoke(app, words, catch_exceptions=False)
    assert result.exit_code == 0, (words, result.output)
    return result.output


@pytest.fixture(scope="module")
def desk(tmp_path_factory):
    """The files that the manual takes its reader to have."""
    folder = tmp_path_factory.mktemp("desk")
    run(["data", "simulate", "spo2", "--out", str(folder / "nights"), "--nights", "1", "--hours", "0.1"])
    for name in ("night.csv", "study/first.csv", "more/second.csv"):
        (folder / name).parent.mkdir(exist_ok=True)
        shutil.copy(folder / "nights" / "night01.csv", folder / name)
    percent = np.nan_to_num(read_recording(folder / "night.csv").spo2.values).astype(int)
    (folder / "night.edf").write_bytes(edf([signal("SpO2", percent)]))
    (folder / "night-nsrr.xml").write_text("<PSGAnnotation><ScoredEvents/></PSGAnnotation>", "utf-8")
    shutil.copy(SHIPPED / "somnstream" / "model.tflite", folder / "my.tflite")
    return folder


def runnable(words):
    """With patterns expanded, or None if it is slow or reads something that is not here."""
    name, rest = named(words)
    if name not in CHEAP or DEAR & set(rest):
        return None
    rest = [each for word in rest for each in (map(str, sorted(Path().glob(word))) if "*" in word else [word])]
    given = COMMANDS[name].make_context(name, list(rest)).params
    read = [given[key] for key in given.keys() & {"file", "files", "model", "models", "source", "labels", "data"}]
    read = [str(each) for value in read if value for each in (value if isinstance(value, tuple | list) else [value])]
    if not all(each in shipped_names() or Path(each).exists() for each in read):
        return None
    return [*name.split(), *rest, *SHORTER.get(name, "").split()]


@pytest.mark.parametrize(
    ("page", "fewest"),
    [
        ("README.md", 1),
        ("docs/scoring.md", 2),
        ("docs/data.md", 2),
        ("docs/ppg.md", 5),
        ("docs/export.md", 5),
        ("docs/streaming.md", 1),
        ("docs/wearable.md", 4),
    ],
)
def test_a_reader_can_follow_the_page(page, fewest, desk, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(desk, tmp_path / "desk"))
    followed = 0
    for words in filter(None, map(runnable, command_lines(page))):
        run(words)
        followed += 1
    assert followed >= fewest
    for code in blocks(page, "python"):
        exec(code, {})


@pytest.mark.parametrize(("page", "commands"), [("docs/tutorials/night.md", 3), ("docs/tutorials/board.md", 2)])
def test_a_tutorial_shows_what_its_commands_print(page, commands, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    printed = "".join(run(words) for words in command_lines(page)[:commands])
    assert blocks(page, "text")[0] in printed


def test_the_tutorial_on_a_keras_model_prints_about_what_it_shows(tmp_path, monkeypatch):
    page = "docs/tutorials/model.md"
    monkeypatch.chdir(tmp_path)
    seeded = f"import tf_keras; tf_keras.utils.set_random_seed(0)\n{blocks(page, 'python')[0]}"
    subprocess.run([sys.executable, "-c", seeded], check=True)
    printed = "".join(run(words) for words in command_lines(page))
    totals, verdict = blocks(page, "text")
    number = r"(?<![A-Z\d])(\d[\d,.]*\d)"
    between, shown = re.split(number, totals)[::2], re.findall(number, totals)
    found = re.search(number.join(map(re.escape, between)), printed).groups()
    for ours, theirs in zip(found, shown, strict=True):
        assert float(ours.replace(",", "")) == pytest.approx(float(theirs.replace(",", "")), rel=0.25)
    assert verdict in printed


def test_the_c_example_compiles_against_an_export(tmp_path, host_gcc):
    run(["export", "somnstream", "--backend", "c", "--out", str(tmp_path)])
    include, body = blocks("docs/export.md", "c")[0].split("\n", 1)
    head = "void halt(void);\nuint32_t sketch(bool has_finger, int32_t spo2_in_hundredths) {"
    (tmp_path / "sketch.c").write_text(f"{include}\n{head}{body}return events;\n}}\n", "utf-8")
    subprocess.run(["gcc", "-Wall", "-Wextra", "-Werror", "-fsyntax-only", "sketch.c"], cwd=tmp_path, check=True)


def test_the_example_of_the_simplest_table_is_read(tmp_path):
    (example,) = (code for code in blocks("docs/data.md") if code.startswith("time_s,spo2"))
    (tmp_path / "night.csv").write_text(example, "utf-8")
    written = [float(line.split(",")[1] or "nan") for line in example.splitlines()[1:]]
    np.testing.assert_array_equal(read_recording(tmp_path / "night.csv").spo2.values, written)


@pytest.mark.parametrize("page", PAGES)
def test_quoted_tables_are_those_of_the_results(page):
    assert TABLES["with_tables"](PAGES[page]) == PAGES[page], "run `python tools/copy_tables.py`"


def test_a_table_replaces_its_old_copy_and_never_prose(tmp_path):
    (tmp_path / "results").mkdir()
    (tmp_path / "results" / "r.md").write_text("# R\n\n## A, b\n\n| new |\n\n## C\n\n| other |\n", "utf-8")
    mark = "<!-- results/r.md#a-b -->\n"
    page = f"Before\n{mark}| old |\n<!-- end -->\nAfter\n"
    assert TABLES["with_tables"](page, tmp_path) == f"Before\n{mark}\n| new |\n\n<!-- end -->\nAfter\n"
    for wrong, cause in ((f"{mark}Prose\n<!-- end -->", "only a table"), (page.replace("a-b", "d"), "from a-b, c")):
        with pytest.raises(ValueError, match=cause):
            TABLES["with_tables"](wrong, tmp_path)


def test_the_sheet_is_of_the_models_that_are_shipped():
    measured = json.loads((ROOT / "docs" / "results" / "sheet.json").read_bytes())["models"]
    shipped = {name: checksum(load_bundle(name).weights_file) for name in shipped_names()}
    assert {row["name"]: row["weights"] for row in measured} == shipped, "run `make sheet`"


def test_the_benchmarks_may_replace_every_recorded_result():
    results = ROOT / "docs" / "results"
    names = [path.name for path in results.glob("[!.]*.*")]
    assert "sheet.md" in names
    check_writable(results, names)  # Fails for a result that was edited or copied in, as `make bench` would.
