"""Damaged and foreign files, and packing and merging in their presence."""

import shutil

import h5py
import numpy as np
import pytest

from ddlab import Library
from ddlab.errors import DdlabWarning, InputError, StorageError
from ddlab.store.hdf5 import archive, tree
from ddlab.store.record import source_of
from support.library import contents, file_of, flat, gate, rot, truncate


@pytest.fixture
def library(tmp_path):
    library = Library(tmp_path / "pulses")
    library.add(flat(1e6), name="first")
    library.log_deployment(library.add(gate(), name="x90"), instrument="awg", guid="run")
    library.add(flat(2e6), name="last")
    return library


def edited(change):
    def edit(path):
        with h5py.File(path, "r+") as file:
            change(*file["records"].values())

    return edit


DAMAGE = {
    "truncated": truncate,
    "empty": lambda path: path.write_bytes(b""),
    "zeroed": lambda path: path.write_bytes(bytes(path.stat().st_size)),
    "rotten": lambda path: rot(path, gate().codes),
    "rotten volts": lambda path: rot(path, gate().volts),
    "edited code": edited(lambda record: record["item/codes"].__setitem__((0, 5), 7)),
    "edited notes": edited(lambda record: record.attrs.create("notes", "by hand")),
    "edited tags": edited(lambda record: record.attrs.create("tags", np.bytes_("a, b"))),
    "added array": edited(lambda record: record.attrs.create("mine", [1j, 2j])),
    "lost attribute": edited(lambda record: record.attrs.pop("angle")),
}
QUICK = {"truncated", "rotten", "edited tags"}


@pytest.mark.parametrize(
    "damage",
    [
        pytest.param(DAMAGE[key], id=key, marks=[pytest.mark.slow] * (key not in QUICK))
        for key in DAMAGE
    ],
)
def test_damage_is_found_and_the_rest_stays_readable(library, damage, tmp_path):
    assert library.verify() == []
    record = library["x90"]
    backup = library.pack(tmp_path / "backup.h5")
    damage(path := file_of(library, record))
    assert [problem.path for problem in library.verify()] == [path]
    with pytest.warns(DdlabWarning, match=f"{path.name}.*damaged") as caught:
        assert [r.pulse for r in Library(library.path)] == [flat(1e6), flat(2e6)]
    assert caught[0].filename == __file__
    for key in ("x90", record.id[:8]):
        with pytest.raises(StorageError, match="damaged"):
            library[key]
    with pytest.warns(DdlabWarning, match="left out"):
        assert len(Library(library.pack(tmp_path / "rest.h5"))) == 2
    with pytest.raises(StorageError, match="holds 1 record"):
        library.pack(backup)
    assert library.merge(backup) == [record]
    assert library.verify() == []
    assert library["x90"].gate == gate()


def test_a_damaged_revision_is_never_replaced_by_an_older_one(library):
    old, new = library["x90"], library.add(flat(3e6), name="x90")
    truncate(file_of(library, new))
    with pytest.raises(StorageError, match=f"newest 'x90' is unreadable.*{old.id}"):
        library["x90"]
    newest = library.add(flat(4e6), name="x90")
    with pytest.warns(DdlabWarning, match="damaged"):
        assert library["x90"] == newest


@pytest.mark.parametrize("stride", [199, pytest.param(37, marks=pytest.mark.slow)])
def test_no_flipped_bit_changes_what_is_read(tmp_path, stride):
    library = Library(tmp_path / "pulses")
    record = library.add(flat(1e6), name="x", notes="a note")
    sound = file_of(library, record).read_bytes()
    caught = 0
    for place in range(0, len(sound), stride):
        data = bytearray(sound)
        data[place] ^= 1 << place % 8
        (tmp_path / "flipped.h5").write_bytes(data)
        try:
            loaded = Library(tmp_path / "flipped.h5")
            if not loaded.verify():
                assert (loaded["x"], loaded["x"].pulse) == (record, flat(1e6))
                continue
        except StorageError:
            pass
        caught += 1
    assert caught > 0.8 * len(sound) / stride  # the rest fell in unused space


def test_a_deleted_record_that_was_deployed_is_missed(library):
    file_of(library, library["x90"]).unlink()
    (problem,) = library.verify()
    assert "'x90') was deployed but its file is missing" in problem.message


def test_a_damaged_deployment_spares_the_others(library):
    (path,) = (library.path / "deployments").glob("*.h5")
    kept = library.log_deployment("last", instrument="awg")
    truncate(path)
    with pytest.warns(DdlabWarning, match="damaged"):
        assert library.deployments() == [kept]
    assert [problem.path for problem in library.verify()] == [path]


def test_a_file_that_is_removed_during_a_listing_is_no_damage(library, monkeypatch):
    read_headers, path = archive.read_headers, file_of(library, library["last"])

    def remove_and_read(file):
        path.unlink(missing_ok=True)
        return read_headers(file)

    monkeypatch.setattr(archive, "read_headers", remove_and_read)
    assert library.verify() == []


