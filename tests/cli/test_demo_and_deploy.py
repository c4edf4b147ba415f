import json
import subprocess
import sys
from pathlib import Path

import pytest
from qcodes.instrument import Instrument

import ddlab
from ddlab.cli.main import main

X90 = ["deploy", "--station", "mock", "--angle", "90deg", "--duration", "50 ns"]


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def as_json(capsys, *arguments):
    assert main([*arguments, "--json"]) == 0
    return json.loads(capsys.readouterr().out)


@pytest.mark.slow
def test_the_demo_runs_the_whole_chain_and_says_where_its_files_went(capsys):
    assert main(["demo"]) == 0
    printed = capsys.readouterr().out
    assert printed.isascii()
    assert "plain, same duration" in printed
    assert "lower than that of the composite pulse CORPSE" in printed
    optimised = ddlab.Library("ddlab-demo/pulses")["x90_silicon"]
    assert optimised.predictions[0].infidelity < 5e-5
    assert str(Path("ddlab-demo", "demo.png").resolve()) in printed
    assert Path("ddlab-demo", "demo.png").read_bytes().startswith(b"\x89PNG")
    record = ddlab.Library("ddlab-demo/pulses")["x90"]
    assert record.gate.delivered.order == 2
    assert [type(p.noise).__name__ for p in record.predictions] == ["Quasistatic", "OneOverF"]
    assert not Instrument.exist("q1")


def test_deploy_archives_and_deploys_the_record_again(capsys):
    first = as_json(capsys, *X90, "--library", "pulses", "--name", "π/2")
    again = as_json(capsys, *X90[:3], "--library", "pulses", "--record", "π/2", "--play")
    assert again == first | {"playing": True}
    library = ddlab.Library("pulses")
    assert (len(library), len(library.deployments())) == (1, 2)
    assert first["peak_volts"] == library["π/2"].gate.report.peak_volts
    assert first["gate_infidelity"] == library["π/2"].predictions[0].infidelity


def test_repeats_and_no_correction(capsys):
    once, plain = as_json(capsys, *X90), as_json(capsys, *X90, "--no-correct", "--repeat", "1000")
    assert plain["samples"] - plain["padding"] == 68_000
    assert plain["gate_infidelity"] > 100 * once["gate_infidelity"]
    assert main(X90) == 0
    assert "Not started" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ([*X90[:-1], "50"], "duration=50 s"),
        ([*X90[:-1], "nan"], "--duration"),
        ([*X90[:-1], "20MHz"], "like 50ns"),
        ([*X90[:-1], "2ns"], "works at duration="),
        ([*X90, "--drive", "q2"], "one of q1"),
        ([*X90, "--name", "x90"], "need --library"),
        (["deploy", "--station", "mok", *X90[3:]], "Did you mean 'mock'"),
        ([*X90[:3], "--library", "nowhere", "--record", "x90"], "nowhere"),
        (["desing"], "Did you mean 'design'"),
        (["design", "--angle", "90", "--duration", "50ns"], "Write 90deg or 90rad"),
    ],
)
def test_a_mistake_is_one_line(capsys, arguments, message):
    assert main(arguments) != 0
    printed = capsys.readouterr()
    assert (printed.out, printed.err.count("\n")) == ("", 1)
    assert message in printed.err
    assert not list(Path().iterdir())


@pytest.mark.parametrize(
    ("script", "unwanted"),
    [
        ("from ddlab import *", {"qcodes", "matplotlib", "numba", "pandas"}),
        ("from ddlab.cli.main import main; main(['--help'])", {"numpy", "qcodes"}),
    ],
)
def test_nothing_heavy_loads_before_it_is_needed(script, unwanted):
    command = [sys.executable, "-c", f"{script}; import sys; print(*sys.modules)"]
    loaded = subprocess.run(command, check=True, capture_output=True, text=True).stdout.split()
    assert "ddlab" in loaded
    assert not unwanted & set(loaded)
