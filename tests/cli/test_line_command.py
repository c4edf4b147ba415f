import json
from pathlib import Path

import numpy as np
import pytest
from ruamel.yaml import YAML

import ddlab
from ddlab.cli.main import main
from ddlab_drivers.station.settings import build_line
from support.measurements import TIME, edge, save_scope, save_sweep, save_trace


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return lambda *words: (main(["line", *map(str, words)]), *capsys.readouterr())


@pytest.mark.slow
def test_a_trace_gives_a_summary_a_plot_and_a_setting(run, tmp_path):
    path = save_scope(tmp_path, "Rigol DS1000Z", -0.25 * edge(TIME)).rename("a: #b}.csv")
    status, out, err = run(path, "--step-size", "-500mV")
    assert (status, err) == (0, "")
    assert out.startswith("rise time   2 ns\ngain        0.5\ndelay       not measured\n")
    assert Path("a: #b}_line.png").read_bytes().startswith(b"\x89PNG")
    assert "includes its gain of 0.5" in out
    setting = YAML().load(out.splitlines()[-1])["line"]
    assert build_line(setting) == ddlab.load_line(path, step_size=-0.5)


@pytest.mark.parametrize(
    "plot", [["--no-plot"], pytest.param(["--plot", "a.pdf"], marks=pytest.mark.slow)]
)
def test_a_sweep_as_json(run, tmp_path, plot):
    pytest.importorskip("skrf")
    f = np.linspace(45e6, 3e9, 198)
    path = save_sweep(tmp_path, f, 0.1 * np.exp(-2j * np.pi * f * 5e-9))
    report = json.loads(run(path, "--json", *plot)[1])
    assert (report["gain"], report["delay"] * 1e9) == pytest.approx((0.1, 5), rel=1e-3)
    assert ["below 45 MHz" in warning for warning in report["warnings"]] == [True]
    assert {file.name for file in tmp_path.iterdir()} == {"line.s2p", *plot[1:]}


def test_errors_name_flags(run, tmp_path):
    status, _, err = run(save_trace(tmp_path, TIME, edge(TIME), edge(TIME)))
    assert (status, "with --channel, or" in err) == (1, True)
    np.savetxt("bare.txt", np.c_[TIME, edge(TIME)])
    assert "suggest --time-unit s." in run("bare.txt")[2]
    assert ".png, .pdf or .svg" in run("bare.txt", "--plot", "bare.txt")[2]
