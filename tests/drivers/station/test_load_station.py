from pathlib import Path

import pytest
from qcodes.instrument import Instrument
from qcodes.station import Station

from ddlab.errors import DdlabError, InputError, InstrumentError, StorageError
from ddlab_drivers import load_station

DUMMY = "qcodes.instrument_drivers.mock_instruments.DummyInstrument"
FILE = f"""\
# Kühlschrank 2
instruments:
  first:
    type: {DUMMY}
    parameters:
      dac1: {{unit: µV, initial_value: 3}}
  second:
    type: {DUMMY}
"""


@pytest.fixture(autouse=True)
def _no_trace(monkeypatch):
    monkeypatch.setattr(Station, "default", None)
    yield
    Instrument.close_all()


@pytest.fixture
def saved(tmp_path):
    def save(text, encoding="utf-8"):
        (tmp_path / "lab.yaml").write_bytes(text.encode(encoding))
        return tmp_path / "lab.yaml"

    return save


def test_a_shipped_station_loads_by_name_from_anywhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    station = load_station("mock")
    assert type(station) is Station
    assert Station.default is station
    assert station.q1.target().awg.sample_rate == 1.2e9
    with pytest.raises(StorageError, match="Did you mean 'mock'"):
        load_station("mok")


def test_shipped_files_are_ascii():
    files = list((Path(__file__).parents[3] / "station_configs").glob("*.yaml"))
    assert files
    assert [file.name for file in files if not file.read_bytes().isascii()] == []


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_files_saved_on_windows(saved, encoding):
    station = load_station(saved(FILE.replace("\n", "\r\n"), encoding))
    assert list(station.components) == ["first", "second"]
    station.close_and_remove_instrument("first")
    dac = station.load_instrument("first").dac1
    assert (dac.unit, dac()) == ("µV", 3)


def test_reloading_an_instrument_sees_an_edited_file(saved):
    station = load_station(saved(FILE, "utf-16"))
    station.close_and_remove_instrument("first")
    saved(FILE.replace("value: 3", "value: 4"), "utf-16")
    assert station.load_instrument("first").dac1() == 4


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "lists no instruments"),
        (FILE.replace("instruments:", "Instruments:"), "lists no instruments"),
        (FILE.replace("  second", "\tsecond"), "line 7: .*tabs"),
        (FILE + '    address: "C:\\Users\\lab"\n', "line 9: .*single quotes"),
        (FILE + '    address: "C:\\temp\\new"\n', "line 9: .*single quotes"),
        (FILE + '    address: "data\\q1"\n', "line 9: .*single quotes"),
        (FILE.replace("second", "first"), "line 7: 'first' appears twice"),
        (FILE + "limits: {1: 0.05, 1: 0.95}\n", "'1' appears twice"),
        (FILE.replace("type: ", "type:\xa0", 1), "line 4 has a no-break space"),
        (FILE.replace("second", "my awg"), "name 'my awg'"),
        (FILE + "   init: [", "line 9: not valid YAML"),
        (FILE + "    init: &loop [*loop]\n", "limit|'second'"),
        (FILE.replace("initial_value", "inital_value"), "'first'.*Did you mean 'initial_value'"),
        (FILE + "  third: {}\n", "'third'.*'type' is a required"),
        (FILE + "  third: {type: absent.Driver}\n", "'third'.*No module named 'absent'"),
        (FILE + "  third: {type: MockAWG}\n", "'third'.*with its module"),
        (FILE + "  third: {type: ddlab_drivers.Mock}\n", "'third'.*Mock"),
        (FILE + "    init: {speed: 3}\n", "'second'.*speed"),
        (FILE + "    parameters: {dac1: {initial_value: 1.0e+9}}\n", "'second'.*invalid"),
    ],
)
def test_a_fault_is_named_and_nothing_stays_open(saved, text, message):
    with pytest.raises(DdlabError, match=rf"lab\.yaml.*({message})") as caught:
        load_station(saved(text))
    assert str(caught.value).isascii()
    assert "\n" not in str(caught.value)
    assert not any(map(Instrument.exist, ["first", "second", "third"]))
    assert Station.default is None


def test_instruments_that_were_open_before_stay_open(saved):
    mine = Instrument("second")
    with pytest.raises(InstrumentError, match=r"'second'.*already open"):
        load_station(saved(FILE))
    assert Instrument.find_instrument("second") is mine
    assert not Instrument.exist("first")


def test_an_endless_file_is_refused(saved):
    laughs = "".join(f"a{k + 1}: &a{k + 1} [{f'*a{k}, ' * 9}]\n" for k in range(9))
    with pytest.raises(InputError, match="limit"):
        load_station(saved(f"a0: &a0 [1]\n{laughs}{FILE}"))


def test_a_model_in_any_case_and_quoted_whole_numbers_are_taken(tmp_path):
    file = tmp_path / "lenient.yaml"
    file.write_text(
        """
instruments:
  awg:
    type: ddlab_drivers.MockAWG
    init:
      model: awg5208
      markers: "2"
      sample_rate: 2e9
      limits: {max_samples: "16e6", max_rate: 2 GS/s}
  q1:
    type: ddlab_drivers.QubitDrive
    init:
      awg: awg
      channels: "1"
      level_channels: {plunger: "3"}
      line: {type: Bessel, rise_time: 1 ns, poles: "3"}
      coupling: {type: Linear, rabi_per_volt: 4e8}
      pulse: {order: "1", repeats: "5"}
  qubit:
    type: ddlab_drivers.SimulatedQubit
    init:
      awg: awg
      channels: "1"
      coupling: {type: Linear, rabi_per_volt: 1}
      shots: "20"
      seed: "7"
"""
    )
    station = load_station(file)
    spec = station.q1.target().awg
    assert (spec.name, spec.bits, spec.max_samples) == ("awg.ch1", 14, 16_000_000)
    assert station.awg.IDN()["model"] == "MockAWG (AWG5208)"
    assert (station.q1.order(), station.q1.repeats(), station.q1.line.poles) == (1, 5, 3)
    assert (station.qubit.shots(), station.qubit.seed()) == (20, 7)


@pytest.mark.parametrize(
    "wrong", ["level_channels: {plunger: [3, 4]}", "level_channels: [3]", "pulse: [1, {a: 2}]"]
)
def test_a_wrong_shape_is_described_in_the_files_own_terms(tmp_path, wrong):
    file = tmp_path / "wrong.yaml"
    file.write_text(
        "instruments:\n  q1:\n    type: ddlab_drivers.QubitDrive\n    init: {awg: awg, "
        f"channels: 1, coupling: {{type: Linear, rabi_per_volt: 1}}, {wrong}}}"
    )
    with pytest.raises(InputError, match=r"got \[\d") as raised:
        load_station(file)
    assert "Commented" not in str(raised.value)
