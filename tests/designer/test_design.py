import json
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import expm

from ddlab import design, sequences, textbook
from ddlab.designer import shortest
from ddlab.designer.chain import Chain, ChainModel, Demands
from ddlab.errors import DdlabWarning, InputError, InputTypeError, LimitError
from support.designs import X, Y, assert_robust, assert_within, dense, distance, length, propagator

PI = np.pi
# Ω_max·T of the shortest symmetric chains of arcs, by the angle in units of π.
SIGNED = {
    1: {0: 6.2832, 0.25: 6.2985, 0.5: 6.4085, 0.75: 6.7187, 1: 7.3304},
    2: {0: 12.5664, 0.25: 12.5767, 0.5: 12.6542, 0.75: 12.8943, 1: 13.4515},
    3: {0: 21.547, 0.5: 21.653, 1: 22.473},
    4: {0.5: 23.192, 1: 24.289},
    5: {0: 26.047, 0.5: 34.681},
}
NEVER_NEGATIVE = {1: {0: 6.2832, 0.5: 9.2682, 1: 11.425}, 2: {0: 38.405, 0.5: 31.798, 1: 27.500}}
ANGLES = st.floats(-7, 7) | st.sampled_from([0, 1e-9, -1e-5, 1e-3, PI, -PI, 2 * PI])


def cases(table):
    return [(order, a * PI, best) for order, row in table.items() for a, best in row.items()]


@pytest.mark.parametrize(("order", "angle", "best"), cases(SIGNED))
def test_square_edges_match_or_beat_the_symmetric_chains(order, angle, best):
    pulse = design(angle, order=order, max_rabi=20e6, rise_time=0)
    assert_robust(pulse, angle, order)
    assert pulse.peak_rabi == pytest.approx(20e6, rel=1e-9)
    assert length(pulse) < best * 1.0002


@pytest.mark.parametrize(("order", "angle", "best"), cases(NEVER_NEGATIVE))
def test_never_negative_drive_matches_the_symmetric_chains(order, angle, best):
    pulse = design(angle, order=order, max_rabi=20e6, min_rabi=0, rise_time=0)
    assert_robust(pulse, angle, order)
    assert_within(pulse, max_rabi=20e6, min_rabi=0, rise_time=0)
    assert length(pulse) < best * 1.0002


def test_first_order_has_the_closed_form_length():
    for angle in np.linspace(0, PI, 23):
        exact = 2 * PI + angle - 4 * np.arcsin(np.sin(angle / 2) / 2)
        assert length(design(angle, order=1, duration=1e-7, rise_time=0)) == pytest.approx(
            exact, 1e-5
        )


@pytest.mark.parametrize(("_", "angle", "best"), cases({2: SIGNED[2]}))
def test_edges_of_two_per_cent_cost_little(_, angle, best):
    pulse = design(angle, duration=50e-9, rise_time=1e-9)
    assert_within(pulse, duration=50e-9, rise_time=1e-9)
    assert best < length(pulse) < best * 1.022


@pytest.mark.parametrize(
    "order",
    [1, 2, pytest.param(3, marks=pytest.mark.slow), pytest.param(4, marks=pytest.mark.slow), 5],
)
def test_the_error_of_the_true_propagator_has_the_promised_power(order):
    pulse = design(-PI / 2, order=order, duration=50e-9, axis=0.7)
    gate = expm(0.25j * PI * (np.cos(0.7) * X + np.sin(0.7) * Y))
    small = 0.06 / pulse.duration
    errors = [distance(propagator(pulse, detuning), gate) for detuning in (small, 2 * small)]
    assert np.log2(errors[1] / errors[0]) > order + 0.9
    assert distance(pulse.unitary, gate) < 1e-9


