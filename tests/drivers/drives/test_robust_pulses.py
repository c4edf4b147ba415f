"""A drive that plays gain-robust and optimised pulses, and their calibration."""

import numpy as np
import pytest

import ddlab
from ddlab.errors import InputError
from ddlab_drivers import calibrate, load_station, save_station
from ddlab_drivers.drives import pulse_settings
from support.lab import LINEAR, MIXER, SLOW, bench
from support.two_axis import infidelity, propagate

NOISE = [SLOW, {"type": "GainError", "sigma": 0.02}, {"type": "Decoherence", "t2": 1e-4}]
WEAKER = MIXER | {"rabi_per_volt": 0.96 * MIXER["rabi_per_volt"]}
STATION = """
instruments:
  awg: {type: ddlab_drivers.MockAWG}
  q1:
    type: ddlab_drivers.QubitDrive
    init:
      awg: awg
      channels: [1]
      coupling: {type: Linear, rabi_per_volt: 400e6}
      noise: {type: Decoherence, t2: 100 us}
      pulse: {optimize: true, max_rabi: 20 MHz}
"""

pytestmark = pytest.mark.usefixtures("close_instruments", "experiment")


def test_a_gain_robust_gate_hides_the_gain_from_the_qubit_but_not_from_calibration():
    lab = bench(MIXER, true_coupling=WEAKER, drive={"pulse": {"angle": "pi", "order": 0}})
    lab.q1.deploy()
    lab.q1.play()
    assert 1 - lab.qubit.probability() == pytest.approx(np.sin(0.02 * np.pi) ** 2, rel=0.02)
    lab.q1.gain_order(1)
    assert 1 - lab.qubit.probability() < 1e-4
    result = calibrate.angle(lab.q1, lab.qubit.population, max_repeats=32)
    assert result.values["gain"] == pytest.approx(0.96, abs=1e-3)
    assert lab.q1.gate.delivered.gain_order == 1


def test_the_amplitude_scale_is_not_corrected_away():
    lab = bench(MIXER)
    lab.q1.deploy(order=0, gain_order=1, amplitude_scale=0.5)
    halved = propagate(ddlab.design(np.pi / 2, order=0, gain_order=1, duration=50e-9), gain=-0.5)
    assert infidelity(propagate(lab.q1.gate.delivered), halved) < 1e-8
    assert lab.q1.gate_infidelity() > 1e-2


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"gain_order": 1}, "IQ coupling"),
        ({"gain_order": 2}, "gain_order must be"),
        ({"optimize": True}, "needs max_rabi"),
        ({"optimize": True, "max_rabi": 2e7}, "noise model"),
    ],
)
def test_what_the_drive_cannot_play_is_refused_and_changes_nothing(changes, message):
    lab = bench(LINEAR)
    with pytest.raises(InputError, match=message):
        lab.q1.deploy(**changes)
    assert (lab.q1.gain_order(), lab.q1.optimize(), lab.q1.duration()) == (0, False, 50e-9)


@pytest.mark.slow
def test_the_optimised_pulse_is_found_once_and_calibrated_with_plain_pulses(monkeypatch):
    searches = []

    def counted(*arguments, **options):
        searches.append(ddlab.optimize(*arguments, **options))
        return searches[-1]

    monkeypatch.setattr(pulse_settings, "optimize", counted)
    lab = bench(MIXER, noise=NOISE, true_coupling=WEAKER, true_noise=None)
    lab.q1.deploy(duration=None, max_rabi=30e6)
    designed = lab.q1.gate_infidelity()
    lab.q1.optimize(True)
    assert lab.q1.gate_infidelity() < 0.8 * designed
    lab.q1.deploy(axis=1.0, repeats=3, wait=1e-8, amplitude_scale=1.01)
    lab.q1.deploy(repeats=1, amplitude_scale=1)
    result = calibrate.angle(lab.q1, lab.qubit.population, max_repeats=32)
    assert result.values["gain"] == pytest.approx(0.96, abs=2e-3)
    assert len(searches) == 1
    assert np.array_equal(lab.q1.gate.pulse.turns, searches[0].turns)


@pytest.mark.slow
def test_a_station_file_asks_for_the_optimised_pulse_and_keeps_a_duration(tmp_path):
    path = tmp_path / "station.yaml"
    path.write_text(STATION)
    station = load_station(path)
    assert station.q1.duration() is None
    assert station.q1.gate.pulse.recipe.kind == "optimize"
    assert station.q1.gate.pulse.duration < 20e-9
    station.q1.duration(50e-9)
    save_station(station, path)
    station.close_all_registered_instruments()
    assert load_station(path).q1.duration() == 50e-9
