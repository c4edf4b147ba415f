"""The results of Zeng, Deng, Russo and Barnes on error terms of higher order."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, optimize

from ddlab import DdlabError, Pulse, curves, textbook
from ddlab.curves import p_integral, q_integral
from ddlab.geometry.error_terms import term_sizes

PI = np.pi
ALONG = np.linspace(0, 1, 100_001)
PRINTED_BANDWIDTHS = {2: 0.02, 4: 0.002, 6: 3.6e-4, 8: 9.6e-5, 10: 3.3e-5, 12: 1.4e-5}
DRIVES = st.lists(st.floats(-3, 3), min_size=1, max_size=6)


def unit(curve):
    return Pulse.from_curve(curve, duration=1)


def bandwidth(m):
    return 1 / (2 * PI * unit(curves.deformed_gerono(m)).peak_rabi)


@pytest.mark.parametrize("k", [1, 2, 3, 4, 7])
def test_p_and_q_of_a_circle_have_their_closed_forms(k):
    # The unit circle that leaves the origin along x is r = 2 sin(theta).
    circle = curves.from_function(lambda t: (np.sin(t), 1 - np.cos(t)))
    for s in (2.0, 2 * PI):
        p = integrate.quad(lambda theta: (2 * np.sin(theta)) ** k, 0, s / 2)[0]
        q = integrate.quad(
            lambda theta: (2 * np.sin(theta)) ** k * np.exp(1j * theta), 0, s / 2, complex_func=True
        )[0]
        assert p_integral(circle, k, s=s) == pytest.approx(p, rel=1e-10)
        assert q_integral(circle, k, s=s) == pytest.approx(q, rel=1e-10)


@pytest.mark.parametrize("k", [1, 2, 3, 6])
def test_p_and_q_are_in_the_curves_own_plane_and_pass_through_the_origin(k):
    # Bernoulli's lemniscate is r^2 = -cos(2 theta); its upper lobe runs anticlockwise.
    def upper(weight):
        return integrate.quad(
            lambda t: (-np.cos(2 * t)) ** (k / 2) * weight(t), PI / 4, 3 * PI / 4, epsabs=1e-12
        )[0]

    curve = curves.bernoulli(1)
    p = p_integral(curve, k, s=[0, curve.length / 2, curve.length])
    assert p == pytest.approx([0, upper(np.ones_like), 0], abs=1e-7)
    assert q_integral(curve, k) == pytest.approx(2j * upper(np.sin), abs=1e-7)


@pytest.mark.parametrize(
    ("arguments", "options", "message"),
    [
        ((textbook.square(1, duration=1), 2), {}, "or pulse.curve"),
        ((curves.gerono(1), 0), {}, "k must be from 1"),
        ((curves.gerono(1), 2), {"s": [7]}, "s must lie from 0"),
    ],
)
def test_bad_arguments_are_named(arguments, options, message):
    with pytest.raises(DdlabError, match=message):
        p_integral(*arguments, **options)


@given(DRIVES, st.sampled_from([2, 4, 6, 8, 10]))
def test_the_real_part_of_an_even_term_follows_from_the_lower_ones(drive, n):
    g = np.append(1, Pulse.from_samples(drive, sample_rate=len(drive)).error_terms(n))
    parts = [(-1) ** (k - 1) * (g[k] * g[n - k].conj()).real for k in range(1, n // 2)]
    parts.append(-((-1) ** (n // 2)) / 2 * abs(g[n // 2]) ** 2)
    assert g[n].real == pytest.approx(sum(parts), abs=1e-9 * np.abs(parts).max() + 1e-20)


@given(DRIVES)
def test_the_second_term_is_half_r_squared_plus_i_p2(drive):
    pulse = Pulse.from_samples(drive, sample_rate=len(drive))
    g1, g2 = pulse.error_terms(2)
    assert g2 == pytest.approx(abs(g1) ** 2 / 2 + 1j * p_integral(pulse.curve, 2), abs=1e-12)


@pytest.mark.parametrize("curve", [curves.bernoulli(1), curves.zero_area(2 / 3, -2 / 3)], ids=str)
def test_the_third_term_is_q3(curve):
    pulse = unit(curve)
    expected = 4j / 3 * q_integral(pulse.curve, 3)
    assert pulse.error_terms(3)[2] == pytest.approx(expected, rel=1e-9, abs=0)


def test_the_fourth_term_is_p4():
    pulse = unit(curves.deformed_gerono(4))
    expected = 1j * p_integral(pulse.curve, 4)
    assert pulse.error_terms(4)[3] == pytest.approx(expected, rel=1e-9, abs=0)


def test_the_fifth_term_is_q5_and_a_nested_integral():
    # Two unlike figures of eight, sized and turned so that their third terms cancel.
    first, second = unit(curves.bernoulli(1)), unit(curves.gerono(0.5))
    ratio = -first.error_terms(3)[2] / second.error_terms(3)[2]
    kick = textbook.square(np.angle(ratio), duration=1e-15)
    pulse = first.scaled(duration=0.1).then(
        kick, second.scaled(duration=abs(ratio) ** (1 / 3) / 10)
    )
    assert pulse.order == 4
    curve = pulse.curve
    nested = np.trapezoid(q_integral(curve, 3, s=ALONG), p_integral(curve, 2, s=ALONG))
    expected = 8j / 15 * q_integral(curve, 5) - 8 / 3 * nested
    assert pulse.error_terms(5)[4] == pytest.approx(expected, rel=1e-6, abs=0)


def test_the_sixth_term_is_p6_and_a_nested_integral():
    pulse = unit(curves.deformed_gerono(6))
    q3 = q_integral(pulse.curve, 3, s=ALONG)
    expected = 2j / 9 * p_integral(pulse.curve, 6) + 16 / 9 * np.trapezoid(q3.conj(), q3)
    assert pulse.error_terms(6)[5] == pytest.approx(expected, rel=1e-6, abs=0)


@pytest.mark.parametrize("m", range(2, 21, 2))
def test_deformed_gerono_has_order_m_less_one_by_a_wide_margin(m):
    pulse = unit(curves.deformed_gerono(m))
    left = np.divide(*term_sizes(pulse.widths, pulse.turns, m))
    assert pulse.order == m - 1
    assert left[:-1].max() < 1e-10
    assert left[-1] > 1e-2


@pytest.mark.parametrize("m", [4, 6, 8])
def test_deformed_gerono_cancels_even_p_below_m_in_each_half_and_all_odd_q(m):
    curve = curves.deformed_gerono(m)
    halves = [p_integral(curve, k, s=curve.length / 2) for k in range(2, m + 1, 2)]
    assert np.abs(halves[:-1]).max() < 1e-11
    assert abs(halves[-1]) > 1e-2
    assert max(abs(q_integral(curve, k)) for k in range(3, m + 2, 2)) < 1e-11


@pytest.mark.parametrize(("m", "printed"), PRINTED_BANDWIDTHS.items())
def test_the_bandwidths_round_to_the_printed_ones(m, printed):
    assert float(f"{bandwidth(m):.{1 if m < 6 else 2}g}") == printed


def test_the_printed_fit_follows_the_first_two_bandwidths_only():
    m = np.array(list(PRINTED_BANDWIDTHS))
    bandwidths = np.array([bandwidth(each) for each in m])
    fit = optimize.curve_fit(lambda m, a, b: np.exp(-a * m**b), m, bandwidths, p0=(2, 1))[0]
    assert fit == pytest.approx([2.41, 0.68], abs=0.01)
    too_low = bandwidths / np.exp(-2.41 * m**0.68)
    assert too_low[[0, 1, -1]] == pytest.approx([1, 1, 6.5], rel=0.03)


def test_the_bandwidth_falls_nearly_as_the_fifth_power_of_m():
    assert np.log(bandwidth(20) / bandwidth(18)) / np.log(20 / 18) == pytest.approx(-4.9, abs=0.05)
