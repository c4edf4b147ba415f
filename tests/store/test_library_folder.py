"""A library whose folder goes away, or lies too deep for Windows."""

import errno
import os
import pickle
import shutil
from pathlib import Path
from types import SimpleNamespace

import pytest

from ddlab import Library
from ddlab.errors import DdlabWarning, StorageError
from ddlab.files import atomic
from ddlab.store.hdf5 import archive
from support.library import file_of, flat

WRITES = {
    "add": lambda library, record, other: library.add(flat(2e6), name="x90"),
    "reuse": lambda library, record, other: library.add(flat(1e6), name="x90", reuse=True),
    "log": lambda library, record, other: library.log_deployment(record, instrument="awg"),
    "log by name": lambda library, record, other: library.log_deployment("x90", instrument="awg"),
    "merge": lambda library, record, other: library.merge(other),
    "build": lambda library, record, other: library.build(angles=[1], durations=[1e-7], name="g"),
}


@pytest.mark.parametrize("leaves_a_mount_point", [False, True])
@pytest.mark.parametrize("knows_it_by", ["adding", "opening", "reading", "pickle"])
def test_no_write_starts_a_second_library(tmp_path, knows_it_by, leaves_a_mount_point):
    path, other = tmp_path / "drive" / "pulses", Library(tmp_path / "other")
    other.add(flat(3e6), name="y90")
    adder, reader = Library(path), Library(path)
    record = adder.add(flat(1e6), name="x90")
    assert len(reader) == 1
    library = {"opening": Library(path), "reading": reader}.get(knows_it_by, adder)
    path.parent.rename(tmp_path / "away")
    if leaves_a_mount_point:
        path.mkdir(parents=True)
    if knows_it_by == "pickle":
        library = pickle.loads(pickle.dumps(library))
    len(library)  # a look at the empty place must not make it the library
    before = set(tmp_path.rglob("*"))
    for write in WRITES.values():
        with pytest.raises(StorageError, match=r"is gone.*reconnect"):
            write(library, record, other)
    with pytest.raises(StorageError, match="is gone"):
        Library(path).log_deployment(record, instrument="awg")
    assert set(tmp_path.rglob("*")) == before
    shutil.copytree(tmp_path / "away", path.parent, dirs_exist_ok=True)  # with another identity
    assert library.add(flat(2e6), name="x90").revision == 2


def test_a_library_that_was_emptied_or_is_opened_anew_takes_records(tmp_path):
    library = Library(tmp_path / "pulses")
    file_of(library, library.add(flat(1e6), name="x")).unlink()
    assert library.add(flat(2e6), name="x").revision == 1
    shutil.rmtree(library.path)
    assert Library(library.path).add(flat(3e6), name="x").revision == 1


@pytest.fixture
def max_path(monkeypatch):
    """Call it to have files of 260 characters or more reported missing, as Windows does."""

    def limited(function):
        def call(*arguments):
            if any(len(str(argument)) >= 260 for argument in arguments):
                raise FileNotFoundError(errno.ENOENT, "The system cannot find the path specified")
            return function(*arguments)

        return call

    def start():
        monkeypatch.setattr(atomic, "sys", SimpleNamespace(platform="win32"))
        monkeypatch.setattr(Path, "replace", limited(Path.replace))
        monkeypatch.setattr(archive, "open_for_reading", limited(archive.open_for_reading))
        monkeypatch.setattr(os.path, "lexists", lambda path: len(os.fspath(path)) < 260)

    return start


def of_length(folder, length):
    return Library(folder / ("p" * (length - len(str(folder)) - 1)))


def test_a_path_too_long_for_windows_is_named_as_the_cause(tmp_path, max_path):
    max_path()
    fits, deeper, deepest = (of_length(tmp_path, length) for length in (189, 190, 202))
    fits.log_deployment(fits.add(flat(1e6), name="x"), instrument="awg")
    record = deeper.add(flat(1e6), name="x")
    with pytest.raises(StorageError, match=r"needs 260 characters.*shorter path"):
        deeper.log_deployment(record, instrument="awg")
    with pytest.raises(StorageError, match=r"needs 260 characters.*shorter path"):
        deepest.add(flat(1e6), name="x")
    assert list(deepest.path.iterdir()) == []


def test_records_that_windows_cannot_reach_are_not_dropped_silently(tmp_path, max_path):
    library = of_length(tmp_path, 210)
    library.add(flat(1e6), name="x")
    max_path()
    with pytest.raises(StorageError, match="too long"):
        library["x"]
    (problem,) = library.verify()
    assert "too long" in problem.message
    (library.path / ".ddlab-index-1").unlink()
    with pytest.warns(DdlabWarning, match="too long"):
        assert len(Library(library.path)) == 0


def test_a_name_too_long_for_any_system_is_a_storage_error(tmp_path):
    with pytest.raises(StorageError, match="shorter path"):
        Library(tmp_path / ("p" * 300)).add(flat(1e6), name="x")
    library = Library(tmp_path / "pulses")
    library.add(flat(1e6), name="x")
    with pytest.raises(StorageError, match="shorter path"):
        library.pack(tmp_path / f"{'p' * 300}.h5")
