"""The axes of a sequence's readings, against a walk through every item that is played."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ddlab import Sequence
from ddlab.errors import InputError
from ddlab.sequences import Level, Readout, Sweep, Together, Wait
from ddlab.sequences.readings import readings_of

READ = Readout(1e-6)


def sweep(inner, count, name="x"):
    return Sweep(lambda _: inner, range(count), name=name)


@given(st.lists(st.tuples(st.sampled_from(["sweep", "repeat"]), st.integers(1, 4)), max_size=5))
def test_any_nesting_of_sweeps_and_repeats_averages_as_a_reshape_does(levels):
    item = READ
    for depth, (kind, count) in enumerate(levels):
        item = sweep(item, count, f"x{depth}") if kind == "sweep" else Sequence(item, repeat=count)
    kinds, counts = [kind for kind, _ in levels[::-1]], [count for _, count in levels[::-1]]
    buffer = np.random.default_rng(0).normal(size=counts)
    expected = buffer.mean(axis=tuple(n for n, kind in enumerate(kinds) if kind == "repeat"))
    readings = readings_of(item)
    assert readings.count * readings.passes == buffer.size
    found = readings.averaged(buffer.ravel(), "source")
    assert found.shape == expected.shape
    np.testing.assert_allclose(found, expected)


def test_points_may_be_averaged_for_different_times():
    readings = readings_of(Sweep(lambda n: Sequence(READ, repeat=n), [1, 3], name="n"))
    assert readings.averaged(np.array([5, 1, 2, 6]), "source").tolist() == [5, 3]


def test_readouts_in_turn_share_one_axis_however_they_are_grouped():
    shot = [[READ, Wait(1e-6), READ], Level(0.1, during=Sequence(READ, repeat=2))]
    readings = readings_of(sweep([shot, Sequence(READ, repeat=0)], 2))
    assert readings.averaged(np.arange(8), "source").tolist() == [[0, 1, 2.5], [4, 5, 6.5]]
    assert readings_of(Together(READ, [Wait(2e-6), READ])).shape == (2,)
    assert readings_of(Sequence([sweep(READ, 3), sweep(READ, 3)])).shape == (2, 3)
    assert readings_of(Sequence([sweep(Wait(1e-6), 3), READ], repeat=math.inf)).shape == ()


@pytest.mark.parametrize(
    ("item", "message"),
    [
        (Sweep(lambda n: [READ] * n, [1, 2], name="n"), "n = 1 has one Readout, but n = 2 has 2 R"),
        (Sweep(lambda n: [READ] * n, [0, 1], name="n"), "n = 0 has no Readout, but n = 1 has one"),
        (Sweep(lambda n: sweep(READ, n), [2, 3], name="n"), r"n = 3 has a sweep of x \(3 values"),
        (Sequence([sweep(READ, 3), READ]), "followed by one Readout"),
        (sweep(sweep(READ, 2), 3), "another of that name"),
        (Together(sweep(READ, 2), [Wait(5e-6), READ]), "in one branch"),
    ],
)
def test_what_fills_no_rectangular_array_is_refused(item, message):
    with pytest.raises(InputError, match=message):
        readings_of(item)


SCAN = readings_of(Sequence(sweep(sweep(READ, 4, "y"), 3), repeat=10))


@pytest.mark.parametrize(
    "shape", [(12,), (120,), (10, 12), (10, 3, 4), (30, 4), (3, 4), (120, 1), (2, 5, 12)]
)
def test_a_buffer_may_have_any_shape_that_follows_the_order_of_play(shape):
    buffer = np.resize(np.arange(12), shape)
    assert SCAN.averaged(buffer, "card").tolist() == np.arange(12).reshape(3, 4).tolist()


@pytest.mark.parametrize(
    ("shape", "message"),
    [
        ((119,), "119 values.*12 readings in each pass, and 120 in all"),
        ((0,), "0 values"),
        ((12, 10), "does not fit"),
        ((4, 3), "does not fit"),
        ((120, 2), "does not fit"),
        ((12, 12), "axes exchanged"),
        ((4, 3, 4), "axes exchanged"),
    ],
)
def test_a_buffer_is_never_reshaped_by_guess(shape, message):
    with pytest.raises(InputError, match=message):
        SCAN.averaged(np.zeros(shape), "card")
