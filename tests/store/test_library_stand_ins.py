"""No record answers for another: not for a damaged revision, nor for a name that is not there."""

import warnings

import pytest

from ddlab import Library
from ddlab.cli.main import main
from ddlab.errors import DdlabWarning, RecordNotFoundError, StorageError
from ddlab.store import entries
from support.library import contents, file_of, flat, rot, truncate


@pytest.fixture(params=[truncate, lambda path: rot(path, flat(2e6).turns)], ids=["cut", "rotten"])
def damaged(request, tmp_path):
    """The newer of two x90s is damaged. The folder `stale` lacks it, and `sound.h5` has it."""
    library = Library(tmp_path / "pulses")
    old = library.add(flat(1e6), name="x90")
    Library(tmp_path / "stale").merge(library)
    new = library.add(flat(2e6), name="x90")
    library.add(flat(3e6), name="y90")
    library.pack(tmp_path / "sound.h5")
    request.param(file_of(library, new))
    return library, old, new


@pytest.mark.filterwarnings("ignore:.*left out")
def test_a_pack_never_gives_the_superseded_pulse(damaged, tmp_path):
    library, old, new = damaged
    path = tmp_path / "backup.h5"
    for records in (None, library.find("x90"), list(library)):
        with pytest.raises(StorageError, match=f"Nothing was packed.*newest 'x90'.*{new.id}"):
            library.pack(path, records=records)
    assert not path.exists()
    assert old not in library.find(latest=True)
    assert [r.name for r in Library(library.pack(path, records="y90"))] == ["y90"]
    assert Library(library.pack(path, records=[old.id, "y90"]))["x90"] == old
    library.add(flat(4e6), name="x90")
    assert Library(library.pack(path))["x90"].pulse == flat(4e6)


@pytest.mark.parametrize("folder", ["new", "stale"])
def test_a_merge_keeps_the_gap_visible_until_it_is_filled(damaged, tmp_path, folder):
    source, old, new = damaged
    for into in (Library(tmp_path / folder), Library(tmp_path / "copy of the copy")):
        with pytest.warns(DdlabWarning, match="left out"):
            into.merge(source)
        with pytest.raises(StorageError, match=f"newest 'x90' is unreadable.*place of.*{old.id}"):
            into["x90"]
        (problem,) = into.verify()
        assert new.id in problem.message
        source = into
    assert into.merge(tmp_path / "sound.h5") == [new]
    assert (into["x90"].pulse, into.verify(), len(into)) == (flat(2e6), [], 3)


@pytest.mark.parametrize("has", ["the same revision", "a newer one"])
def test_a_merge_leaves_no_gap_where_nothing_is_missing(damaged, tmp_path, has):
    into = Library(tmp_path / "into")
    if has == "a newer one":
        into.add(flat(2e6), name="x90")
    else:
        into.merge(tmp_path / "sound.h5")
    with warnings.catch_warnings(action="ignore"):
        into.merge(damaged[0])
    assert (into["x90"].pulse, into.verify()) == (flat(2e6), [])


@pytest.fixture
def numbered(tmp_path, monkeypatch):
    """Its x90 has an id that starts with 00381234."""
    library, identity = Library(tmp_path / "pulses"), entries._identity()
    with monkeypatch.context() as patch:
        patch.setattr(entries, "_identity", lambda: identity | {"id": "00381234" + "a" * 16})
        library.add(flat(1e6), name="x90")
    return library


@pytest.mark.parametrize("key", ["0038", "0038123"])
def test_a_few_digits_are_not_silently_an_id(numbered, key, capsys):
    assert key not in numbered
    with pytest.warns(DdlabWarning, match=f"No record has the name '{key}'.*x90") as caught:
        assert numbered[key].name == "x90"
    assert caught[0].filename == __file__
    with warnings.catch_warnings():
        warnings.simplefilter("always")
        assert main(["library", "show", str(numbered.path), key]) == 0
    assert f"No record has the name '{key}'" in capsys.readouterr().err


def test_among_numbered_names_a_number_is_only_a_name(numbered, tmp_path, capsys):
    numbered.add(flat(2e6), name="0037")
    before = contents(tmp_path)
    for look_up in (
        numbered.__getitem__,
        numbered.deployments,
        lambda key: numbered.log_deployment(key, instrument="awg"),
        lambda key: numbered.pack(tmp_path / "some.h5", records=key),
    ):
        with pytest.raises(RecordNotFoundError, match=r"'0038'.*at least 8 digits"):
            look_up("0038")
    assert main(["library", "export", str(numbered.path), "0038", str(tmp_path / "x.csv")]) != 0
    assert "at least 8 digits" in capsys.readouterr().err
    assert contents(tmp_path) == before
    assert numbered.add(flat(3e6), name="0038") == numbered["0038"]


def test_the_ids_that_ddlab_prints_are_always_found(numbered):
    numbered.add(flat(2e6), name="20250314")
    record = numbered["x90"]
    assert "id=00381234," in repr(record)
    for key in ("00381234", record.id):
        assert key in numbered
        assert numbered[key] == record
