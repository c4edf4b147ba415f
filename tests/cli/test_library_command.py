import csv
import io
import json
from dataclasses import replace

import numpy as np
import pytest

import ddlab
from ddlab import Library, Sequence, couplings
from ddlab.cli.main import main
from support.library import SLOW_NOISE, TARGET, file_of, flat, gate, pulse, truncate

FORMULA = "=1+1\x1b[2J"


@pytest.fixture(scope="module")
def library(tmp_path_factory):
    library = Library(tmp_path_factory.mktemp("cli") / "pulses")
    library.add(gate(), name="x90", noise=SLOW_NOISE)
    weaker = ddlab.compile(pulse(), replace(TARGET, coupling=couplings.Linear(rabi_per_volt=3.9e8)))
    record = library.add(weaker, name="x90", noise=SLOW_NOISE, tags="cal", notes="two\nlines")
    library.log_deployment(record, instrument="awg", guid="run-1", settings={"gain": np.nan})
    library.add(Sequence([gate(), gate()]), name="pair")
    library.add(flat(1e6), name=FORMULA)
    return library


@pytest.fixture
def run(library, capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def run(command, *arguments, path=library.path, status=0):
        assert main(["library", command, str(path), *arguments]) == status
        return capsys.readouterr()

    return run


def test_list(run, library):
    lines = run("list").out.splitlines()
    assert [line.split()[:3] for line in lines[1:3]] == [
        [record.id[:8], "x90", str(number)] for number, record in enumerate(library.find("x90"), 1)
    ]
    assert "=1+1\\x1b[2J" in lines[4]
    options = "--angle 90deg --duration 50ns --tag cal --instrument awg --json"
    (found,) = json.loads(run("list", *options.split()).out)
    assert (found["id"], found["infidelity"]) == (library["x90"].id, library["x90"].infidelity)
    assert run("list", "--order", "5").out == "No record matches.\n"


def test_a_listed_name_is_no_formula(run):
    rows = list(csv.DictReader(io.StringIO(run("list", "--csv").out)))
    assert [row["name"] for row in rows] == ["x90", "x90", "pair", f"'{FORMULA}"]
    assert (float(rows[0]["duration_s"]), rows[1]["notes"]) == (gate().duration, "two\nlines")


def test_show(run, library):
    shown = run("show", "x90").out
    assert shown.isascii()
    for part in (library["x90"].id, "SinglePole", "Quasistatic", "in run run-1", "rounding"):
        assert part in shown
    details = json.loads(run("show", "x90", "--json").out)
    assert details["target"]["coupling"] == {"type": "Linear", "rabi_per_volt": 3.9e8}
    assert details["predictions"][0]["noise"]["sigma"] == SLOW_NOISE.sigma
    assert details["deployments"][0]["guid"] == "run-1"
    for name in ("pair", FORMULA):
        assert library[name].id in run("show", name).out
        assert json.loads(run("show", name, "--json").out)["report"] is None


def test_diff(run, library):
    shown = run("diff", "x90").out
    assert "gate.target.coupling.rabi_per_volt: 400 MHz/V -> 390 MHz/V" in shown
    assert "gate.codes" in shown
    assert "gate.pulse" not in shown
    assert "No difference" in run("diff", "x90", library["x90"].id[:8]).out
    found = json.loads(run("diff", "x90", "pair", "--json").out)["differences"]
    assert {"field": "name", "first": "x90", "second": "pair", "units": ""} in found


def test_pack_merge_and_verify(run, library):
    assert "Packed 4 records" in run("pack", "all.h5").out
    assert "Packed 1 record " in run("pack", "one.h5", "pair").out
    assert "Merged 3 new records" in run("merge", "one.h5", "all.h5", path="copy").out
    assert run("verify", path="copy").out == "All sound: 4 records and 1 deployment.\n"
    truncate(path := file_of(Library("copy"), library["pair"]))
    assert path.name in run("verify", path="copy", status=1).out
    assert json.loads(run("verify", "--json", path="copy", status=1).out)["sound"] is False


@pytest.mark.filterwarnings("default::ddlab.errors.DdlabWarning")
def test_a_damaged_file_gives_one_warning(run, library):
    run("merge", str(library.path), path="copy")
    truncate(file_of(Library("copy"), library["pair"]))
    listed = run("list", path="copy")
    assert (len(listed.out.splitlines()), len(listed.err.splitlines())) == (4, 1)
    assert listed.err.startswith("warning: Cannot read")


def test_export(run, library):
    run("export", "x90", "x90.csv")
    volts = np.loadtxt("x90.csv", delimiter=",", skiprows=1)[:, 1]
    assert np.array_equal(volts, library["x90"].gate.volts[0])
    assert "--force" in run("export", "x90", "x90.csv", status=1).err
    for part in ("--design", "--delivered"):
        run("export", "x90", "x90.csv", part, "--force")
        assert ddlab.load_pulse("x90.csv").angle == pytest.approx(np.pi / 2, abs=1e-4)
    run("export", "pair", "pair.npz")
    with np.load("pair.npz") as arrays:
        assert np.array_equal(arrays["codes"], np.tile(gate().codes, 2))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["show", "x9"], "Did you mean 'x90'"),
        (["diff", "pair"], "no earlier revision"),
        (["list", "--since", "3/4/25"], "Write 2025-03-14"),
        (["export", "x90", "x90.xlsx"], ".csv or .npz"),
        (["export", "pair", "pair.csv", "--design"], "no single design"),
        (["pack", "nowhere/all.h5"], "folder exists"),
        (["merge", "typo"], "no library at"),
    ],
)
def test_a_mistake_gives_one_line(run, arguments, message):
    (line,) = run(*arguments, status=1).err.splitlines()
    assert message in line


@pytest.mark.parametrize("arguments", [["list"], ["verify"], ["show", "x"], ["pack", "p.h5"]])
def test_a_mistyped_path_is_an_error_and_creates_nothing(run, tmp_path, arguments):
    assert "no library at" in run(*arguments, path="pulsse", status=1).err
    assert list(tmp_path.iterdir()) == []
