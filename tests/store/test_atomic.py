import errno
import os

import pytest

from ddlab.errors import StorageError
from ddlab.store.atomic import write_aside, write_bytes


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
