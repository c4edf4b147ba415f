"""What was written for the first release (commit f8c4eb6) still runs, and gives the same codes.

The folders beside this file hold that release's Python blocks, page by page, its examples and its
station files. They stand for users' programs, so never edit them to make a test pass.
"""

import json
import runpy
import shutil
import sys
from contextlib import ExitStack, closing
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pytest
import qcodes
from qcodes.station import Station

import ddlab
from ddlab_drivers import emulate, load_station
from first_release.record_codes import CORRECTED, UNCORRECTED
from support.lab import closing_instruments

HERE = Path(__file__).parent
QUICK = {"adding-an-awg", "instruments", "mock"}
PORT = "TCPIP0::127.0.0.1::15025::SOCKET"
WITH_NO_EMULATOR = {"hdawg", "qblox"}
SHORT_RUNS = {
    "calibrate_and_deploy": "",
    "cpmg": "--pulses 0 2 --points 2 --longest 2e-6",
    "detuning_sweep": "--points 3",
    "paper_figures": "ddlab-output --quick --only 1 6 9",
    "randomised_benchmarking": "--lengths 1 4 8 --sequences 2",
}


def cases(folder, without=frozenset()):
    names = sorted({file.name.partition(".")[0] for file in (HERE / folder).iterdir()} - without)
    return [pytest.param(name, marks=() if name in QUICK else pytest.mark.slow) for name in names]


@pytest.fixture
def _in_a_users_folder(tmp_path, monkeypatch):
    shutil.copytree(HERE / "station_configs", tmp_path / "station_configs")
    monkeypatch.chdir(tmp_path)
    earlier = qcodes.config.core.db_location
    yield from closing_instruments()
    qcodes.config.core.db_location = earlier
    plt.close("all")


@pytest.mark.usefixtures("_in_a_users_folder")
# The page on the library looks a record up by six digits of its id. That works, but now warns.
@pytest.mark.filterwarnings("ignore:No record has the name .* taken as the start of the id")
@pytest.mark.parametrize("page", cases("pages"))
def test_the_blocks_of_a_page_run(page):
    file = HERE / "pages" / f"{page}.py.txt"
    exec(compile(file.read_text("utf-8"), str(file), "exec"), {"__name__": "__main__"})


@pytest.mark.usefixtures("_in_a_users_folder")
@pytest.mark.parametrize("script", cases("examples"))
def test_an_example_runs(script, monkeypatch):
    monkeypatch.setattr(sys, "argv", [script, *SHORT_RUNS[script].split()])
    runpy.run_path(str(HERE / "examples" / f"{script}.py.txt"), run_name="__main__")
    assert list(Path("ddlab-output").glob("*.png"))


@pytest.mark.usefixtures("_in_a_users_folder")
@pytest.mark.parametrize("name", cases("station_configs", without=WITH_NO_EMULATOR))
def test_a_station_file_plays_a_gate(name):
    file = Path("station_configs", f"{name}.yaml")
    with ExitStack() as stack:
        if PORT in (text := file.read_text("utf-8")):
            model = "AWG5208" if name == "emulated_tektronix" else name.split("_")[1]
            address = stack.enter_context(emulate(model)).address
            file.write_text(text.replace(PORT, address), "utf-8")
        station = load_station(file)
        stack.callback(station.close_all_registered_instruments)
        pulse = ddlab.design(np.pi, order=1, duration=400e-9, min_rabi=0)
        gate = ddlab.compile(pulse, station.q1.target())
        station.q1.deploy(gate)
        station.q1.play()
        played = station.awg.ch1.output()[: gate.volts.shape[1]]
        assert played == pytest.approx(gate.volts[0], abs=gate.target.awg.volts_per_code)


@pytest.mark.slow
@pytest.mark.usefixtures("_in_a_users_folder")
@pytest.mark.parametrize("name", sorted(WITH_NO_EMULATOR))
def test_a_station_file_with_no_emulator_gives_a_target(name):
    """The vendor's own instrument is never loaded, since it would try to connect."""
    station = Station(config_file=f"station_configs/{name}.yaml", default=False)
    with closing(station.load_instrument("awg")), closing(station.load_instrument("q1")) as drive:
        gate = ddlab.compile(ddlab.textbook.square(np.pi, duration=20e-9), drive.target())
    assert gate.target.awg.sample_rate == {"hdawg": 2.4e9, "qblox": 1e9}[name]
    assert gate.delivered.angle == pytest.approx(np.pi, abs=1e-3)


@pytest.mark.parametrize("name", [*UNCORRECTED, *CORRECTED])
def test_a_call_gives_the_codes_that_it_gave(name):
    """A correction's last digits follow the linear algebra library, so its rounding may differ.

    A gate at another phase of a carrier is now turned and rounded anew, which moves it by a code.
    """
    recorded = np.array(json.loads((HERE / "codes.json").read_text("utf-8"))[name])
    codes = (UNCORRECTED | CORRECTED)[name]()
    assert codes.shape == recorded.shape
    assert np.abs(codes - recorded).max() <= (4 if name in CORRECTED else "mixer" in name)
