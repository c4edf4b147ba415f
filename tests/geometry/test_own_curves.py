import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special

from ddlab import DdlabError, Pulse, curves


def gerono(p):
    return np.sin(2 * p) / 2, np.sin(p)


@given(st.floats(0.1, 1), st.floats(1e-9, 1e6), st.floats(-5, 5))
def test_an_ellipse_has_its_closed_form_length_area_and_curvature(minor, size, offset):
    curve = curves.from_function(
        lambda p: (size * (math.cos(p) + offset), size * minor * math.sin(p))
    )
    assert curve.length / size == pytest.approx(4 * special.ellipe(1 - minor**2), rel=1e-11)
    assert curve.area / size**2 == pytest.approx(np.pi * minor, rel=1e-9)
    assert curve.angle == pytest.approx(2 * np.pi, abs=1e-9)
    assert curve.gap < 1e-10 * curve.length
    assert curve.curvature(curve.length / 4) * size == pytest.approx(minor, rel=1e-6)


def test_a_function_needs_no_derivative_to_match_the_family():
    own, family = (
        Pulse.from_curve(curve, duration=1)
        for curve in (curves.from_function(gerono, stop=np.pi), curves.gerono(1, half=True))
    )
    assert own.angle == pytest.approx(family.angle, abs=1e-10)
    assert own.error_terms(3) == pytest.approx(family.error_terms(3), abs=1e-10)


def test_points_converge_to_the_curve_through_them():
    curve = curves.from_points(*gerono(np.linspace(0, np.pi, 1000)))
    pulse = Pulse.from_curve(curve, duration=1)
    assert curve.length == pytest.approx(curves.gerono(1, half=True).length, abs=1e-9)
    assert pulse.angle == pytest.approx(1.5 * np.pi, abs=1e-9)
    assert curve.area == pytest.approx(2 / 3, abs=1e-9)
    assert pulse.order == 1


def test_clockwise_is_negative_and_position_is_kept():
    p = np.linspace(0, np.pi, 60)
    curve = curves.from_points(3 + 2 * np.cos(p), 1 - 2 * np.sin(p))
    x, y = curve.points(5)
    assert curve.curvature(1.0) == pytest.approx(-0.5, abs=1e-6)
    assert (x[2], y[2], x[-1], y[-1]) == pytest.approx((3, -1, 1, 1), abs=1e-7)


def test_repeated_points_are_dropped():
    x, y = gerono(np.linspace(0, np.pi, 50))
    assert (
        curves.from_points(np.repeat(x, 3), np.repeat(y, 3)).length
        == curves.from_points(x, y).length
    )


def test_a_jump_in_curvature_is_no_corner():
    def hook(p):
        return (p, 0.0) if p < 0.7 else (0.7 + math.sin(p - 0.7), 1 - math.cos(p - 0.7))

    curve = curves.from_function(hook, stop=2)
    assert (curve.length, curve.angle) == pytest.approx((2, 1.3), abs=1e-6)
    assert curve.curvature([0.5, 1.5]) == pytest.approx([0, 1], abs=1e-6)


CORNERS = {
    "cusp": lambda p: (1 + p**2, 2 + p**3),
    "corner": lambda p: (1 + p, 2 + abs(p)),
    "retraced": lambda p: (1 + p**2, 2 + p**2),
}


@pytest.mark.parametrize("shape", CORNERS)
@pytest.mark.parametrize("start", [-1, -0.7713])
def test_a_cusp_is_refused_with_its_position(shape, start):
    with pytest.raises(ValueError, match=r"cusp.*\(x, y\) = \((1|0.9999\d*), 2\), parameter"):
        curves.from_function(CORNERS[shape], start=start, stop=1)
    with pytest.raises(
        ValueError, match=r"cusp.*\(x, y\) = \((1|0.99\d*|1.00\d*), (2|2.00\d*)\), point"
    ):
        curves.from_points(*CORNERS[shape](np.linspace(start, 1, 401)))


def test_a_jump_in_position_is_refused():
    with pytest.raises(ValueError, match="parameter 1"):
        curves.from_function(lambda p: (p, float(p > 1)), stop=2)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: curves.from_points([0, 1, np.nan], [0, 1, 2]), r"x\[2\] is nan"),
        (lambda: curves.from_points([0, 1, 2], [0, 1]), "equally long"),
        (lambda: curves.from_points([1, 1], [2, 2]), "same point"),
        (lambda: curves.from_points(np.arange(100_001), np.arange(100_001)), "limit is 100,000"),
        (lambda: curves.from_function(lambda p: (p, p, p)), r"return \(x, y\)"),
        (lambda: curves.from_function(lambda p: (p, np.nan)), "must be finite"),
        (lambda: curves.from_function(gerono, start=1, stop=0), "stop must be greater"),
        (lambda: curves.from_function("sin"), "callable"),
    ],
)
def test_bad_input_is_named(make, message):
    with pytest.raises(DdlabError, match=message):
        make()
