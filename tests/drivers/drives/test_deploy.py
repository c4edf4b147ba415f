"""From a station file to the volts at an output."""

import gc
import json
from pathlib import Path

import numpy as np
import pytest
from qcodes.instrument import Instrument
from qcodes.station import Station

import ddlab
from ddlab.errors import InputError, InputTypeError, InstrumentError
from ddlab_drivers import MockAWG, QubitDrive

MOCK = Path(__file__).parents[3] / "station_configs" / "mock.yaml"
LINEAR = {"type": "Linear", "rabi_per_volt": 4e8}

pytestmark = pytest.mark.usefixtures("close_instruments")


@pytest.fixture
def station():
    station = Station(config_file=str(MOCK))
    station.load_all_instruments()
    return station


def test_the_mock_station_plays_a_robust_gate_with_headroom(station):
    gate = ddlab.compile(ddlab.design(np.pi / 2, order=2, duration=50e-9), station.q1.target())
    program = station.q1.deploy(ddlab.Sequence([gate, gate], repeat=3))
    assert not station.awg.ch1.enabled()
    station.q1.play()
    assert station.awg.ch1.playback().playing
    expected = np.append(np.tile(gate.volts[0], 6), np.zeros(program.padding))
    np.testing.assert_array_equal(station.awg.ch1.output(), expected)
    assert station.q1.coupling.rabi_per_volt * station.awg.ch1.voltage_limit() > 1.5 * 238e6
    station.q1.stop()
    assert not station.awg.ch1.enabled()


@pytest.mark.parametrize("angle", [np.pi / 2, -np.pi / 2])
def test_a_pulse_arrives_with_its_signed_angle(station, angle):
    station.q1.deploy(ddlab.textbook.square(angle, duration=20e-9))
    area = station.awg.ch1.output().sum() / 1.2e9
    assert 2 * np.pi * 4e8 * area == pytest.approx(angle, abs=2e-3)


def test_a_gate_for_another_amplitude_is_refused(station):
    gate = ddlab.compile(ddlab.textbook.square(1.0, duration=20e-9), station.q1.target())
    station.awg.ch1.full_scale(2.0)
    for item in (gate, ddlab.Sequence([gate], repeat=2)):
        with pytest.raises(InputError, match="full_scale"):
            station.q1.deploy(item)
    with pytest.raises(InputTypeError, match="a Pulse, a Gate or a Sequence"):
        station.q1.deploy(gate.volts)
    assert station.awg.uploads() == 0


def test_a_drive_loads_its_awg_when_first_needed():
    station = Station(config_file=str(MOCK))
    drive = station.load_instrument("q1")
    assert not Instrument.exist("awg")
    assert drive.target().awg.name == "awg.ch1"


def test_a_drive_keeps_an_awg_that_it_was_handed():
    drive = QubitDrive("q", awg=MockAWG("awg"), channels=2, coupling=LINEAR)
    gc.collect()
    assert drive.target().awg.name == "awg.ch2"


def test_the_snapshot_is_plain_data(station):
    snapshot = json.loads(json.dumps(station.q1.snapshot(update=True)))
    assert snapshot["settings"]["line"] == {"type": "SinglePole", "rise_time": 1e-9}


def test_wiring_mistakes_are_named():
    awg = MockAWG("awg")
    with pytest.raises(InputError, match="Did you mean 'coupling'"):
        QubitDrive("q", awg="awg", channels=1, copling=LINEAR)
    with pytest.raises(InputError, match="coupling takes 1"):
        QubitDrive("q", awg="awg", channels=[1, 2], coupling=LINEAR)
    with pytest.raises(InstrumentError, match="no open instrument"):
        QubitDrive("q2", awg="tek", channels=1, coupling=LINEAR).target()
    with pytest.raises(InputError, match="from 1 to 4"):
        QubitDrive("q3", awg=awg, channels=0, coupling=LINEAR).target()
