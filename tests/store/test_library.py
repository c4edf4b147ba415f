import os
import pickle
import re
import shutil
import subprocess
import sys
import time
from contextlib import closing
from dataclasses import dataclass, replace
from datetime import UTC, date, datetime, timedelta

import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

import ddlab
from ddlab import Library, Sequence, couplings, lines, noise
from ddlab.errors import InputError, InputTypeError, LimitError, RecordNotFoundError, StorageError
from ddlab.packing import packer
from ddlab.sequences.items import Wait
from ddlab.store import entries
from ddlab.store.hdf5 import archive
from ddlab.store.record import source_of
from support.library import SLOW_NOISE, TARGET, contents, file_of, flat, gate, pulse, truncate

PINK = noise.OneOverF(amplitude=1e4, f_low=1.0, f_high=1e7)


@pytest.fixture
def library(tmp_path):
    return Library(tmp_path / "pulses")


def test_a_gate_comes_back_whole(library):
    before = datetime.now(UTC)
    added = library.add(gate(), name="x90", noise=[SLOW_NOISE, PINK], tags=["a", "b"], notes="hi")
    record = Library(library.path)["x90"]
    assert record == added
    assert record.gate == record.item == gate()
    assert record.gate is not gate()
    assert record.gate.codes.tobytes() == gate().codes.tobytes()
    assert not record.gate.codes.flags.writeable
    assert (record.pulse, record.target, record.sequence) == (pulse(), TARGET, None)
    assert record.predictions == (ddlab.predict(gate(), SLOW_NOISE), ddlab.predict(gate(), PINK))
    assert record.infidelity == max(p.infidelity for p in record.predictions)
    assert (record.kind, record.order, record.instrument) == ("gate", 2, "awg.ch1")
    assert (record.tags, record.notes, record.revision) == (("a", "b"), "hi", 1)
    assert record.ddlab_version == ddlab.__version__
    assert before <= record.created <= datetime.now(UTC) + timedelta(milliseconds=1)
    assert pickle.loads(pickle.dumps(library.find()[0])).gate == gate()


def test_a_design_needs_no_target(library):
    x, y = ddlab.curves.gerono(1.0).points(200)
    drawn = ddlab.Pulse.from_curve(ddlab.curves.from_points(x, y), duration=80e-9)
    library.add(drawn, name="drawn", noise=SLOW_NOISE)
    record = library["drawn"]
    assert record.pulse == drawn
    assert np.array_equal(record.pulse.recipe["x"], x)
    assert (record.gate, record.target, record.instrument, record.program) == (None,) * 4


def test_a_prediction_of_the_users_own_keeps_its_seed(library):
    mine = ddlab.predict(pulse(), SLOW_NOISE)
    mine = replace(mine, method="monte_carlo", seed=2**100 + 1, stderr=1e-30, trajectories=7)
    library.add(pulse(), name="x90", noise=PINK, predictions=mine)
    assert library["x90"].predictions == (ddlab.predict(pulse(), PINK), mine)


def test_a_gate_used_a_thousand_times_is_stored_once(library):
    # Equal gates that are different objects, in sequences of their own.
    copies = [pickle.loads(pickle.dumps(gate())) for _ in range(10)]
    nested = Sequence([Sequence([copy] * 100, repeat=n + 1) for n, copy in enumerate(copies)])
    path = file_of(library, library.add(nested, name="long"))
    assert path.read_bytes().count(gate().delivered.turns.tobytes()) == 1
    loaded = library["long"].sequence
    assert loaded == nested
    assert loaded.items[0].items[0] is loaded.items[9].items[99]


@pytest.mark.parametrize(
    "change",
    [
        {"coupling": couplings.IQ(rabi_per_volt=4e8, intermediate_frequency=37e6)},
        {"line": lines.Chain([TARGET.line, lines.HighPass(time_constant=20e-6)])},
    ],
    ids=["iq", "bias tee"],
)
def test_codes_that_packing_derives_are_kept(library, monkeypatch, change):
    target = replace(TARGET, **change)
    x90 = ddlab.compile(pulse(), target)
    sequence = Sequence([x90, Wait(20e-9), x90])
    program = packer.pack(sequence, target)
    library.add(sequence, name="pair")
    monkeypatch.setattr(entries, "pack", None)
    assert library["pair"].program == program


