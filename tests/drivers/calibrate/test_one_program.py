"""Calibrations with a buffered read-out upload one program, and find what was put in."""

import math

import pytest
from qcodes.parameters import Parameter

import ddlab
from ddlab.errors import InputError
from ddlab.sequences import Readout, WaitForTrigger
from ddlab_drivers import DriveGroup, calibrate, played, swept
from support.lab import LINEAR, MIXER, SLOW, bench

pytestmark = pytest.mark.usefixtures("close_instruments", "experiment")


def shots(repeat, readouts=1):
    read = [Readout(1e-6)] * readouts
    return lambda gates: ddlab.Sequence([WaitForTrigger(), gates, read], repeat=repeat)


@pytest.mark.slow
@pytest.mark.parametrize("routine", ["rabi", "angle"])
def test_the_gain_is_found_from_single_readings(routine, tmp_path):
    lab = bench(true_coupling=LINEAR | {"rabi_per_volt": 4.2e8})
    lab.q1.shot, lab.q1.library = shots(500), tmp_path / "pulses"
    result = getattr(calibrate, routine)(lab.q1, lab.qubit.readings)
    assert result.values["gain"] == pytest.approx(1.05, abs=4 * result.stderr["gain"])
    assert result.stderr["gain"] < 2e-3
    assert lab.awg.uploads() <= 6
    assert not lab.awg.ch1.enabled()
    (record,) = played(result.dataset)
    assert record.item.repeat == 500
    assert len(record.item.items[0].points) == result.dataset.number_of_results


def test_a_complex_digitiser_is_armed_once_for_an_endless_ramsey_scan():
    lab, armed = bench(MIXER, noise=SLOW, detuning=6e5, shots=300), []
    lab.q1.shot = shots(math.inf)
    card = Parameter("card", get_cmd=lambda: 0.3 - 0.2j * lab.qubit.readings())
    result = calibrate.ramsey(lab.q1, swept(lab.q1, card, lambda: armed.append(1)), points=16)
    assert result.values["detuning"] == pytest.approx(6e5, abs=4 * result.stderr["detuning"])
    assert (armed, result.dataset.paramspecs["card_mean"].type) == ([1], "complex")


def test_a_shot_without_exactly_one_readout_is_refused_before_anything_plays():
    lab = bench()
    for lab.q1.shot in (None, shots(10, readouts=2)):
        with pytest.raises(InputError, match="exactly one Readout"):
            calibrate.rabi(lab.q1, swept(lab.q1, lab.qubit.readings), points=12)
    with pytest.raises(InputError, match="same drive"):
        calibrate.rabi(lab.q1, swept(DriveGroup("group", drives=[lab.q1]), lab.qubit.readings))
    assert lab.awg.uploads() == 0
