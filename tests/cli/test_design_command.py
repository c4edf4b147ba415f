import json
import shlex
import subprocess
import sys

import numpy as np
import pytest

import ddlab
from ddlab.cli.main import main

PI = np.pi


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def run(line):
        status = main(["design", *shlex.split(line)])
        out, err = capsys.readouterr()
        assert (out + err).isascii()
        return (json.loads(out) if "--json" in line else out) if status == 0 else err

    return run


def test_the_summary_is_that_of_the_library_call(run):
    limits = {"max_rabi": 20e6, "min_rabi": -15e6, "rise_time": 2e-9}
    pulse = ddlab.design(-PI / 2, order=1, axis=PI / 2, **limits)
    line = "--angle -90deg --order 1 --max-rabi 20MHz --min-rabi -15MHz --rise-time 2ns --axis pi/2"
    summary = run(line + " --json")
    for name in ("angle", "axis", "order", "duration", "peak_rabi"):
        assert summary[name] == getattr(pulse, name)
    assert "1.5 pi (the same gate as -0.5 pi)" in run(line)


def test_zero_is_a_value_and_not_a_missing_option(run):
    summary = run("--angle 0 --order 1 --duration 50ns --rise-time 0 --min-rabi 0 --json")
    assert summary["peak_rabi"] == pytest.approx(20e6)


def test_a_written_csv_reads_back_and_can_be_closed(run):
    assert "x90.csv" in run("--angle pi/2 --duration 50ns --csv x90.csv --samples 40")
    assert len(np.loadtxt("x90.csv", delimiter=",", skiprows=1)) == 40
    assert run("--pulse-file x90.csv --json")["order"] < 2
    closed = run("--pulse-file x90.csv --duration 80ns --close --json")
    assert (closed["order"], closed["duration"]) == (2, 80e-9)
    assert closed["angle"] == pytest.approx(PI / 2)


def test_a_gate_goes_to_the_library_with_its_frame_change(run):
    summary = run("--gate H --duration 50ns --library pulses --name h --tag test --json")
    record = ddlab.Library("pulses")["h"]
    assert (record.id, summary["frame_change"]) == (summary["record"], PI)
    assert record.pulse == ddlab.design_unitary("H", duration=50e-9)[0]
    assert repr(PI) in record.notes


@pytest.mark.parametrize(
    ("family", "length"),
    [
        ("bernoulli --alpha 1 --half", 7.866173),
        ("gerono --alpha 1", 29.207465),
        ("zero-area --a 2pi/5 --b -12pi/5", 74.744809),
        ("deformed-gerono --m 2", 47.333977),
    ],
)
def test_the_families_have_their_known_peaks(run, family, length):
    summary = run(f"--family {family} --max-rabi 20MHz --json")
    assert summary["peak_times_duration"] == pytest.approx(length, rel=1e-6)


def test_files_take_their_reading_options(run, tmp_path):
    (tmp_path / "bare.csv").write_text("0,7,10\n25,7,10\n")
    line = "--pulse-file bare.csv --time-unit ns --rabi-unit MHz --columns 1 3 --json"
    assert run(line)["angle"] == pytest.approx(PI)
    circle = np.exp(1j * np.linspace(0, 2 * PI, 100))
    np.savetxt("circle.csv", np.c_[circle.real, circle.imag], delimiter=",")
    summary = run("--curve-file circle.csv --duration 50ns --axis pi --json")
    assert (summary["peak_rabi"], summary["axis"]) == (pytest.approx(20e6, rel=1e-4), PI)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("--duration 50ns", "Choose a pulse"),
        ("--angle pi", "Give --duration"),
        ("--gate H", "Give --duration"),
        ("--angle pi --duration 50ns --max-rabi 10MHz", "It fits from"),
        ("--angle pi --duration 50ns --alpha 1", "--alpha does not apply"),
        ("--angle pi --duration 50ns --gate H", "--angle does not apply"),
        ("--gate Z --duration 50ns", "frame change of 1 pi"),
        ("--family zero-area --a 1 --duration 50ns", "needs --b"),
        ("--family gerono --alpha 1 --duration 50ns --order 2", "--order needs --close"),
        ("--family gerono --alpha 1 --duration 50ns --rise-time 1ns", "--rise-time does not"),
        ("--family gerono --alpha 1 --duration 50ns --max-rabi 1MHz", "only one of --duration"),
        ("--family gerono --pulse-file x.csv", "only one of --family"),
        ("--pulse-file missing.csv", "missing.csv"),
        ("--angle pi --duration 50ns --library pulses", "Add --name"),
        ("--angle pi --duration 50ns --name x", "Add --library"),
        ("--angle pi --duration 50ns --samples 5", "Add --csv"),
    ],
)
def test_a_mistake_is_one_line_and_writes_nothing(run, tmp_path, line, message):
    said = run(line)
    assert said.startswith("error: ")
    assert message in said
    assert said.count("\n") == 1
    assert not list(tmp_path.iterdir())


def test_the_command_loads_without_numpy():
    code = "import sys, ddlab.cli.design; sys.exit('numpy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


def test_a_gain_robust_design_goes_to_a_csv_with_its_quadrature(run):
    made = run("--angle pi/2 --order 0 --gain-order 1 --max-rabi 5MHz --csv x90.csv --json")
    loaded = ddlab.load_pulse("x90.csv")
    assert (made["gain_order"], loaded.gain_order) == (1, 1)
    assert loaded.angle == pytest.approx(PI / 2, abs=1e-5)