@pytest.mark.slow
def test_a_loaded_record_deploys_without_packing(library, monkeypatch):
    from ddlab_drivers import MockAWG, QubitDrive

    line = lines.HighPass(time_constant=20e-6)
    with (
        closing(MockAWG("library_awg")) as awg,
        closing(
            QubitDrive("library_q", awg=awg, channels=1, coupling=TARGET.coupling, line=line)
        ) as drive,
    ):
        x90 = ddlab.compile(pulse(), drive.target())
        items = {"gate": x90, "sequence": Sequence([x90, Wait(20e-9)], repeat=3)}
        uploaded = [drive.deploy(item) for item in items.values()]
        for name, item in items.items():
            library.add(item, name=name)
        monkeypatch.setattr("ddlab_drivers.drives.deployment.preparing.pack_on", None)
        assert [drive.deploy(library[name]) for name in items] == uploaded


def test_names_are_revised_and_ids_go_by_prefix(library):
    first, second = (library.add(flat(rabi), name="x") for rabi in (1e6, 2e6))
    assert library["x"].pulse == flat(2e6)
    assert library[first.id[:8]].pulse == library[first.id.upper()].pulse == flat(1e6)
    assert [(r.id, r.revision) for r in library] == [(first.id, 1), (second.id, 2)]
    assert (len(library), library["x"].revision) == (2, 2)
    assert "x" in library
    assert first in library
    assert "y" not in library
    with pytest.raises(RecordNotFoundError, match="at least 4 digits"):
        library[first.id[:2]]


def test_an_ambiguous_prefix_is_refused_and_a_name_beats_an_id(library, monkeypatch):
    identity = entries._identity
    for digit in "01":
        with monkeypatch.context() as patch:
            patch.setattr(entries, "_identity", lambda d=digit: identity() | {"id": "a" * 23 + d})
            library.add(flat(1e6), name="x90")
    with pytest.raises(RecordNotFoundError, match="2 ids start with 'aaaa'"):
        library["aaaa"]
    with pytest.raises(KeyError, match="Did you mean 'x90'"):
        library["X90"]
    assert library.add(flat(2e6), name="aaaa") == library["aaaa"]


TEXT = st.text(st.characters(exclude_categories=["Cs"], exclude_characters="\0"), max_size=30)


@given(name=TEXT.filter(str.strip), notes=TEXT)
@example(name="../../x", notes="")
@example(name="C:\\CON", notes="n" * 100_000)
@example(name="π/2 é ", notes=" \r\n")
@example(name="é" * 1000, notes="")
def test_any_text_stays_text(tmp_path_factory, name, notes):
    top = tmp_path_factory.mktemp("text")
    Library(top / "a" / "b").add(flat(1e6), name=name, tags=name, notes=notes)
    record = Library(top / "a" / "b")[name]
    assert (record.name, record.tags, record.notes) == (name, (name,), notes)
    assert (repr(record) + repr(Library(top / "a" / "b").find())).isascii()
    for path in contents(top):
        assert re.fullmatch(
            r"a/b/([0-9a-f_]+\.h5|\.ddlab-index-1)", path.relative_to(top).as_posix()
        )


def test_an_accent_is_found_however_it_was_typed(library):
    library.add(flat(1e6), name="e\u0301cho")
    assert library["\u00e9cho"].name == "e\u0301cho"


@dataclass(frozen=True, eq=False)
class HomeMadeLine(lines.Ideal):
    pass


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        ({"item": [1, 2]}, InputTypeError, "a Pulse, Gate or Sequence"),
        ({"name": " "}, InputError, "name must not be blank"),
        ({"name": 90}, InputTypeError, "name must be text"),
        ({"name": "x" * 1001}, LimitError, "limit is 1,000"),
        ({"name": "a\0"}, InputError, "not a character"),
        ({"notes": "\udc80"}, InputError, "not a character"),
        ({"tags": [1]}, InputTypeError, "tags must be text"),
        ({"tags": map(str, range(101))}, LimitError, "up to 100 tags"),
        ({"noise": 2e-6}, InputTypeError, "noise must be a model"),
        ({"predictions": [0.99]}, InputTypeError, "ddlab.predict"),
        ({"program": 1}, InputTypeError, "program must be"),
    ],
)
def test_bad_arguments_write_nothing(library, arguments, error, message):
    with pytest.raises(error, match=message):
        library.add(**{"item": flat(1e6), "name": "x"} | arguments)
    assert not library.path.exists()


def test_a_class_that_no_later_release_could_read_is_refused(library):
    own = replace(gate(), target=replace(TARGET, line=HomeMadeLine()))
    with pytest.raises(InputTypeError, match=r"HomeMadeLine.*lines\.Tabulated"):
        library.add(own, name="x")