def test_foreign_files_are_passed_over(library):
    expected, original = library.find(), file_of(library, library["x90"])
    for name in (".DS_Store", "Thumbs.db", "notes.txt", f"._{original.name}", ".0a1b.partial"):
        (library.path / name).write_bytes(b"\0\1junk")
    (library.path / "old.h5").mkdir()
    with h5py.File(library.path / "measurement.h5", "w") as file:
        file["data"] = np.arange(3)
        file.attrs["format"] = np.arange(3)
    for suffix in (" (conflicted copy 2025-03-14)", ".sync-conflict-20250314", " - Copy"):
        shutil.copy(original, original.with_stem(original.stem + suffix))
    library.pack(library.path / "backup.h5")
    assert list(library) == expected
    assert len(library.deployments()) == 1
    assert library.verify() == []
    rot(original, gate().codes)
    assert library["x90"].gate == gate()
    assert [problem.path for problem in library.verify()] == [original]


def test_a_newer_format_is_refused(library, tmp_path):
    packed = library.pack(tmp_path / "new.h5")
    for path in (packed, file_of(library, library["x90"])):
        with h5py.File(path, "r+") as file:
            file.attrs["format_version"] = 2
    for read in (lambda: Library(packed), lambda: library["x90"]):
        with pytest.raises(StorageError, match=r"format version 2.*Upgrade ddlab"):
            read()
    with pytest.warns(DdlabWarning, match="Upgrade ddlab"):
        assert len(library) == 2


@pytest.mark.parametrize("novelty", [{"ddlab_kind": "line.coax"}, {"length": 2.0}])
def test_a_kind_or_field_of_a_later_release_is_refused_but_travels(library, tmp_path, novelty):
    entry = source_of(library["x90"]).entry.read()
    del entry["sha256"]
    entry["item"]["target"]["line"] |= novelty
    archive.write_one(tmp_path / "later.h5", "records", archive.seal(entry))
    merged = Library(tmp_path / "merged")
    merged.merge(tmp_path / "later.h5")
    assert tree.digest(source_of(merged.find()[0]).entry.read()) == tree.digest(archive.seal(entry))
    with pytest.raises(StorageError, match=r"from a newer release\. Upgrade"):
        merged["x90"]


def test_a_pack_is_a_library(library, tmp_path):
    packed = Library(library.pack(tmp_path / "all.h5"))
    assert list(packed) == list(library)
    assert packed["x90"].gate == gate()
    assert packed.deployments(guid="run") == library.deployments()
    assert packed.verify() == []
    before = contents(tmp_path)
    with pytest.raises(StorageError, match="never changes"):
        packed.add(flat(1e6), name="x")
    assert contents(tmp_path) == before
    some = Library(packed.pack(tmp_path / "some.h5", records=["first", packed["last"]]))
    assert ([record.name for record in some], some.deployments()) == (["first", "last"], [])


def test_damage_to_one_record_of_a_pack_spares_the_others(library, tmp_path):
    rot(path := library.pack(tmp_path / "all.h5"), gate().codes)
    (problem,) = Library(path).verify()
    assert library["x90"].id in problem.message
    with pytest.warns(DdlabWarning, match="damaged"):
        assert [r.name for r in Library(tmp_path / "saved").merge(path)] == ["first", "last"]


def test_packing_overwrites_nothing_that_would_be_lost(library, tmp_path):
    backup = library.pack(tmp_path / "backup.h5")
    library.add(flat(3e6), name="more")
    assert len(Library(library.pack(backup))) == 4
    (tmp_path / "data.h5").write_bytes(b"measured")
    before = contents(tmp_path)
    with pytest.raises(StorageError, match="would not"):
        library.pack(backup, records="first")
    with pytest.raises(StorageError, match="not a sound pack"):
        library.pack(tmp_path / "data.h5")
    with pytest.raises(InputError, match=r"ends in \.h5"):
        library.pack(tmp_path / "backup")
    assert contents(tmp_path) == before


def test_merging_interleaves_revisions_and_is_idempotent(library, tmp_path):
    laptop = Library(tmp_path / "laptop")
    theirs = laptop.add(flat(5e6), name="x90")
    ours = library.add(flat(6e6), name="x90")
    assert [record.revision for record in library.merge(laptop)] == [2]
    assert library.find("x90")[1:] == [theirs, ours]
    assert len(laptop.merge(library.pack(tmp_path / "all.h5"))) == 4
    assert (list(laptop), laptop.deployments()) == (list(library), library.deployments())
    assert laptop.merge(library) == library.merge(library) == []


def test_what_is_not_a_pack_is_named(library, tmp_path):
    (tmp_path / "table.csv").write_text("time,rabi\n")
    h5py.File(tmp_path / "other.h5", "w").close()
    truncate(library.pack(tmp_path / "cut.h5"))
    for name, message in [
        ("table.csv", "not an HDF5 file"),
        ("other.h5", "not a ddlab library"),
        ("cut.h5", "truncated"),
        ("absent.h5", "no packed library"),
    ]:
        with pytest.raises(StorageError, match=message):
            Library(tmp_path / name)
