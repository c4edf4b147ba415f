"""The example scripts and the notebook run, and show what they say that they show."""

import json
import runpy
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pytest
import qcodes
from qcodes.dataset import load_by_id
from qcodes.instrument import Instrument

import ddlab
from ddlab_drivers import emulate, load_station
from support.lab import closing_instruments
from support.stations import CONFIGS

EXAMPLES = Path(__file__).parents[2] / "examples"


@pytest.fixture(autouse=True)
def _in_a_temporary_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    earlier = qcodes.config.core.db_location
    yield from closing_instruments()
    qcodes.config.core.db_location = earlier
    plt.close("all")


def run(name, *arguments):
    return runpy.run_path(str(EXAMPLES / f"{name}.py"))["main"](list(map(str, arguments)))


def on_an_emulator(script, *arguments):
    with emulate("AWG5208") as emulator:
        text = (CONFIGS / "emulated_tektronix.yaml").read_text()
        station = Path("station.yaml")
        station.write_text(text.replace("TCPIP0::127.0.0.1::15025::SOCKET", emulator.address))
        try:
            result = run(script, station, *arguments)
        finally:
            Instrument.close_all()
        assert emulator.transfers > 1
        assert not emulator.playback(1).playing
    return result


@pytest.mark.slow
@pytest.mark.parametrize("awg", ["mock", "tektronix"])
def test_a_gain_that_is_five_percent_off_is_recovered_to_a_thousandth(awg):
    coupling, record = (run if awg == "mock" else on_an_emulator)("calibrate_and_deploy")
    print(f"{awg}: off by {coupling.rabi_per_volt / 420e6 - 1:.1e}")
    assert coupling.rabi_per_volt == pytest.approx(420e6, rel=1e-3)
    assert (record.name, record.target.coupling) == ("x180", coupling)
    Instrument.close_all()
    assert "rabi_per_volt: 400" not in Path("ddlab-output/calibrated.yaml").read_text()
    if awg == "mock":
        station = load_station("ddlab-output/calibrated.yaml")
        station.q1.deploy(record)
        station.q1.play()
        assert station.qubit.probability() > 1 - 1e-5


@pytest.mark.parametrize(
    "station",
    [
        "mock",
        pytest.param("tektronix", marks=pytest.mark.slow),
        pytest.param("spin_qubit", marks=pytest.mark.slow),
    ],
)
def test_the_robust_pulse_has_the_flatter_top(station):
    if station == "tektronix":
        curves = on_an_emulator("detuning_sweep", "--points", 9)
    else:
        curves = run("detuning_sweep", station, "--points", 9)
    robust, plain = curves[2][3:6], curves[0][3:6]
    assert min(robust.min(), plain[1]) > 0.88
    assert np.ptp(robust) < 0.04
    assert curves[2][[2, 6]].mean() > curves[0][[2, 6]].mean() + 0.03
    assert Path("ddlab-output/detuning_sweep.png").stat().st_size > 5000


def test_the_exchange_station_plays_a_robust_flip():
    station, lost = load_station("exchange_qubit"), {}
    station.q1.deploy(angle=np.pi)
    station.q1.play()
    for order in (2, 0):
        station.q1.order(order)
        lost[order] = 1 - station.qubit.probability()
    assert lost[2] < 1e-5 < 1e-3 < lost[0]


def test_echoes_outlast_free_decay():
    waits, curves = run("cpmg", "--pulses", 0, 2, "--points", 3, "--longest", 40e-6)
    assert waits[1] > 2 * 0.6e-6
    assert curves[0][0] > 0.9
    assert curves[0][1] == pytest.approx(0.485, abs=0.07)
    assert curves[2][1] > 0.88


@pytest.mark.slow
def test_robust_cliffords_beat_plain_ones():
    errors = run("randomised_benchmarking", "--lengths", 1, 40, 120, "--sequences", 3)
    assert errors["plain"][0] > 3 * errors["plain"][1]
    assert errors["robust"][0] < errors["plain"][0] / 4
    assert load_by_id(1).number_of_results == 2 * 3 * 3 * 2


def test_randomised_benchmarking_ends_in_both_states():
    script = runpy.run_path(str(EXAMPLES / "randomised_benchmarking.py"))
    group = [ddlab.Sequence(steps) for steps in ddlab.cliffords(order=0, max_rabi=1e7)]
    same, flipped = script["random_pair"](group, 25, np.random.default_rng(3))
    np.testing.assert_allclose(abs(same.unitary), np.eye(2), atol=1e-9)
    np.testing.assert_allclose(abs(flipped.unitary), 1 - np.eye(2), atol=1e-9)


@pytest.mark.slow
def test_the_notebook_runs_and_stores_no_output():
    notebook = json.loads((EXAMPLES / "first_measurement.ipynb").read_text("utf-8"))
    names = {}
    for cell in notebook["cells"]:
        if cell["cell_type"] == "code":
            assert (cell["outputs"], cell["execution_count"]) == ([], None)
            exec("".join(cell["source"]), names)
    assert names["drive"].coupling.rabi_per_volt == pytest.approx(420e6, rel=1e-3)
    assert [r.angle for r in names["records"]] == pytest.approx(np.pi * np.arange(1, 9) / 8)
