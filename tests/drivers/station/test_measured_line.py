"""A station file that names a measured file as a line."""

import shutil

import pytest
from qcodes.instrument import Instrument
from qcodes.station import Station

import ddlab
from ddlab.errors import InputError
from ddlab_drivers import load_station, save_station
from support.measurements import TIME, edge, save_trace

pytestmark = pytest.mark.usefixtures("close_instruments")
STATION = """\
instruments:
  awg: {type: ddlab_drivers.MockAWG}
  q1:
    type: ddlab_drivers.QubitDrive
    init:
      awg: awg
      channels: [1]
      line: LINE
      coupling: {type: Linear, rabi_per_volt: 400.0e+6}
"""
WITH_GAIN = "{file: data/trace.csv, step_size: 500 mV}"


@pytest.fixture
def station_with(tmp_path, monkeypatch):
    (tmp_path / "lab" / "data").mkdir(parents=True)
    save_trace(tmp_path / "lab" / "data", TIME, 0.25 * edge(TIME))
    (tmp_path / "data").mkdir()  # a decoy of the same name in the working folder
    save_trace(tmp_path / "data", TIME, edge(TIME, 3e-9))
    monkeypatch.chdir(tmp_path)

    def write(line):
        (path := tmp_path / "lab" / "station.yaml").write_text(STATION.replace("LINE", line))
        return path

    return write


def reloaded(path):
    Instrument.close_all()
    return load_station(path).q1.line


@pytest.mark.parametrize(
    ("setting", "gain"),
    [
        pytest.param("data\\trace.csv", 1, marks=pytest.mark.slow),
        (WITH_GAIN, 0.5),
        pytest.param("[data/trace.csv, {type: Attenuation, db: 20}]", 0.1, marks=pytest.mark.slow),
    ],
)
def test_the_name_is_relative_to_the_station_file_wherever_it_is_saved(
    station_with, tmp_path, setting, gain
):
    station = load_station(path := station_with(setting))
    line = station.q1.line
    assert line.step_response(1e-9) == pytest.approx(0.9 * gain, rel=1e-3)
    elsewhere = save_station(station, tmp_path / "other.yaml")
    assert setting in save_station(station, path).read_text()
    assert "lab/data/trace.csv" in elsewhere.read_text()
    assert reloaded(elsewhere) == line


@pytest.mark.slow
def test_with_the_station_of_qcodes(station_with):
    station = Station(config_file=str(station_with(WITH_GAIN)))
    station.load_instrument("awg")
    assert station.load_instrument("q1").line.fit.gain == pytest.approx(0.5, rel=1e-3)


@pytest.mark.slow
def test_a_line_loaded_in_a_script_is_saved_by_its_file(station_with):
    station = load_station(path := station_with("{type: Ideal}"))
    station.q1.line = line = ddlab.load_line("data/trace.csv", step_size=2, tolerance=0.01)
    assert "data/trace.csv" in save_station(station, path).read_text()
    assert reloaded(path) == line


@pytest.mark.slow
def test_the_line_in_use_is_saved_if_its_file_is_gone_or_has_changed(station_with):
    station = load_station(path := station_with(WITH_GAIN))
    line = station.q1.line
    (path.parent / "data" / "trace.csv").unlink()
    without = save_station(station, path.with_name("gone.yaml")).read_text()
    shutil.copy("data/trace.csv", path.parent / "data")
    assert save_station(station, "changed.yaml").read_text() == without
    assert reloaded("changed.yaml") == line


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        ("{file: data/trace.csv, stepsize: 1}", "Did you mean 'step_size'"),
        ("absent.s2p", r"q1.line: Cannot read .*lab.absent.s2p"),
        ("Ideal", "must be a mapping"),
    ],
)
def test_mistakes(station_with, setting, message):
    with pytest.raises(ddlab.DdlabError if "absent" in setting else InputError, match=message):
        load_station(station_with(setting))