@given(
    angle=ANGLES,
    order=st.integers(1, 2),
    scale=st.sampled_from([{"duration": 80e-9}, {"max_rabi": 30e6}]),
    min_rabi=st.sampled_from([None, None, 0, 2e6, -12e6, -1e9]),
    rise_time=st.sampled_from([None, 0]) | st.floats(1e-11, 3e-9),
)
def test_any_request_is_met_within_its_limits(angle, order, scale, min_rabi, rise_time):
    limits = {**scale, "min_rabi": min_rabi, "rise_time": rise_time}
    pulse = design(angle, order=order, **limits)
    assert_robust(pulse, angle, order)
    assert_within(pulse, **limits)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("order", "limits", "count"),
    [(order, {"rise_time": 0}, 100) for order in SIGNED]
    + [(order, {}, 100 if order <= 2 else 12) for order in SIGNED]
    + [(2, {"rise_time": 1e-9}, 100), (1, {"min_rabi": 0}, 100), (2, {"min_rabi": 0}, 100)],
)
def test_a_sweep_over_angles_has_no_failure(order, limits, count):
    for angle in np.arange(1 - count, count, 2) * PI / (count - 1):
        pulse = design(angle, order=order, duration=50e-9, **limits)
        assert_robust(pulse, angle, order)
        assert_within(pulse, **limits)
        table = (NEVER_NEGATIVE if "min_rabi" in limits else SIGNED)[order]
        if "rise_time" in limits:
            between = np.interp(abs(angle) / PI, list(table), list(table.values()))
            assert length(pulse) < between * (1.05 if limits["rise_time"] else 1.005)
        else:
            assert length(pulse) < max(table.values()) * 1.2


def test_default_edges_are_rounded_and_near_the_optimum():
    pulse = design(PI / 2, duration=50e-9)
    times, rabi = dense(pulse, 2001)
    slopes = np.abs(np.diff(rabi) / np.diff(times))
    assert slopes[:, [0, -1]].max() < 0.002 * slopes.max()
    assert slopes.max() == pytest.approx(1.5 * pulse.peak_rabi**2 * 10, rel=1e-3)
    assert length(pulse) < 1.01 * SIGNED[2][0.5]


@pytest.mark.parametrize(
    ("order", "angle", "turned"),
    [
        (2, PI / 2, PI / 2),
        (2, -PI / 2, -PI / 2),
        (2, PI, PI),
        (2, -PI, -PI),
        (2, 3 * PI / 2, -PI / 2),
        (2, 4 * PI, 0),
        (1, PI / 2, -3 * PI / 2),
        (1, PI, PI),
        (1, -PI, -PI),
        (1, -2 * PI, -2 * PI),
    ],
)
def test_whole_turns_differ_from_the_request_only_to_shorten_or_unwind(order, angle, turned):
    assert design(angle, order=order, duration=1e-7).angle == pytest.approx(turned, abs=1e-9)


def test_the_same_request_gives_the_same_pulse_and_is_recorded():
    first = design(1.234, order=3, max_rabi=25e6, rise_time=2e-9)
    shortest._search.cache_clear()
    assert design(1.234, order=3, max_rabi=25e6, rise_time=2e-9) == first
    request = {"angle": 1.234, "order": 3, "max_rabi": 25e6, "rise_time": 2e-9}
    assert (first.recipe.kind, dict(first.recipe.parameters)) == ("design", request)


def test_a_sweep_over_duration_solves_once():
    design(0.77, duration=20e-9)
    solved = shortest._search.cache_info().misses
    peaks = [design(0.77, duration=t).peak_rabi * t for t in (30e-9, 40e-9, 1e-6)]
    assert shortest._search.cache_info().misses == solved
    assert peaks == pytest.approx([peaks[0]] * 3)


def test_duration_and_peak_are_two_views_of_one_optimum():
    quickest = design(2.0, max_rabi=20e6, rise_time=4e-9)
    lowest = design(2.0, duration=quickest.duration, rise_time=4e-9)
    assert lowest.peak_rabi == pytest.approx(20e6, rel=1e-4)


