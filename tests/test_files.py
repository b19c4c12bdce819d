import errno
import os
from pathlib import Path

import pytest

from somnedge.common.errors import InputError
from somnedge.common.files import LEDGER, write_outputs


def contents(folder):
    return {path.name: path.read_text() for path in folder.iterdir() if path.name != LEDGER}


def test_our_earlier_files_are_replaced_and_the_stale_ones_removed(tmp_path):
    (tmp_path / "notes.txt").write_text("mine")
    write_outputs(tmp_path, "one", {"a": "1", "b": "1"})
    write_outputs(tmp_path, "two", {"z": "1"})
    write_outputs(tmp_path, "one", {"a": "2", "c": "2"})
    assert contents(tmp_path) == {"notes.txt": "mine", "a": "2", "c": "2", "z": "1"}


def test_a_foreign_file_stops_the_whole_write(tmp_path):
    (tmp_path / "b").write_text("mine")
    with pytest.raises(InputError, match="did not write this file"):
        write_outputs(tmp_path, "one", {"a": "1", "b": "1"})
    assert contents(tmp_path) == {"b": "mine"}


def test_a_file_that_the_user_edited_is_neither_replaced_nor_removed(tmp_path):
    write_outputs(tmp_path, "one", {"a": "1"})
    (tmp_path / "a").write_text("edited")
    with pytest.raises(InputError, match="changed since"):
        write_outputs(tmp_path, "one", {"a": "2"})
    write_outputs(tmp_path, "one", {"b": "2"})
    assert contents(tmp_path) == {"a": "edited", "b": "2"}


def test_one_owner_cannot_take_anothers_file(tmp_path):
    write_outputs(tmp_path, "one", {"a": "1"})
    with pytest.raises(InputError, match="belongs to one"):
        write_outputs(tmp_path, "two", {"a": "2"})


def test_a_ledger_cannot_reach_outside_its_folder(tmp_path):
    write_outputs(tmp_path, "one", {"a": "1"})
    (tmp_path / "inner").mkdir()
    (tmp_path / "inner" / LEDGER).write_text((tmp_path / LEDGER).read_text().replace('"a"', '"../a"'))
    write_outputs(tmp_path / "inner", "one", {"b": "2"})
    assert (tmp_path / "a").exists()


def test_a_full_disk_leaves_earlier_outputs_whole_and_makes_no_folder(tmp_path, monkeypatch):
    write_outputs(tmp_path, "one", {"a": "1", "b": "1"})
    calls = []

    def fill_up(descriptor):
        calls.append(descriptor)
        if len(calls) > 1:
            raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(os, "fsync", fill_up)
    for folder in (tmp_path, tmp_path / "new" / "deeper"):
        with pytest.raises(InputError, match="No space left"):
            write_outputs(folder, "one", {"a": "2", "b": "2"})
    assert contents(tmp_path) == {"a": "1", "b": "1"}


def test_a_write_that_was_cut_between_two_files_can_be_repeated(tmp_path, monkeypatch):
    write_outputs(tmp_path, "one", {"a": "1", "b": "1"})
    move = Path.replace

    def die_at_b(source, target):
        if target.name == "b":
            raise KeyboardInterrupt
        return move(source, target)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(Path, "replace", die_at_b)
        write_outputs(tmp_path, "one", {"a": "2", "b": "2"})
    write_outputs(tmp_path, "one", {"a": "3", "b": "3"})
    assert contents(tmp_path) == {"a": "3", "b": "3"}
