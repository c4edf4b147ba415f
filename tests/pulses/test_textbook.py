import warnings

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import erf

from ddlab import DdlabError, textbook

PI = np.pi
T = 50e-9
ANGLES = st.floats(-4 * PI, 4 * PI).filter(lambda angle: abs(angle) > 1e-3)


@given(ANGLES)
def test_a_square_pulse_is_a_circular_arc(angle):
    pulse = textbook.square(angle, duration=T)
    assert pulse.rabi(T / 3) == pytest.approx(angle / (2 * PI * T))
    assert pulse.error_terms(1)[0] == pytest.approx(np.expm1(1j * angle) / (1j * angle), abs=1e-12)


@given(ANGLES, st.sampled_from([textbook.square, textbook.gaussian, textbook.corpse]))
def test_a_pulse_has_the_angle_peak_and_axis_that_were_asked_for(angle, make):
    pulse = make(angle, max_rabi=20e6, axis=0.3)
    assert (pulse.angle, pulse.peak_rabi, pulse.axis) == pytest.approx((angle, 20e6, 0.3))


@pytest.mark.parametrize("sigmas", [1, 4, 7.5, 100])
def test_a_gaussian_follows_its_formula(sigmas):
    t, floor = np.linspace(0, T, 501), np.exp(-(sigmas**2) / 8)
    area = T * (np.sqrt(2 * PI) / sigmas * erf(sigmas / np.sqrt(8)) - floor)
    expected = (np.exp(-(((t - T / 2) / (T / sigmas)) ** 2) / 2) - floor) / (2 * area)
    pulse = textbook.gaussian(PI, duration=T, sigmas=sigmas)
    assert pulse.rabi(t) == pytest.approx(expected, abs=1e-11 * expected.max())


@given(st.floats(-4 * PI, 4 * PI))
def test_corpse_closes(angle):
    assert textbook.corpse(angle, duration=T).order >= 1


@pytest.mark.parametrize("angle", [PI / 4, PI / 2, PI])
def test_corpse_is_that_of_open_controls(angle):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        controls = pytest.importorskip("qctrlopencontrols")
    theirs = controls.new_corpse_control(rabi_rotation=angle, maximum_rabi_rate=2 * PI * 20e6)
    pulse = textbook.corpse(angle, max_rabi=20e6)
    ends = np.cumsum(theirs.durations)
    assert pulse.duration == pytest.approx(ends[-1], rel=1e-12, abs=0)
    for inside in (ends - 1e-15, ends - theirs.durations + 1e-15):
        assert 2 * PI * pulse.rabi(inside) == pytest.approx(theirs.amplitude_x)


@pytest.mark.parametrize("count", [1, 2, 3, 8])
def test_ideal_echoes_cancel_every_order(count):
    pulse = textbook.cpmg(pulses=count, duration=T)
    assert (pulse.angle, pulse.peak_rabi) == pytest.approx((count * PI, np.inf))
    assert pulse.order >= 12
    x, y = pulse.curve.points(4 * count + 1)
    assert (np.abs(x).max(), np.abs(y).max()) == pytest.approx((1 / (2 * count), 0))


def test_a_hahn_echo_turns_at_the_middle():
    turned = textbook.hahn_echo(duration=T).samples(5) * 2 * PI * T / 5
    assert turned == pytest.approx([0, 0, PI, 0, 0])


def test_pseudo_cpmg_follows_its_formula_and_does_not_close():
    pulse, t = textbook.pseudo_cpmg(duration=1), np.linspace(0, 1, 1001)
    expected = 47.2 * (1 / np.cosh(47.2 * (t - 1 / 4)) - 1 / np.cosh(47.2 * (t - 3 / 4)))
    assert 2 * PI * pulse.rabi(t) == pytest.approx(expected, abs=1e-9)
    assert pulse.angle == pytest.approx(0, abs=1e-12)
    assert abs(pulse.error_terms(1)[0]) == pytest.approx(0.1331, abs=5e-5)


def test_the_smoothed_composite_follows_the_printed_formula():
    t, b, tanh = np.linspace(0, 1, 2001), 110.581, np.tanh
    x, heights = [0, 0.268, 0.299, 0.701, 0.732, 1], [1.422, 3.357, -3.357, 3.357, 1.422]
    window = tanh(4 * b * t) * (tanh(4 * b * (t - 1)) - 1) + tanh(4 * b * (t - 1)) + tanh(4 * b)
    window /= tanh(4 * b) - tanh(2 * b) * (2 + tanh(2 * b))
    steps = sum(
        a * (1 - tanh(b * (t - x[i + 1]))) * (tanh(b * (t - x[i])) + 1)
        for i, a in enumerate(heights)
    )
    pulse = textbook.composite(duration=1, smoothed=True)
    assert 2 * PI * pulse.rabi(t) == pytest.approx(window * steps, abs=1e-9)
    assert pulse.angle == pytest.approx(-1.5617, abs=5e-5)
    assert abs(pulse.error_terms(1)[0]) == pytest.approx(0.040, abs=5e-4)
    assert pulse.intended_angle == -PI / 2


def test_the_square_composite_has_the_plateaus_of_the_smoothed_one_and_does_not_close():
    pulse, middles = textbook.composite(duration=1), [0.134, 0.5, 0.866]
    smoothed = textbook.composite(duration=1, smoothed=True)
    assert pulse.rabi(middles) == pytest.approx(smoothed.rabi(middles))
    assert 2 * PI * pulse.rabi([0.28, 0.72]) == pytest.approx(4 * 3.357)
    assert (pulse.order, pulse.intended_angle) == (0, -PI / 2)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: textbook.square(PI), "exactly one of duration and max_rabi"),
        (lambda: textbook.square(0, max_rabi=1e6), "Give duration"),
        (lambda: textbook.square("pi", duration=T), "angle must be a number"),
        (lambda: textbook.corpse(PI, duration=50), "write 50e-9"),
        (lambda: textbook.gaussian(PI, duration=T, sigmas=10e-9), "sigmas must lie from 1 to 100"),
        (lambda: textbook.cpmg(pulses=0, duration=T), "pulses must be from 1"),
        (lambda: textbook.pseudo_cpmg(duration=T, gamma=1e9), "gamma must lie"),
        (lambda: textbook.composite(duration=T, smoothed="yes"), "smoothed must"),
    ],
)
def test_bad_arguments_are_named(make, message):
    with pytest.raises(DdlabError, match=message):
        make()
