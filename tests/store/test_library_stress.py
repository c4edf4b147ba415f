"""Kills, crowds, a full disk and a read-only folder, each for real in other processes."""

import json
import subprocess
import sys
import tempfile
from pathlib import Path

import h5py
import pytest

from ddlab import Library
from support import library_stress
from support.library import contents, flat, gate

posix_only = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX limits and users")


def run(trial, folder, number=0):
    command = [sys.executable, library_stress.__file__, trial, str(folder), str(number)]
    result = subprocess.run(command, capture_output=True, text=True, timeout=600, check=False)
    assert (result.returncode, result.stderr) == (0, "")
    return json.loads(result.stdout)


def assert_none_lost(folder, acknowledged):
    stored = {record.id: record.pulse for record in Library(folder)}  # damage would warn
    for record_id, rabi in acknowledged:
        assert stored[record_id] == flat(rabi)
    return stored


@pytest.mark.parametrize("kills", [10, pytest.param(200, marks=pytest.mark.slow)])
def test_killed_writers_lose_no_acknowledged_record(tmp_path, kills):
    acknowledged = run("kills", tmp_path, kills)
    assert len(acknowledged) >= 2 * kills
    stored = assert_none_lost(tmp_path, acknowledged)
    assert len(stored) <= len(acknowledged) + kills
    if kills == 200:
        assert list(tmp_path.glob(".*.partial")), "no kill fell within a write"


def test_four_writers_and_a_reader_lose_nothing(tmp_path):
    result = run("crowd", tmp_path / "new", 15)
    assert len(assert_none_lost(tmp_path / "new", result["acknowledged"])) == 60
    assert len({record_id for record_id, _ in result["acknowledged"]}) == 60
    assert result["seen"], "the reader never ran beside the writers"


@posix_only
@pytest.mark.parametrize("room", [500, pytest.param(30_000, marks=pytest.mark.slow)])
def test_a_full_disk_leaves_the_library_intact(tmp_path, room):
    Library(tmp_path).add(gate(), name="kept")
    before = contents(tmp_path)
    errors = run("full", tmp_path, room)
    assert errors.keys() == {"add", "pack", "merge"} | ({"log"} if room == 500 else set())
    assert all("Nothing was changed. Free some space" in error for error in errors.values())
    after = contents(tmp_path)
    assert before == {path: after[path] for path in after if path.parent.name != "deployments"}


@posix_only
def test_a_read_only_folder_can_be_read_and_refuses_writes():
    with tempfile.TemporaryDirectory() as name:  # others may not enter pytest's own folders
        folder = Path(name)
        Library(folder).add(flat(1e6), name="kept")
        (folder / ".ddlab-index-1").unlink()
        before = contents(folder)
        for path in before:
            path.chmod(0o444)
        folder.chmod(0o555)
        errors = run("read_only", folder)
        assert errors.keys() == {"add", "log", "pack", "merge"}
        assert all("read-only" in error for error in errors.values())
        assert contents(folder) == before


def test_no_handle_stays_open(tmp_path):

    before = h5py.h5f.get_obj_count(types=h5py.h5f.OBJ_FILE | h5py.h5f.OBJ_GROUP)
    library = Library(tmp_path)
    library.add(gate(), name="x90")
    packed = Library(library.pack(tmp_path / "pack.h5"))
    assert packed["x90"].gate == library["x90"].gate
    assert h5py.h5f.get_obj_count(types=h5py.h5f.OBJ_FILE | h5py.h5f.OBJ_GROUP) == before
