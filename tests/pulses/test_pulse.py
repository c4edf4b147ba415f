import dataclasses
import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import solve_ivp

from ddlab import DdlabError, Pulse, curves
from ddlab.pulses.pulse import join
from support import oversampled

LOBE = Pulse.from_curve(curves.bernoulli(2, half=True), duration=50e-9)
SAMPLES = st.lists(st.floats(-2e8, 2e8), min_size=1, max_size=30).map(np.array)


def test_ten_megahertz_for_fifty_nanoseconds_is_a_pi_rotation():
    pulse = Pulse.from_samples(np.full(50, 10e6), sample_rate=1e9)
    assert (pulse.angle, pulse.duration, pulse.peak_rabi) == pytest.approx(
        (np.pi, 50e-9, 10e6), abs=0
    )
    assert pulse.unitary == pytest.approx(-1j * oversampled.X)
    assert pulse.error_terms(1)[0] == pytest.approx(2j / np.pi)
    assert pulse.order == 0


@given(SAMPLES)
def test_samples_come_back_and_are_held_for_a_period(rabi):
    pulse = Pulse.from_samples(rabi, sample_rate=1.2e9)
    assert pulse.samples(rabi.size) == pytest.approx(rabi, abs=1e-3)
    for offset in (0, 0.99):
        assert pulse.rabi((np.arange(rabi.size) + offset) / 1.2e9) == pytest.approx(rabi, abs=1e-3)
    assert list(pulse.rabi([-1e-12, pulse.duration + 1e-12])) == [0, 0]


@given(st.integers(1, 500))
def test_interval_means_keep_the_angle(n):
    assert 2 * np.pi * LOBE.samples(n).mean() * LOBE.duration == pytest.approx(
        LOBE.angle, abs=1e-12
    )


def test_error_terms_match_an_ode_solver():
    def rates(t, state):
        g = np.append(1, state[1:-1])
        return [
            2 * np.pi * LOBE.rabi(t * LOBE.duration) * LOBE.duration,
            *np.exp(1j * state[0]) * g.conj(),
        ]

    solved = solve_ivp(rates, (0, 1), np.zeros(7, complex), method="DOP853", rtol=1e-12, atol=1e-14)
    assert LOBE.error_terms(6) == pytest.approx(solved.y[1:, -1], abs=1e-10)


def test_free_evolution_has_the_exponential_series_to_high_order():
    terms = Pulse.from_samples([0.0], sample_rate=1e9).error_terms(30)
    assert terms * np.cumprod(np.arange(1.0, 31)) == pytest.approx(np.ones(30), rel=1e-9)


def test_a_vanishing_quadrature_changes_no_error_term():
    tilted = dataclasses.replace(LOBE, turns=LOBE.turns * (1 + 1e-12j))
    assert tilted.error_terms(5) == pytest.approx(LOBE.error_terms(5), abs=1e-11)
    assert (tilted.angle, tilted.order) == (pytest.approx(LOBE.angle), 1)


def test_scaling_by_peak_or_duration_keeps_the_gate():
    by_peak = Pulse.from_curve(curves.bernoulli(2, half=True), max_rabi=20e6)
    assert by_peak.peak_rabi == pytest.approx(20e6, rel=1e-14)
    assert np.abs(by_peak.rabi(np.linspace(0, by_peak.duration, 20001))).max() == pytest.approx(
        20e6
    )
    assert by_peak.scaled(duration=50e-9) == LOBE


def test_mirroring_and_joining():
    mirrored = LOBE.mirrored()
    assert (mirrored.angle, mirrored.order) == (-LOBE.angle, 1)
    both = LOBE.then(mirrored.scaled(duration=25e-9))
    assert (both.duration, both.angle, both.order) == pytest.approx((75e-9, 0, 1), abs=1e-14)
    assert both.rabi(60e-9) == pytest.approx(-2 * LOBE.rabi(20e-9))
    assert LOBE.then(dataclasses.replace(LOBE, axis=np.pi)).angle == pytest.approx(0, abs=1e-14)
    with pytest.raises(ValueError, match="Sequence"):
        LOBE.then(dataclasses.replace(LOBE, axis=1.0))


def test_joining_about_other_axes_gives_a_quadrature():
    joined = join([LOBE, dataclasses.replace(LOBE, axis=np.pi / 2)])
    assert joined.quadrature([10e-9, 60e-9]) == pytest.approx([0, LOBE.rabi(10e-9)])


def test_a_pulse_cannot_change():
    rabi = np.ones(3)
    pulse = Pulse.from_samples(rabi, sample_rate=1e9)
    rabi[:] = 2
    copy = pickle.loads(pickle.dumps(pulse))
    assert (copy, hash(copy), copy.peak_rabi) == (pulse, hash(pulse), pytest.approx(1))
    with pytest.raises(ValueError, match="read-only"):
        copy.turns[0] = 0
    with pytest.raises(dataclasses.FrozenInstanceError):
        pulse.duration = 1


@pytest.mark.parametrize("duration", [np.nan, np.inf, 0, -50e-9, 50, "50ns", True])
def test_a_bad_duration_is_named(duration):
    with pytest.raises(DdlabError, match=r"^duration"):
        Pulse.from_curve(curves.gerono(1), duration=duration)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Pulse.from_curve(curves.gerono(1)), "exactly one of duration and max_rabi"),
        (lambda: LOBE.scaled(duration=1e-9, max_rabi=1e6), "exactly one"),
        (lambda: LOBE.scaled(max_rabi=-1), "max_rabi"),
        (
            lambda: Pulse.from_curve(curves.from_points([0, 1], [0, 1]), max_rabi=1e6),
            "peak is zero",
        ),
        (lambda: Pulse.from_curve([0, 1], duration=1e-9), "curve must be"),
        (lambda: Pulse.from_samples([], sample_rate=1e9), "rabi needs"),
        (lambda: Pulse.from_samples([1, np.nan], sample_rate=1e9), r"rabi\[1\] is nan"),
        (lambda: Pulse.from_samples(["1"], sample_rate=1e9), "real numbers"),
        (lambda: Pulse.from_samples([1], sample_rate=0), "sample_rate"),
        (lambda: Pulse.from_samples([1e7] * 50, sample_rate=1).order, "in hertz"),
        (lambda: LOBE.samples(6e10), "n must be"),
        (lambda: LOBE.error_terms(0), "n must be"),
    ],
)
def test_bad_input_is_named(make, message):
    with pytest.raises(DdlabError, match=message):
        make()
