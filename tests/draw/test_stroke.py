import contextlib

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import ddlab
from ddlab.draw import starts
from ddlab.draw.stroke import MAX_POINTS, CuspError, smoothed
from ddlab.errors import DdlabError, InputError, LimitError
from support.drawing import shaky_eight


def arc(count, tremor=0.0, seed=0):
    """Three quarters of a circle of radius 0.5, anticlockwise."""
    noise = tremor * np.random.default_rng(seed).normal(size=(2, count))
    p = np.linspace(0, 1.5 * np.pi, count)
    return 0.5 * np.cos(p) + noise[0], 0.5 * np.sin(p) + noise[1]


@pytest.mark.parametrize(("smoothing", "within"), [(0, 1e-5), (0.02, 1e-3), (0.06, 2e-2)])
def test_smoothing_keeps_a_circle_but_for_its_ends(smoothing, within):
    curve = smoothed(*arc(400), smoothing)
    assert curve.length == pytest.approx(0.75 * np.pi, rel=within)
    assert curve.curvature(np.linspace(0.3, 0.7, 9) * curve.length) == pytest.approx(2, rel=within)
    assert curve.area == pytest.approx(3 * np.pi / 16 + 1 / 8, rel=within)


@pytest.mark.parametrize("count", [150, 2000, MAX_POINTS])
def test_tremor_is_removed_however_dense_the_points(count):
    curve = smoothed(*arc(count, tremor=0.004), 0.04)
    assert curve.length == pytest.approx(0.75 * np.pi, rel=0.02)
    assert curve.curvature(np.linspace(0.1, 0.9, 41) * curve.length) == pytest.approx(2, rel=0.15)


def test_more_smoothing_lowers_the_peak():
    curves = [smoothed(*shaky_eight(), smoothing) for smoothing in (0, 0.006, 0.02)]
    peaks = [ddlab.Pulse.from_curve(curve, duration=1).peak_rabi for curve in curves]
    assert peaks[0] > 2 * peaks[1]
    assert peaks[1] > 1.3 * peaks[2]


def test_a_hand_that_rests_on_the_way_leaves_no_kink():
    x, y = arc(200)
    rest = 0.002 * np.random.default_rng(1).normal(size=(2, 500))
    curve = smoothed(np.insert(x, 100, x[100] + rest[0]), np.insert(y, 100, y[100] + rest[1]), 0.02)
    assert curve.curvature(np.linspace(0.1, 0.9, 81) * curve.length) == pytest.approx(2, rel=0.4)


def test_the_recipe_keeps_the_points_as_drawn():
    x, y = shaky_eight()
    recipe = smoothed(x, y, 0.02).recipe
    assert np.array_equal([recipe["x"], recipe["y"]], [x, y])
    assert recipe["smoothing"] == 0.02


THERE_AND_BACK = np.concatenate([np.linspace(-0.8, 0.6, 80), np.linspace(0.6, -0.3, 50)])


@pytest.mark.parametrize("tremor", [0, 0.003])
@pytest.mark.parametrize("bow", [0, 0.5])
def test_a_retraced_stroke_is_refused_where_it_turns(bow, tremor):
    y = bow * THERE_AND_BACK**2 + tremor * np.random.default_rng(2).normal(size=130)
    with pytest.raises(CuspError, match="doubles back") as refusal:
        smoothed(THERE_AND_BACK, y, 0.02)
    assert abs(refusal.value.place - complex(0.6, bow * 0.36)) < 0.06


@pytest.mark.parametrize(
    ("x", "y", "message"),
    [
        ([0.3], [0.2], "a dot"),
        ([0.3] * 50, [0.2] * 50, "a dot"),
        ([0, 0.004, 0.001], [0, 0.003, 0.008], "a dot"),
        ([0, 1], [0, 1], "straight line"),
        (np.linspace(0, 1, 99), np.linspace(0, 0.3, 99).round(2), "straight line"),
        ([], [], "at least 1"),
        ([0, 1, 2], [0, 1], "equally long"),
        ([0, np.nan, 1], [0, 1, 0], "finite"),
        ([0, 1e300, 1], [0, 1, 0], "on or near the board"),
        (["0", "1"], [0, 1], "real numbers"),
    ],
)
def test_what_is_no_curve_is_named(x, y, message):
    with pytest.raises(DdlabError, match=message):
        smoothed(x, y, 0.02)


def test_limits_are_stated():
    with pytest.raises(LimitError, match="100,000 points; the limit is 20,000"):
        smoothed(*(part.tolist() for part in shaky_eight(100_000)), 0.02)
    with pytest.raises(InputError, match=r"at most 0\.06"):
        smoothed(*shaky_eight(), 0.5)


@given(
    st.lists(st.tuples(st.integers(-9, 9), st.integers(-9, 9)), min_size=1, max_size=25),
    st.sampled_from([0, 0.002, 0.02, 0.06]),
)
def test_any_scribble_gives_a_finite_pulse_or_a_message(points, smoothing):
    with contextlib.suppress(InputError):
        curve = smoothed(*np.array(points).T / 10, smoothing)
        assert 0 < ddlab.Pulse.from_curve(curve, duration=50e-9).peak_rabi < 1e11


def test_a_shape_is_laid_exactly_over_a_copy_that_lies_elsewhere():
    original = smoothed(*shaky_eight(), 0.02)
    laid = starts.laid_over(ddlab.Pulse.from_curve(original, duration=1).curve, original)
    assert np.array(laid.points()) == pytest.approx(np.array(original.points()), abs=1e-9)


@pytest.mark.parametrize("name", starts.FAMILIES)
def test_the_papers_curves_are_what_their_names_say_and_fit_the_board(name):
    curve = starts.on_board(starts.FAMILIES[name]())
    gate, order = name.split(": ")[1].split(", order ")
    angle = {"identity": 0, "pi/2": np.pi / 2, "pi": np.pi}[gate]
    assert np.exp(1j * curve.angle) == pytest.approx(np.exp(1j * angle))
    assert ddlab.Pulse.from_curve(curve, duration=1).order == int(order)
    x, y = curve.points()
    assert max(np.abs(x).max() / 1.05, np.abs(y).max() / 0.8) == pytest.approx(1, abs=0.01)
