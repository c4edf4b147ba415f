import errno
import os
import time
from pathlib import Path

import pytest

from ddlab.errors import StorageError
from ddlab.files.atomic import write_aside, write_bytes


@pytest.fixture
def old_file(tmp_path):
    path = tmp_path / "out.csv"
    path.write_bytes(b"old")
    return path


def test_the_old_contents_stay_until_the_new_are_complete(old_file):
    with write_aside(old_file) as aside:
        aside.write_bytes(b"new")
        assert old_file.read_bytes() == b"old"
    assert old_file.read_bytes() == b"new"
    assert list(old_file.parent.iterdir()) == [old_file]


def test_an_interruption_leaves_nothing_behind(old_file):
    with pytest.raises(KeyboardInterrupt), write_aside(old_file):
        raise KeyboardInterrupt
    assert old_file.read_bytes() == b"old"
    assert list(old_file.parent.iterdir()) == [old_file]


def test_a_disk_that_fills_at_the_flush_is_reported(old_file, monkeypatch):
    def full(descriptor):
        raise OSError(errno.ENOSPC, "full")

    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(StorageError, match=r"out\.csv: No space left.*Free some space"):
        write_bytes(old_file, b"new")
    assert old_file.read_bytes() == b"old"
    assert list(old_file.parent.iterdir()) == [old_file]


def test_a_missing_folder_is_named(tmp_path):
    with pytest.raises(StorageError, match=r"typo.*Check that its folder exists"):
        write_bytes(tmp_path / "typo" / "out.csv", b"")


@pytest.mark.skipif(os.name == "nt", reason="Windows cannot flush a folder")
def test_the_file_is_flushed_before_the_rename_and_the_folder_after(old_file, monkeypatch):
    flushed = []
    monkeypatch.setattr(
        os, "fsync", lambda fd: flushed.append((os.fstat(fd).st_ino, old_file.read_bytes()))
    )
    write_bytes(old_file, b"new")
    assert flushed == [(old_file.stat().st_ino, b"old"), (old_file.parent.stat().st_ino, b"new")]


def hold(monkeypatch, owner, step, seconds):
    """Refuse `step` as Windows does while a virus scanner has the file. Returns the waits."""
    waits, original = [], getattr(owner, step)

    def held(*arguments):
        if sum(waits) < seconds:
            raise PermissionError(errno.EACCES, "used by another process")
        return original(*arguments)

    monkeypatch.setattr(time, "sleep", waits.append)
    monkeypatch.setattr(owner, step, held)
    return waits


@pytest.mark.parametrize("step", ["replace", "open"])
def test_a_file_that_is_held_for_an_instant_is_waited_for(old_file, monkeypatch, step):
    with write_aside(old_file) as aside:
        aside.write_bytes(b"new")
        hold(monkeypatch, Path, step, seconds=0.5)
    monkeypatch.undo()
    assert old_file.read_bytes() == b"new"
    assert list(old_file.parent.iterdir()) == [old_file]


def test_a_file_that_stays_held_is_given_up_within_a_second(old_file, monkeypatch):
    waits = hold(monkeypatch, Path, "replace", seconds=60)
    with pytest.raises(StorageError, match="another program has the file open"):
        write_bytes(old_file, b"new")
    assert sum(waits) < 1
    assert old_file.read_bytes() == b"old"
    assert list(old_file.parent.iterdir()) == [old_file]