@pytest.mark.parametrize(
    "limits",
    [
        {"max_rabi": 20e6},
        {"max_rabi": 20e6, "rise_time": 3e-9},
        {"max_rabi": 20e6, "min_rabi": 0},
        {"max_rabi": 20e6, "min_rabi": 2e6, "rise_time": 0},
        {"max_rabi": 20e6, "min_rabi": -10e6},
        {"max_rabi": 5e9, "rise_time": 40e-9},
        {"rise_time": 40e-9},
    ],
)
def test_too_short_a_duration_names_one_that_works(limits):
    with pytest.raises(LimitError, match="does not fit in 50 ns") as refusal:
        design(PI / 2, duration=50e-9, **limits)
    named = float(re.search(r"from duration=(\S+) up", str(refusal.value))[1])
    pulse = design(PI / 2, duration=named, **limits)
    assert_robust(pulse, PI / 2, 2)
    assert_within(pulse, duration=named, **limits)
    with pytest.raises(LimitError):
        design(PI / 2, duration=0.97 * named, **limits)


def test_a_higher_limit_on_the_peak_never_lengthens_a_slope_limited_pulse():
    peaks = [10e6, 30e6, 45e6, 60e6, 1e9]
    durations = [design(PI / 2, order=1, max_rabi=peak, rise_time=10e-9).duration for peak in peaks]
    assert np.all(np.diff(durations) < 0.02 * durations[-1])


def test_both_limits_give_the_lowest_peak_in_the_whole_duration():
    pulse = design(PI, duration=200e-9, max_rabi=20e6)
    assert pulse.duration == 200e-9
    assert pulse.peak_rabi == design(PI, duration=200e-9).peak_rabi


@pytest.mark.parametrize(("order", "share"), [(1, 0.1), (1, 0.7), (2, 0.05), (2, 0.3)])
def test_a_positive_floor_is_kept_and_is_where_the_pulse_rests(order, share):
    limits = {"max_rabi": 20e6, "min_rabi": share * 20e6}
    pulse = design(PI / 2, order=order, **limits)
    assert_robust(pulse, PI / 2, order)
    assert_within(pulse, **limits)


def test_a_floor_that_forbids_the_whole_duration_gives_a_shorter_pulse():
    limits = {"duration": 1e-4, "max_rabi": 20e6, "min_rabi": 2e6}
    assert_within(design(PI, **limits), **limits)
    with pytest.raises(LimitError, match="shorten the duration"):
        design(PI, duration=1e-4, min_rabi=2e6)


@pytest.mark.parametrize("order", [1, 2, pytest.param(3, marks=pytest.mark.slow)])
def test_a_weaker_negative_drive_beats_slowing_the_whole_pulse(order):
    limits = {"max_rabi": 20e6, "min_rabi": -10e6, "rise_time": 1e-9}
    pulse = design(PI, order=order, **limits)
    assert_robust(pulse, PI, order)
    assert_within(pulse, **limits)
    assert pulse.duration < 0.9 * design(PI, order=order, max_rabi=10e6, rise_time=1e-9).duration


@pytest.mark.parametrize(
    "angle", [1.2, *(pytest.param(angle, marks=pytest.mark.slow) for angle in (0.5, 2.0, 2.9))]
)
def test_more_negative_drive_never_makes_a_pulse_longer(angle):
    floors = [0, -2e6, -5e6, -10e6, -15e6, -19e6, None]
    durations = [design(angle, max_rabi=20e6, min_rabi=floor).duration for floor in floors]
    assert np.diff(durations).max() < 1e-3 * durations[-1]
    assert durations[3] < 0.9 * design(angle, max_rabi=10e6).duration


@pytest.mark.parametrize(
    "make",
    [
        lambda: design(90, duration=50e-9),
        lambda: design(PI, duration=50e-9, axis=90),
        lambda: textbook.square(-90, duration=50e-9),
        lambda: sequences.FrameChange(90),
    ],
)
def test_an_angle_that_looks_like_degrees_is_pointed_out(make):
    with pytest.warns(DdlabWarning, match=r"is taken as -?90 radians.*math\.radians"):
        make()


