"""A record has the lowest format version that holds it, and old content is written as it was."""

import dataclasses
import json
import math
import shutil
from pathlib import Path

import h5py
import pytest

import ddlab
from ddlab import Library
from ddlab._value import Seconds, Value
from ddlab.errors import StorageError
from ddlab.geometry.recipe import Recipe
from ddlab.store import entries, kinds
from ddlab.store.grid import points_of
from ddlab.store.hdf5 import tree
from ddlab.store.record import source_of
from support.library import file_of, flat

HERE = Path(__file__).parent


@dataclasses.dataclass(frozen=True, eq=False)
class Grown(Value):
    """Stands for a class of version 1 that has gained fields."""

    old: float
    ramp: Seconds = dataclasses.field(default=0.0, metadata={"format": 2})
    loops: tuple = dataclasses.field(default_factory=tuple, metadata={"format": 2})


@dataclasses.dataclass(frozen=True, eq=False)
class New(Value):
    pass


@pytest.fixture
def _with_both_classes(monkeypatch):
    for cls, version in ((Grown, 1), (New, 2)):
        monkeypatch.setitem(kinds.KINDS, cls.__name__, cls)
        monkeypatch.setitem(kinds._NAMES, cls, cls.__name__)
        monkeypatch.setitem(kinds._SINCE, cls, version)


def test_whatever_the_first_release_did_not_know_is_marked_as_later():
    def first_fields(cls):
        return [name for name in kinds.stored_fields(cls) if name not in kinds.later_fields(cls)]

    found = {kind: first_fields(cls) for kind, cls in kinds.KINDS_BY_VERSION[1].items()}
    assert found == json.loads((HERE / "version1_fields.json").read_text("utf-8")), (
        'A new kind belongs to _VERSION_2, and a new field needs metadata={"format": 2}.'
    )
    for cls in kinds.KINDS.values():
        for version, default in kinds.later_fields(cls).values():
            assert 1 < version <= kinds.NEWEST_VERSION
            assert default is not dataclasses.MISSING


def test_old_content_is_encoded_as_the_first_release_stored_it(tmp_path):
    for record in Library(shutil.copytree(HERE / "version1", tmp_path / "copy")):
        source, encoder = source_of(record), kinds.Encoder()
        stored = source.entry.read()
        for part, value in source.contents.items():
            assert tree.digest(encoder.encode(value)) == tree.digest(stored[part]), record
        assert encoder.stamp() == {}


def test_a_grid_of_the_first_release_is_still_recognised():
    (point,) = points_of([math.pi], [1e-7], "grid", None, None, (), {})
    assert point.draft()[1] == "b243b70dfba8d708a6298de19dffa9d2"


@pytest.mark.usefixtures("_with_both_classes")
@pytest.mark.parametrize(
    ("value", "keys", "version"),
    [
        (Grown(1.0), {"old"}, 1),
        (Grown(1.0, ramp=1e-9), {"old", "ramp", "ramp_units"}, 2),
        (Grown(1.0, loops=(3,)), {"old", "loops"}, 2),
        (New(), set(), 2),
    ],
)
def test_a_record_is_stamped_only_if_it_needs_to_be(tmp_path, value, keys, version):
    assert kinds.Encoder().encode(value).keys() == keys | {"ddlab_kind"}
    pulse = dataclasses.replace(flat(1e6), recipe=Recipe("own", (("deep", (value,)),)))
    library = Library(tmp_path / "pulses")
    record = library.add(pulse, name="p")
    with h5py.File(file_of(library, record)) as file:
        assert file.attrs["format_version"] == 1
        assert file["records"][record.id].attrs.get("format_version", 1) == version
    assert Library(library.pack(tmp_path / "pack.h5"))["p"].pulse.recipe["deep"] == (value,)


def test_an_endless_repeat_has_a_mark_that_the_first_release_does_not_know():
    sequence, encoder = ddlab.Sequence([flat(1e6)], repeat=2), kinds.Encoder()
    assert "format_version" not in kinds.Encoder().encode(sequence)
    object.__setattr__(sequence, "repeat", math.inf)
    assert encoder.encode(sequence)["format_version"] == encoder.version == 2


def test_an_endless_sequence_is_listed_with_the_duration_of_one_pass(tmp_path):
    sequence = ddlab.Sequence([flat(1e6)], repeat=2)
    object.__setattr__(sequence, "repeat", math.inf)
    assert Library(tmp_path).add(sequence, name="s").duration == flat(1e6).duration


def test_a_record_of_a_later_version_is_listed_and_copied_but_not_loaded(tmp_path, monkeypatch):
    library = Library(tmp_path / "pulses")
    library.add(flat(1e6), name="known")
    with monkeypatch.context() as patch:
        patch.setattr(entries.Encoder, "stamp", lambda _: {"format_version": 3})
        library.add(flat(2e6), name="later")
    merged = Library(tmp_path / "merged")
    merged.merge(library.pack(tmp_path / "pack.h5"))
    assert [record.name for record in merged.find()] == ["known", "later"]
    assert merged["known"].pulse == flat(1e6)
    with pytest.raises(StorageError, match=r"version 3 from a newer release.*Upgrade ddlab"):
        merged["later"]
