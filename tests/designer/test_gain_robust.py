import math
import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ddlab import Pulse, cliffords, close, curves, design, design_unitary, textbook
from ddlab.errors import InputError, LimitError
from support.two_axis import about, infidelity, propagate, slope

PI = np.pi
RABI = 20e6
# Ω_max·T for π/2 and π, from a separate search over 40 steps of amplitude and phase.
SHORTEST_KNOWN = {0: (5.78, 8.11), 1: (11.34, 11.36), 2: (13.47, 14.37)}


def drive_of(pulse):
    t = np.linspace(0, pulse.duration, 20_001)
    return t, pulse.rabi(t) + 1j * pulse.quadrature(t)


def assert_robust(pulse, angle, order, axis=0.0):
    goal = about(angle, axis)
    assert infidelity(pulse.unitary, goal) < 1e-20
    assert infidelity(propagate(pulse, steps=32), goal) < 1e-16
    assert slope(pulse, "gain", 1e-3) > 3.9
    assert slope(pulse, "detuning", 0.02 / pulse.duration) > 2 * order + 1.7
    assert pulse.gain_order >= 1
    assert pulse.order >= order


def assert_within(pulse, rise_time):
    t, drive = drive_of(pulse)
    assert np.abs(drive).max() <= RABI
    assert np.abs(drive[[0, -1]]).max() < 1e-9 * RABI
    assert np.abs(np.diff(drive)).max() / t[1] * rise_time <= pulse.peak_rabi


@pytest.mark.parametrize(
    "order", [0, pytest.param(1, marks=pytest.mark.slow), pytest.param(2, marks=pytest.mark.slow)]
)
def test_square_edges_reach_the_shortest_known_lengths(order):
    for angle, known in zip((PI / 2, PI), SHORTEST_KNOWN[order], strict=True):
        pulse = design(angle, order=order, gain_order=1, max_rabi=RABI, rise_time=0)
        assert math.tau * RABI * pulse.duration < 1.005 * known
        assert np.abs(drive_of(pulse)[1]).max() <= RABI
        assert_robust(pulse, angle, order)


def test_the_default_pulse_has_no_corner_and_both_slopes():
    pulse = design(PI / 2, gain_order=1, max_rabi=RABI, axis=0.4)
    assert_robust(pulse, PI / 2, 2, 0.4)
    assert slope(pulse, "gain", 1e-3) == pytest.approx(4, abs=0.02)
    assert slope(pulse, "detuning", 1e5) == pytest.approx(6, abs=0.05)
    assert_within(pulse, 0.06 / RABI)
    drive = drive_of(pulse)[1]
    assert np.abs(np.diff(drive, 2)).max() < 0.01 * np.abs(np.diff(drive)).max()
    assert pulse.recipe["gain_order"] == 1


@pytest.mark.slow
@settings(max_examples=40, deadline=None)
@given(
    st.floats(-3 * PI, 3 * PI),
    st.integers(0, 3),
    st.none() | st.floats(1e-11, 5e-8),
    st.floats(-PI, PI),
)
def test_any_request_is_met_within_its_limits(angle, order, rise_time, axis):
    pulse = design(angle, order=order, gain_order=1, max_rabi=RABI, rise_time=rise_time, axis=axis)
    assert_robust(pulse, angle, order, axis)
    assert_within(pulse, rise_time or 0)


@pytest.mark.parametrize("rise_time", [3e-9, pytest.param(40e-9, marks=pytest.mark.slow)])
def test_a_duration_that_is_too_short_names_one_that_fits(rise_time):
    request = {"order": 0, "gain_order": 1, "max_rabi": RABI, "rise_time": rise_time}
    with pytest.raises(LimitError, match="fits from") as caught:
        design(-1.0, duration=30e-9, **request)
    enough = float(re.search(r"duration=(\S+) up", str(caught.value))[1])
    for duration in (enough, 2 * enough):
        pulse = design(-1.0, duration=duration, **request)
        assert pulse.duration == duration
        assert_robust(pulse, -1.0, 0)
        assert_within(pulse, rise_time)


def test_cliffords_and_named_gates_take_gain_order():
    robust = cliffords(order=0, gain_order=1, max_rabi=RABI)
    for steps, plain in zip(robust, cliffords(order=0, max_rabi=RABI), strict=True):
        for ours, theirs in zip(steps, plain, strict=True):
            actual = propagate(ours, gain=1e-4) if isinstance(ours, Pulse) else ours.unitary
            assert infidelity(actual, theirs.unitary) < 1e-13
    assert design_unitary("H", order=0, gain_order=1, max_rabi=RABI)[0].gain_order == 1


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        ({"gain_order": 2}, InputError, "gain_order must be"),
        ({"order": 4}, LimitError, "up to 3"),
        ({"min_rabi": 0}, InputError, "axes=1"),
        ({"order": 0, "max_rabi": 0.1}, LimitError, "in hertz"),
        ({"order": 0, "gain_order": 0}, InputError, "order must be"),
    ],
)
def test_bad_requests_are_explained(arguments, error, message):
    with pytest.raises(error, match=message):
        design(PI, **{"gain_order": 1, "max_rabi": RABI, **arguments})


def test_coarse_complex_samples_are_closed_and_stay_samples():
    exact = design(PI / 2, gain_order=1, max_rabi=RABI)
    coarse = Pulse.from_samples(1.02 * exact.samples(40), sample_rate=40 / exact.duration)
    assert (coarse.order, coarse.gain_order) == (0, 0)
    mended = close(coarse, angle=PI / 2, gain_order=1, max_rabi=1.01 * RABI)
    assert_robust(mended, PI / 2, 2)
    assert mended.turns.shape == (40, 1)
    assert mended.peak_rabi <= 1.01 * RABI
    assert np.abs(mended.samples(40) - coarse.samples(40)).max() < 0.15 * RABI


def test_closing_keeps_a_rotation_about_any_axis():
    values = np.exp(1j * np.linspace(0.7, 4, 24)) * RABI
    pulse = Pulse.from_samples(values, sample_rate=2e8)
    closed = close(pulse, order=1)
    assert infidelity(propagate(closed), propagate(pulse)) < 1e-18
    assert slope(closed, "detuning", 1e4) == pytest.approx(4, abs=0.05)


@pytest.mark.slow
def test_a_smooth_pulse_is_closed_to_a_new_angle_and_keeps_its_gain_order():
    turned = close(design(PI / 2, gain_order=1, max_rabi=RABI), angle=1.3, max_rabi=RABI)
    assert_robust(turned, 1.3, 2)
    assert_within(turned, 0.03 / RABI)
    assert close(textbook.bb1(PI, max_rabi=RABI), order=1).gain_order == 2


@pytest.mark.slow
def test_closing_gives_a_one_axis_pulse_its_second_axis():
    assert_robust(close(design(PI / 2, max_rabi=RABI), gain_order=1), PI / 2, 2)
    with pytest.raises(InputError, match="plane curve"):
        close(curves.bernoulli(1), gain_order=1)
