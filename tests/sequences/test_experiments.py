import numpy as np
import pytest

import ddlab
from ddlab.errors import InputError
from ddlab.sequences import cpmg, hahn_echo, ramsey, xy8
from support.oversampled import propagators
from support.sequencing import NS, square, target_with

X90, X180 = square(np.pi / 2, 1), square(np.pi, 1)


def drive_of(sequence):
    times = (np.arange(round(sequence.duration / NS)) + 0.5) * NS
    return sequence.delivered.rabi(times) + 1j * sequence.delivered.quadrature(times)


def excited(sequence, detuning):
    return abs(propagators(drive_of(sequence), NS, [detuning])[0, 1, 0]) ** 2


def pulses_of(sequence):
    """When each pulse comes, and its axis in quarter turns."""
    drive = drive_of(sequence)
    starts = np.flatnonzero(drive)
    return starts.tolist(), np.rint(np.angle(drive[starts]) / (np.pi / 2)).astype(int).tolist()


@pytest.mark.parametrize("phase", [0.0, 1.0, -np.pi / 2])
def test_ramsey_gives_its_fringe(phase):
    turned = 2 * np.pi * 1e5 * 2e-6
    fringe = excited(ramsey(X90, wait=2e-6, phase=phase), 1e5)
    assert fringe == pytest.approx((1 + np.cos(turned - phase)) / 2, abs=1e-3)


def test_an_echo_undoes_a_static_detuning():
    assert excited(hahn_echo(X90, X180, wait=2e-6), 1e5) < 1e-6


@pytest.mark.parametrize("axis", [0.0, np.pi / 2])
def test_cpmg_is_evenly_spaced_and_in_quadrature(axis):
    sequence = cpmg(X90, square(np.pi, 1, axis), wait=60e-9, pulses=3)
    assert pulses_of(sequence) == ([0, 11, 32, 53, 64], [0, 1, 1, 1, 0])


def test_cpmg_forgives_a_wrong_angle_where_carr_purcell_does_not():
    long = square(1.02 * np.pi, 1)
    assert excited(cpmg(X90, long, wait=0, pulses=50), 0.0) == pytest.approx(1)
    assert excited(cpmg(X90, long, wait=0, pulses=50, quadrature=False), 0.0) == pytest.approx(0)


def test_on_one_channel_cpmg_keeps_the_axis_and_the_symmetry():
    x90, x180 = (ddlab.compile(square(a, 4), target_with()) for a in (np.pi / 2, np.pi))
    sequence = cpmg(x90, x180, wait=45e-9, pulses=3)
    assert np.flatnonzero(sequence.codes[0])[::4].tolist() == [0, 12, 32, 52, 64]
    with pytest.raises(InputError, match="two axes"):
        xy8(x90, x180, wait=1e-6)


def test_xy8_has_its_pattern_and_is_an_identity():
    sequence = xy8(None, X180, wait=64e-9, cycles=2)
    assert pulses_of(sequence) == (list(range(2, 80, 5)), [0, 1, 0, 1, 1, 0, 1, 0] * 2)
    assert np.allclose(sequence.unitary, np.eye(2))


def test_a_wait_in_the_wrong_unit_is_caught_before_it_is_shared_out():
    with pytest.raises(InputError, match="write 500e-9"):
        cpmg(X90, X180, wait=500, pulses=100)


def test_any_sequence_serves_as_the_pi_pulse():
    composite = [X90, square(np.pi, 1, np.pi / 2), X90]
    assert pulses_of(cpmg(X90, composite, wait=2e-9, pulses=1))[1] == [0, 0, 1, 0, 0]
