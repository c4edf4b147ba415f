import json
from pathlib import Path

import pytest
from qcodes.instrument import Instrument

from ddlab.cli.main import main
from ddlab_drivers import emulate, load_station
from support.scope import playing, recorded, saved
from support.stations import CONFIGS


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return lambda *words: (main(["check", *map(str, words)]), *capsys.readouterr())


@pytest.mark.slow
def test_the_first_day_on_an_emulator(run):
    with emulate("33622A") as emulator:
        text = (CONFIGS / "keysight_33622a.yaml").read_text()
        Path("lab.yaml").write_text(
            text.replace("TCPIP0::127.0.0.1::15025::SOCKET", emulator.address)
        )
        assert "add --play" in run("--station", "lab.yaml")[1]
        assert not emulator.playback(1).segments

        assert "is playing" in run("--station", "lab.yaml", "--play")[1]
        playback = emulator.playback(1)
        assert playback.playing
        cycle = type(playback)(1e9, [it for it in playback.segments if it.volts.any()])
        saved("scope.csv", *recorded(cycle, rise=4e-9, rate=1e9))
        files = ["--report", "check.json", "--plot", "check.png"]
        status, out, _ = run("--station", "lab.yaml", "scope.csv", "--stop", *files)
        assert not emulator.playback(1).playing
    assert (status, "No fault found at the AWG's connector." in out) == (0, True)
    report = json.loads(Path("check.json").read_text())
    assert (report["model"], report["simulated"], bool(report["firmware"])) == (
        "33622A",
        True,
        True,
    )
    assert Path("check.png").read_bytes().startswith(b"\x89PNG")


def test_a_fault_sets_the_status_and_advice_names_flags(run):
    station = load_station("mock")
    playing(station.q1, 0.1)
    saved("scope.csv", *recorded(station.awg.ch1.playback(), gain=0.5, rate=2e9, passes=1.5))
    Instrument.close_all()
    status, out, _ = run("--station", "mock", "scope.csv", "--volts", "100mV")
    assert (status, "FAULT  gain" in out, "--at line" in out) == (1, True, True)
    assert json.loads(run("--station", "mock", "scope.csv", "--json")[1])["ok"]


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["a.csv", "--play"], "Leave out"),
        (["--at", "line"], "--at needs the scope's file"),
        (["a.csv", "--report", "a.csv"], "would replace"),
        (["a.csv", "--plot", "a.csv"], "ends in .png"),
    ],
)
def test_options_that_do_not_go_together(run, words, message):
    status, out, err = run("--station", "mock", *words)
    assert (status > 0, out, message in err) == (True, "", True)
