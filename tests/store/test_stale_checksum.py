"""Files that any HDF5 reads, and those of the first release that none did.

That release wrote each folder of `stale_checksum`, under the h5py that the folder is named after:
a flat 1 MHz pulse as x90, a 25 MHz gate of 10 ns as its second revision, and one deployment.
"""

import errno
import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest
from click.testing import CliRunner

from ddlab import Library
from ddlab.cli.library import library as command
from ddlab.errors import StorageError
from ddlab.store.hdf5 import tree
from support.library import contents, file_of, flat, gate, rot, truncate


@pytest.fixture(params=["h5py-3.11.0", "h5py-3.14.0"])
def old(request, tmp_path):
    source = Path(__file__).with_name("stale_checksum") / request.param
    return Library(shutil.copytree(source, tmp_path / "old"))


def assert_whole(library):
    first, second = library
    assert first.pulse == flat(1e6)
    assert library["x90"] == second == library.find(tag="q1")[0]
    assert second.gate.volts == pytest.approx(np.full((1, 12), 25e6 / 4e8), abs=1 / 8191)
    (deployment,) = library.deployments(guid="run")
    assert (deployment.record_id, deployment.settings) == (second.id, {"repeats": 4})
    assert library.verify() == []


def count_plain_files(folder):
    files = list(folder.rglob("*.h5"))
    for path in files:
        with h5py.File(path) as file:
            assert file.attrs["format"] == b"ddlab library"
        assert path.read_bytes()[11] == 0  # not marked as open for writing
    return len(files)


def test_new_files_open_in_plain_hdf5(tmp_path):
    library = Library(tmp_path / "pulses")
    library.log_deployment(library.add(gate(), name="x90"), instrument="awg")
    library.pack(tmp_path / "all.h5")
    assert count_plain_files(tmp_path) == 3


def test_an_affected_library_opens_whole_and_its_copies_are_valid(old, tmp_path):
    before = contents(old.path)
    assert len(before) == 3
    for path in before:
        with pytest.raises(OSError, match="checksum"):
            h5py.File(path)
    assert_whole(old)
    merged = Library(tmp_path / "copies" / "merged")
    merged.merge(old)
    assert_whole(merged)
    assert_whole(Library(old.pack(tmp_path / "copies" / "all.h5")))
    assert count_plain_files(tmp_path / "copies") == 4
    assert old.merge(merged) == []
    assert before.items() <= contents(old.path).items()
    assert old.add(flat(2e6), name="x90").revision == 3


def test_it_opens_where_nothing_can_be_written(old, monkeypatch):
    def read_only(*_, **__):
        raise OSError(errno.EROFS, "read-only")

    before, open_file = contents(old.path), Path.open
    with monkeypatch.context() as patch:  # permissions would not stop root
        patch.setattr(Path, "touch", read_only)
        patch.setattr(Path, "open", lambda p, m: (open_file if m == "rb" else read_only)(p, m))
        assert_whole(old)
    assert contents(old.path) == before


def test_the_commands_read_it(old):
    def run(name, *arguments):
        return CliRunner().invoke(command, [name, str(old.path), *arguments]).output

    assert run("verify") == "All sound: 2 records and 1 deployment.\n"
    assert "to awg.ch1 in run run" in run("show", "x90")


def test_real_damage_to_it_is_still_found(old):
    record = old["x90"]
    path = file_of(old, record)
    sound = path.read_bytes()
    for damage, cause in [(truncate, "truncated"), (lambda p: rot(p, record.gate.codes), "match")]:
        damage(path)
        assert [problem.path for problem in old.verify()] == [path]
        with pytest.raises(StorageError, match=f"damaged.*{cause}"):
            old["x90"]
        path.write_bytes(sound)


def test_no_other_change_to_the_superblock_passes(old, tmp_path):
    sound = file_of(old, old["x90"]).read_bytes()
    for place in range(48):
        data = bytearray(sound)
        data[place] ^= 2
        (tmp_path / "flipped.h5").write_bytes(data)
        with pytest.raises(StorageError, match="damaged"):
            Library(tmp_path / "flipped.h5")


def spoil_the_superblock(monkeypatch):
    write = Path.write_bytes
    monkeypatch.setattr(Path, "write_bytes", lambda p, d: write(p, d[:44] + bytes(4) + d[48:]))


def spoil_a_value(monkeypatch):
    write = tree._write_attribute
    monkeypatch.setattr(
        tree, "_write_attribute", lambda o, k, v: write(o, k, "other" if k == b"name" else v)
    )


@pytest.mark.parametrize("spoil", [spoil_the_superblock, spoil_a_value])
def test_a_write_that_does_not_read_back_is_an_error(tmp_path, monkeypatch, spoil):
    library = Library(tmp_path / "pulses")
    record = library.add(flat(1e6), name="x90")
    writes = [
        lambda: library.add(flat(2e6), name="x90"),
        lambda: library.log_deployment(record, instrument="awg"),
        lambda: Library(tmp_path / "merged").merge(library),
    ]
    if spoil is spoil_a_value:
        writes.append(lambda: library.pack(tmp_path / "all.h5"))
    before = contents(tmp_path)
    spoil(monkeypatch)
    for write in writes:
        with pytest.raises(StorageError, match="does not read back"):
            write()
    assert contents(tmp_path) == before
