import itertools
import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.linalg import expm
from scipy.stats import unitary_group

from ddlab import Pulse, cliffords, design_unitary
from ddlab.errors import InputError, InputTypeError, LimitError
from ddlab.pulses.frame_change import FrameChange
from support.designs import X, Y, Z, assert_robust, assert_within, distance, propagator

PI = np.pi
H = (X + Z) / np.sqrt(2)
NAMED = {
    "I": np.eye(2),
    "X": X,
    "Y": Y,
    "Z": Z,
    "H": H,
    "S": np.diag([1, 1j]),
    "Sdg": np.diag([1, -1j]),
    "T": np.diag([1, 1j**0.5]),
    "Tdg": np.diag([1, 1j**-0.5]),
    "SX": np.array([[1 + 1j, 1 - 1j], [1 - 1j, 1 + 1j]]) / 2,
    "SXdg": np.array([[1 - 1j, 1 + 1j], [1 + 1j, 1 - 1j]]) / 2,
    "X90": expm(-0.25j * PI * X),
    "-X90": expm(0.25j * PI * X),
    "Y90": expm(-0.25j * PI * Y),
    "-Y90": expm(0.25j * PI * Y),
}


def product(steps):
    total = np.eye(2)
    for step in steps:
        axis = np.cos(step.axis) * X + np.sin(step.axis) * Y if isinstance(step, Pulse) else Z
        total = expm(-0.5j * step.angle * axis) @ total
    return total


@pytest.mark.parametrize(("name", "matrix"), NAMED.items())
def test_a_name_and_its_matrix_give_the_same_steps(name, matrix):
    steps = design_unitary(name, duration=50e-9)
    assert distance(product(steps), matrix) < 1e-9
    assert design_unitary(name.lower(), duration=50e-9) == steps
    assert design_unitary(np.exp(0.3j) * matrix, duration=50e-9) == steps


@settings(max_examples=15)
@given(seed=st.integers(0, 10_000), order=st.integers(0, 2))
def test_any_unitary_is_one_rotation_and_a_frame_change(seed, order):
    gate = unitary_group.rvs(2, random_state=seed)
    pulse, change = design_unitary(gate, order=order, max_rabi=20e6)
    assert distance(product([pulse, change]), gate) < 1e-9
    assert_robust(pulse, pulse.angle, order)


def test_a_hadamard_survives_detuning_that_spoils_the_plain_one():
    def error(order):
        pulse, change = design_unitary("H", order=order, max_rabi=40e6)
        return distance(change.unitary @ propagator(pulse, detuning=200e3), H)

    assert error(2) < 1e-5 < 1e-3 < error(0)


def test_steps_that_do_nothing_are_left_out():
    assert design_unitary("I", duration=50e-9) == ()
    assert design_unitary("S", duration=50e-9) == (FrameChange(PI / 2),)
    (pulse,) = design_unitary(expm(-0.5j * PI * (0.6 * X - 0.8 * Y)), duration=50e-9)
    assert pulse.axis == pytest.approx(np.arctan2(-0.8, 0.6))


def test_four_typed_digits_are_enough():
    steps = design_unitary([[0.7071, 0.7071], [0.7071, -0.7071]], duration=50e-9)
    assert steps == design_unitary("H", duration=50e-9)


@pytest.mark.parametrize("order", [0, 2])
def test_the_cliffords_are_the_whole_group_in_the_stated_order(order):
    gates = cliffords(order=order, duration=50e-9)
    matrices = [product(steps) for steps in gates]
    assert len(gates) == 24
    assert min(distance(u, v) for u, v in itertools.combinations(matrices, 2)) > 0.5
    for u, pauli in itertools.product(matrices, (X, Z)):
        assert min(distance(u @ pauli @ u.conj().T, other) for other in (X, Y, Z)) < 1e-8
    for j, name in enumerate(["I", "X90", "-X90", "Y90", "-Y90", "X"]):
        for k in range(4):
            assert distance(matrices[4 * j + k], expm(-0.25j * PI * k * Z) @ NAMED[name]) < 1e-9
    assert {step.order for steps in gates for step in steps if isinstance(step, Pulse)} == {order}


@given(
    angle=st.floats(0.05, 3.1) | st.floats(-3.1, -0.05),
    scale=st.sampled_from([{"duration": 20e-9}, {"max_rabi": 30e6}]),
    min_rabi=st.sampled_from([None, 0, 1e5, -50e6]),
    rise_time=st.sampled_from([None, 0, 1e-9, 5e-9]),
)
def test_plain_pulses_keep_the_limits(angle, scale, min_rabi, rise_time):
    limits = {**scale, "min_rabi": min_rabi, "rise_time": rise_time}
    (pulse,) = design_unitary(expm(-0.5j * angle * X), order=0, **limits)
    assert_robust(pulse, angle, 0)
    assert_within(pulse, **limits)


def test_a_plain_square_pulse_has_the_textbook_duration():
    (pulse,) = design_unitary("X", order=0, max_rabi=10e6, rise_time=0)
    assert pulse.duration == pytest.approx(50e-9, rel=1e-9)


@pytest.mark.parametrize("limits", [{"max_rabi": 1e6}, {"rise_time": 30e-9}, {"min_rabi": -1e6}])
def test_a_plain_pulse_that_does_not_fit_names_a_duration(limits):
    with pytest.raises(LimitError, match="It fits from") as refusal:
        design_unitary("-X90", order=0, duration=50e-9, **limits)
    named = float(re.search(r"duration=(\S+) up", str(refusal.value))[1])
    assert_within(*design_unitary("-X90", order=0, duration=named, **limits), **limits)


@pytest.mark.parametrize(
    ("gate", "arguments", "error", "message"),
    [
        ("Sd", {}, InputError, "Did you mean 'Sdg'"),
        (np.eye(3), {}, InputError, r"shape \(3, 3\)"),
        ([[1, 1], [1, -1]], {}, InputError, "not unitary"),
        ([[np.nan, 0], [0, 1]], {}, InputError, "finite"),
        ({"H": 1}, {}, InputTypeError, "a name such as"),
        ("Z", {"duration": None}, InputError, "Give duration"),
        ("Z", {"order": 6}, InputError, "from 0 to 5"),
        ("X", {"order": 0, "min_rabi": 20e6}, LimitError, "min_rabi alone"),
    ],
)
def test_bad_gates_are_explained(gate, arguments, error, message):
    with pytest.raises(error, match=message):
        design_unitary(gate, **{"duration": 50e-9, **arguments})
