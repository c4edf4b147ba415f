from functools import partial

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ddlab import DdlabError, Pulse, curves

PI = np.pi

# Found by direct integration of the paper's formulas, apart from ddlab:
# length, angle / pi, peak drive times duration, first surviving term and its size.
FAMILY_TABLE = [
    (partial(curves.bernoulli, half=True), (1,), 2.622057554, 1.5, 7.866173, 2, 0.1455),
    (partial(curves.bernoulli, half=True), (2,), 3.711639723, 1.704832765, 16.017441, 2, 0.1452),
    (partial(curves.gerono, half=True), (0.5,), 2.376896921, 1.295167235, 10.205893, 2, 0.1180),
    (partial(curves.gerono, half=True), (4,), 8.449218594, 1.844041739, 136.774975, 2, 0.07471),
    (curves.bernoulli, (1,), 5.244115109, 0, 15.732345, 3, 0.01540),
    (curves.gerono, (1,), 6.097223470, 0, 29.207465, 3, 0.01386),
    (curves.zero_area, (1 / 4, -6 / 4), 29.132333185, 0.874980825, 38.050394, 3, 0.007602),
    (curves.zero_area, (2 * PI / 5, -12 * PI / 5), 44.115860292, 0.5, 74.744809, 3, 0.01100),
    (curves.zero_area, (2 / 3, -2 / 3), 11.793681359, -3, 95.530309, 3, 7.961e-4),
    (curves.zero_area, (4, -4), 26.997732547, -3, 1108.4654, 3, 3.982e-4),
    (curves.deformed_gerono, (2,), 5.541002771, -2, 47.333977, 2, 5.116e-2),
    (curves.deformed_gerono, (4,), 7.478472477, 2, 473.45716, 4, 2.668e-4),
    (curves.deformed_gerono, (6,), 9.679906685, -2, 2753.0321, 6, 1.432e-7),
    (curves.deformed_gerono, (8,), 11.990326827, 2, 10388.821, 8, 2.549e-11),
    (curves.deformed_gerono, (10,), 14.361524426, -2, 29896.239, 10, 2.096e-15),
    (curves.deformed_gerono, (12,), 16.771160040, 2, 71785.9975, 12, 9.487e-20),
]


@pytest.mark.parametrize(
    ("family", "arguments", "length", "half_turns", "peak", "surviving", "size"), FAMILY_TABLE
)
def test_family_table(family, arguments, length, half_turns, peak, surviving, size):
    curve = family(*arguments)
    pulse = Pulse.from_curve(curve, duration=50e-9)
    assert curve.length == pytest.approx(length, abs=1e-9)
    assert pulse.angle / PI == pytest.approx(half_turns, abs=1e-9)
    assert 2 * PI * pulse.peak_rabi * pulse.duration == pytest.approx(peak, rel=1e-7)
    assert pulse.order == surviving - 1
    terms = np.abs(pulse.error_terms(surviving))
    assert terms[-1] == pytest.approx(size, rel=5e-4, abs=0)
    assert terms[:-1].max() < 1e-12


def test_a_bernoulli_lobe_has_its_closed_form_area():
    # The lemniscate of half-width 1 encloses 1/2 in each lobe, and Im g2 is twice the area.
    curve = curves.bernoulli(1, half=True)
    assert curve.area == pytest.approx(0.5, abs=1e-12)
    g2 = Pulse.from_curve(curve, duration=1).error_terms(2)[1]
    assert g2 == pytest.approx(1j / curve.length**2, abs=1e-12)


@given(st.floats(0.05, 20), st.sampled_from([curves.bernoulli, curves.gerono]))
def test_a_lobe_closes_and_turns_by_the_papers_angle(alpha, family):
    curve = family(alpha, half=True)
    assert curve.angle == pytest.approx(2 * PI - 2 * np.arctan(1 / alpha), abs=1e-11)
    assert curve.gap < 1e-11


@given(st.floats(0.1, 5), st.sampled_from([-1, -6]))
def test_zero_area_pulses_start_at_zero_and_turn_by_the_papers_angle(a, ratio):
    pulse = Pulse.from_curve(curves.zero_area(a, ratio * a), duration=1)
    expected = PI + 2 * np.arctan((a + ratio * a) / (2 * PI))
    assert np.exp(1j * pulse.angle) == pytest.approx(np.exp(1j * expected), abs=1e-10)
    assert np.abs(pulse.error_terms(2)).max() < 1e-11
    assert np.abs(pulse.rabi([0, 1])).max() < 1e-8 * pulse.peak_rabi


def test_points_lie_on_the_formula():
    x, y = curves.gerono(2).points(500)
    assert np.abs(x**2 - 4 * y**2 * (1 - y**2)).max() < 1e-11
    assert (x[1] > 0, y[1] > 0) == (True, True)


def test_a_family_member_with_a_cusp_is_refused_with_its_position():
    with pytest.raises(ValueError, match=r"cusp.*\(x, y\) = \(0, -?[\d.]+\), parameter 3.14159"):
        curves.zero_area(1, 1)


@pytest.mark.parametrize(
    ("make", "name"),
    [
        (lambda: curves.bernoulli(0), "alpha"),
        (lambda: curves.gerono(np.nan), "alpha"),
        (lambda: curves.gerono("1"), "alpha"),
        (lambda: curves.gerono(1, half="no"), "half"),
        (lambda: curves.zero_area(0, 1), "a"),
        (lambda: curves.deformed_gerono(2.5), "m"),
        (lambda: curves.deformed_gerono(1000), "m"),
    ],
)
def test_bad_parameters_are_named(make, name):
    with pytest.raises(DdlabError, match=f"^{name} must"):
        make()