def test_a_barely_negative_floor_is_no_worse_than_none():
    one_sided = design(PI / 2, max_rabi=20e6, min_rabi=0)
    barely = design(PI / 2, max_rabi=20e6, min_rabi=-1)
    assert barely.duration == pytest.approx(one_sided.duration, rel=1e-4)


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        ({"duration": None}, InputError, "Give duration"),
        ({"angle": np.nan}, InputError, "angle must be finite"),
        ({"angle": "pi"}, InputTypeError, "angle must be a number"),
        ({"angle": 1e12}, LimitError, "angle must lie within"),
        ({"order": 0}, InputError, "from 1 to 5"),
        ({"order": 6}, InputError, "from 1 to 5"),
        ({"order": 1.5}, InputError, "whole number"),
        ({"duration": 50}, LimitError, "write 50e-9"),
        ({"duration": None, "max_rabi": 1}, LimitError, "in hertz"),
        ({"duration": None, "max_rabi": 1e30}, LimitError, "outside the limits"),
        ({"max_rabi": -1}, InputError, "max_rabi must be greater than zero"),
        ({"max_rabi": 1e6, "min_rabi": 1e6}, InputError, "min_rabi must be below"),
        ({"rise_time": -1e-9}, InputError, "rise_time must be zero or more"),
        ({"rise_time": 2}, LimitError, "write 2e-9"),
        ({"order": 3, "min_rabi": 0}, LimitError, "up to order 2"),
        ({"duration": None, "max_rabi": 1e7, "min_rabi": 9.9e6}, LimitError, "Lower min_rabi"),
        ({"axis": None}, InputTypeError, "axis must be a number"),
    ],
)
def test_bad_requests_are_explained(arguments, error, message):
    with pytest.raises(error, match=message):
        design(**{"angle": 1.0, "duration": 50e-9, **arguments})


def test_a_chain_that_fails_verification_is_never_returned(monkeypatch):
    def nearly(guess, angle, demands):
        chain = shorten(guess, angle, demands)
        return chain and Chain(chain.levels, chain.holds + 1e-7, chain.edge, chain.floor)

    shorten = shortest.shorten
    monkeypatch.setattr(shortest, "shorten", nearly)
    with pytest.raises(LimitError, match="Found no rotation"):
        design(0.98765, order=1, duration=50e-9)


@pytest.mark.parametrize(
    "demands", [Demands(3, 0.1, 0.02, rounded=True), Demands(2, 0.1, 0.02, 0, floor_turn=3.0)]
)
def test_the_chain_model_has_exact_gradients(demands):
    chain = Chain(np.array([1, 0.2, 0.9, 0.3, 1]), np.array([0.4, 2.8, 6.3, 2.8, 0.4]), 0.3, 0.1)
    model = ChainModel(demands, 1.0, chain)
    values = 0.93 * model.start + 0.02
    steps = 1e-6 * np.eye(values.size)
    slopes = np.array([(model(values + h)[0] - model(values - h)[0]) / 2e-6 for h in steps])
    assert model(values)[1] == pytest.approx(slopes.T, abs=1e-6)


@pytest.mark.slow
def test_the_script_finds_the_first_order_guesses_from_nothing(tmp_path):
    script = Path(__file__).parents[2] / "scripts" / "find_guesses.py"
    options = ["--fresh", "--orders", "1", "--drive", "signed", "--effort", "0.1"]
    subprocess.run([sys.executable, script, *options, "--output", tmp_path / "g.json"], check=True)
    rows = json.loads((tmp_path / "g.json").read_text())
    lengths = np.array([sum(holds) for *cell, _, holds in rows if cell == [1, -1, 0]])
    for best in SIGNED[1].values():
        assert np.abs(lengths - best).min() < 1e-3