def test_reading_creates_nothing(tmp_path):
    missing = Library(tmp_path / "typo")
    assert (len(missing), list(missing), missing.deployments(), len(Library(tmp_path))) == (
        (0, [], [], 0)
    )
    with pytest.raises(RecordNotFoundError, match="does not exist"):
        missing["x90"]
    for read in (missing.verify, lambda: missing.pack(tmp_path / "p.h5")):
        with pytest.raises(StorageError, match="no library at"):
            read()
    with pytest.raises(StorageError, match="no library at"):
        Library(tmp_path / "new").merge(missing)
    assert list(tmp_path.iterdir()) == []


def test_the_working_directory_may_change(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    library = Library("pulses")
    library.add(flat(1e6), name="x")
    monkeypatch.chdir(library.path)
    assert len(library) == 1


def test_reuse_returns_only_what_the_same_call_made(library):
    call = {"name": "x", "noise": SLOW_NOISE, "tags": "t", "reuse": True}
    first = library.add(gate(), **call | {"reuse": False})
    assert library.add(pickle.loads(pickle.dumps(gate())), **call) == first
    assert Library(library.path).add(gate(), **call).predictions == first.predictions
    assert len(library) == 1
    renamed = replace(gate(), target=replace(TARGET, awg=replace(TARGET.awg, name="awg.ch2")))
    changes = [{"name": "y"}, {"noise": None}, {"tags": "u"}, {"notes": "n"}, {"reuse": False}]
    for _ in range(2):
        library.add(renamed, **call)
    for change in changes:
        library.add(gate(), **call | change)
    assert len(library) == 7


@pytest.mark.parametrize("lose", [os.remove, truncate])
def test_reuse_never_points_at_a_lost_file(library, lose):
    first = library.add(flat(1e6), name="x", reuse=True)
    lose(file_of(library, first))
    second = library.add(flat(1e6), name="x", reuse=True)
    assert second.id != first.id
    assert source_of(second).entry.is_intact()


def test_adding_and_logging_look_at_no_other_file(library, monkeypatch):
    library.add(flat(1e6), name="x", reuse=True)
    monkeypatch.setattr(os, "scandir", None)
    monkeypatch.setattr(archive, "_opened", None)
    records = [library.add(flat(2e6), name="x", reuse=reuse) for reuse in (False, True)]
    assert library.log_deployment(records[1], instrument="awg").record_id == records[0].id


def test_deployments_are_found_by_record_and_by_run(library):
    x, y = (library.add(flat(1e6), name=name) for name in "xy")
    settings = {"angle": np.float64(0.1), "repeats": np.int64(3), "on": True, "axis": None}
    logged = [
        library.log_deployment(x, instrument="awg.ch1", guid="run-1", settings=settings),
        library.log_deployment("y", instrument="awg.ch1", guid="run-1"),
        library.log_deployment(x.id, instrument="awg.ch2"),
    ]
    reopened = Library(library.path)
    assert reopened.deployments() == logged
    assert reopened.deployments(x) == logged[::2]
    assert [reopened[d.record_id] for d in reopened.deployments(guid="run-1")] == [x, y]
    assert reopened.deployments(y, guid="run-2") == []
    assert reopened.deployments()[0].settings == settings
    assert len(reopened) == 2


def test_a_deployment_must_be_small_and_of_this_library(library, tmp_path):
    record = library.add(flat(1e6), name="x")
    with pytest.raises(LimitError, match="limit is 10,000"):
        library.log_deployment(record, instrument="awg", settings={"codes": np.zeros(9999)})
    with pytest.raises(InputTypeError, match="not a Pulse"):
        library.log_deployment(record, instrument="awg", settings={"pulse": flat(1e6)})
    with pytest.raises(RecordNotFoundError):
        Library(tmp_path / "other").log_deployment(record, instrument="awg")


@pytest.fixture(scope="module")
def stocked(tmp_path_factory):
    library = Library(tmp_path_factory.mktemp("stocked"))
    rated = {e: replace(ddlab.predict(pulse(), SLOW_NOISE), infidelity=e) for e in (1e-20, 1e-4)}
    library.add(gate(), name="x90", tags=["cal", "q1"], predictions=rated.values())
    library.add(gate(np.pi, 1, 40e-9), name="x180", tags="cal", predictions=rated[1e-20])
    library.add(pulse(), name="x90", notes="<b>After</b> the cooldown")
    library.add(Sequence([gate(), gate()]), name="pair")
    return library


@pytest.mark.parametrize(
    ("conditions", "expected"),
    [
        ({"name": "x90"}, [0, 2]),
        ({"name": "x9"}, []),
        ({"name": "x90", "latest": True}, [2]),
        ({"kind": "gate", "latest": True}, [1]),
        ({"text": "COOL"}, [2]),
        ({"tag": "cal"}, [0, 1]),
        ({"tag": ["q1", "cal"]}, [0]),
        ({"angle": 1.5707963}, [0, 2]),
        ({"angle": (2, None)}, [1]),
        ({"order": 1}, [1]),
        ({"duration": 50e-9}, [0, 2]),
        ({"duration": (60e-9, 1e-6)}, [3]),
        ({"instrument": "awg"}, [0, 1, 3]),
        ({"instrument": "awg.ch"}, []),
        ({"min_fidelity": 0.999}, [0, 1]),
        ({"min_fidelity": 0.99999}, [1]),
        ({"max_infidelity": 1e-19}, [1]),
        ({"max_infidelity": 1e-21}, []),
        ({"since": "2020-01-01", "until": date.max}, [0, 1, 2, 3]),
        ({"until": "2020-01-01T10:00"}, []),
    ],
)
def test_find(stocked, conditions, expected):
    everything = stocked.find()
    assert stocked.find(**conditions) == [everything[n] for n in expected]


def test_a_design_is_known_by_the_angle_that_was_asked_for(library):
    one_sided = ddlab.design(np.pi / 2, order=1, duration=40e-9, min_rabi=0)
    assert one_sided.angle == pytest.approx(2.5 * np.pi)
    record = library.add(one_sided, name="x90")
    assert record.angle == np.pi / 2
    for angle in (np.pi / 2, one_sided.angle, (1, 2)):
        assert library.find(angle=angle) == [record]
    assert library.find(angle=-np.pi / 2) == []


@pytest.mark.skipif(not hasattr(time, "tzset"), reason="needs to set the time zone")
@pytest.mark.parametrize("zone", ["EAST-14", "WEST+12"])
def test_a_date_is_a_whole_local_day(stocked, monkeypatch, zone):
    record = stocked.find()[1]
    try:
        with monkeypatch.context() as patch:
            patch.setenv("TZ", zone)
            time.tzset()
            day = record.created.astimezone().date()
            assert record in stocked.find(since=day, until=str(day))
            assert record not in stocked.find(since=day + timedelta(1))
            assert record not in stocked.find(until=day - timedelta(1))
    finally:
        time.tzset()
    assert stocked.find(since=record.created, until=record.created) == [record]


@pytest.mark.parametrize(
    "conditions",
    [{"since": "01/02/2025"}, {"angle": (2, 1)}, {"min_fidelity": 99.9}, {"kind": "gates"}],
)
def test_a_condition_that_makes_no_sense_is_named(stocked, conditions):
    with pytest.raises(InputError, match=next(iter(conditions))):
        stocked.find(**conditions)


def test_the_table_and_the_notebook_view(stocked, tmp_path):
    table = stocked.table()
    assert table["revision"].tolist() == [1, 1, 2, 1]
    assert table["infidelity"][1] == 1e-20
    assert table["order"].isna().tolist() == [False, False, False, True]
    assert table["created"][0] == stocked.find()[0].created
    assert Library(tmp_path).table().columns.tolist() == table.columns.tolist()
    assert stocked._repr_html_().count("<tr>") == 5
    assert "&lt;b&gt;After" in stocked["x90"]._repr_html_()
    assert repr(stocked.find("x180")).splitlines()[1].split()[1:4] == ["x180", "1", "gate"]


def test_a_query_opens_no_record_and_loads_no_physics(stocked):
    code = (
        "import sys, h5py, ddlab; h5py.File = None;"
        "print(len(ddlab.Library(sys.argv[1]).find(tag='cal')), 'scipy' in sys.modules)"
    )
    output = subprocess.check_output([sys.executable, "-c", code, stocked.path], text=True)
    assert output.split() == ["2", "False"]


@pytest.mark.parametrize(
    "spoil",
    [
        os.remove,
        truncate,
        lambda index: index.write_bytes(index.read_bytes().replace(b"x180", b"x181")),
        lambda index: index.write_bytes(bytes(range(256))),
        lambda index: (index.unlink(), index.mkdir()),
    ],
)
def test_the_index_is_only_a_cache(stocked, tmp_path, spoil):
    copy = shutil.copytree(stocked.path, tmp_path / "copy")
    spoil(copy / ".ddlab-index-1")
    assert Library(copy).find() == Library(copy).find() == stocked.find()


def test_files_that_come_and_go_are_noticed(stocked, library):
    mine = library.add(flat(1e6), name="mine")
    assert len(library) == 1
    shutil.copy(file_of(stocked, stocked["x180"]), library.path / "from a colleague.h5")
    file_of(library, mine).unlink()
    assert [record.name for record in library] == ["x180"]
