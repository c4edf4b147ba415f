"""The choice of method, gates and sequences, and the arguments."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import ddlab
from ddlab import Sequence, filter_function, predict
from ddlab.errors import DdlabError, LimitError
from ddlab.noise import Decoherence, GainError, OneOverF, Quasistatic, Spectrum, White
from ddlab.sequences import FrameChange, Wait
from support import spins
from support.spins import T, assert_agrees, hertz, power_law, pulse

# From and to, in units of 1/T, and the exponent.
SPECTRA = {
    "frozen": (1e-7, 1e-4, 1),
    "slow": (1e-7, 1e-2, 1),
    "drift": (1e-3, 50, 2),
    "broad": (1e-7, 50, 1),
    "fast": (1, 10, 0),
}
STRENGTHS = (0.01, 0.1, 0.5, 3)
ONE_OVER_F = OneOverF(amplitude=1e4, f_low=1, f_high=1e9)


def check_auto(played, noise, trajectories):
    auto = predict(played, noise, trajectories=trajectories)
    converged = predict(played, noise, method="monte_carlo", seed=1, trajectories=trajectories)
    assert converged.stderr < 0.035 * converged.infidelity
    allowed = max(0.1 * converged.infidelity, 3 * np.hypot(auto.stderr, converged.stderr))
    assert abs(auto.infidelity - converged.infidelity) < allowed
    return auto


@pytest.mark.slow
@pytest.mark.parametrize("name", spins.BY_ORDER)
@pytest.mark.parametrize("spectrum", SPECTRA)
@pytest.mark.parametrize("strength", STRENGTHS)
def test_auto_agrees_with_monte_carlo_over_the_grid(name, spectrum, strength):
    check_auto(pulse(name), power_law(strength, *SPECTRA[spectrum]), 8192)


@pytest.mark.parametrize(
    ("name", "spectrum", "strength", "method"),
    [
        ("square", "broad", 0.1, "hybrid"),
        ("square", "fast", 3, "monte_carlo"),
        ("half bernoulli", "drift", 0.1, "hybrid"),
        ("bernoulli", "slow", 0.01, "hybrid"),
        ("bernoulli", "slow", 3, "monte_carlo"),
        ("gerono 4", "slow", 0.3, "hybrid"),
    ],
)
def test_auto_agrees_with_monte_carlo_and_names_its_method(name, spectrum, strength, method):
    assert check_auto(pulse(name), power_law(strength, *SPECTRA[spectrum]), 8192).method == method


@pytest.mark.parametrize("iq", [False, True])
def test_auto_on_a_gate_in_a_sum_of_noises(iq):
    noise = Quasistatic(t2_star=1e-6, mean=2e5) + ONE_OVER_F + GainError(sigma=5e-4, mean=1e-3)
    noise += White(density=3) + Decoherence(t1=0.05)
    assert check_auto(spins.gate(iq), noise, 8192).method == "hybrid"


def test_auto_has_the_static_term_that_the_filter_function_misses():
    noise = power_law(0.1, *SPECTRA["frozen"])
    assert predict(pulse("bernoulli"), noise).infidelity == pytest.approx(2.365e-9, rel=0.005)
    assert predict(pulse("bernoulli"), noise, method="filter_function").infidelity < 1e-15


def test_a_gate_is_judged_as_delivered_against_its_design():
    gate = ddlab.compile(pulse("square"), spins.gate().target, correct=False)
    found = predict(gate, Quasistatic(sigma=0)).infidelity
    assert found > 0
    assert found == pytest.approx(2 / 3 * np.sin((gate.delivered.angle - np.pi) / 2) ** 2, 1e-6, 0)


@given(
    st.lists(
        st.tuples(st.floats(-7, 7), st.floats(-4, 4), st.floats(-4, 4)), min_size=1, max_size=4
    ),
    st.integers(1, 6),
)
def test_a_sequence_with_frame_changes_agrees_with_brute_force(parts, repeat):
    items, drive, frame = [], [], 0.0
    for angle, axis, turn in parts:
        rabi = angle / (2 * np.pi * T)
        items += [
            ddlab.Pulse.from_samples([rabi], sample_rate=1 / T, axis=axis),
            FrameChange(turn),
            Wait(T),
        ]
    for angle, axis, turn in parts * repeat:
        drive += [angle / (2 * np.pi * T) * np.exp(1j * (axis - frame)), 0]
        frame += turn
    actual, ideal = (spins.unitaries(drive, [d] * len(drive), [T] * len(drive)) for d in (3e6, 0))
    found = predict(Sequence(items, repeat=repeat), Quasistatic(sigma=0, mean=3e6))
    assert found.infidelity == pytest.approx(spins.infidelities(actual, ideal), abs=1e-9)


@pytest.mark.parametrize("iq", [False, True])
def test_a_sequence_gives_what_its_flat_drive_gives(iq):
    gate = spins.gate(iq)
    sequence = Sequence([Sequence(gate, repeat=2), Wait(1e-7)], repeat=2)
    flat, f = sequence.delivered, np.geomspace(1e4, 1e9, 30)
    assert filter_function(sequence, f) == pytest.approx(filter_function(flat, f), rel=1e-6, abs=0)
    identity = ddlab.Pulse(flat.widths, flat.turns, flat.duration, flat.recipe, intended_angle=0.0)
    for noise in (ONE_OVER_F, Quasistatic(sigma=1e6) + Decoherence(t1=1e-6)):
        expected = predict(identity, noise).infidelity
        assert predict(sequence, noise).infidelity == pytest.approx(expected, rel=2e-3)


def test_monte_carlo_follows_noise_across_a_sequence_about_two_axes():
    x, y = (ddlab.textbook.square(np.pi, duration=T, axis=axis) for axis in (0, np.pi / 2))
    sequence = Sequence([Wait(1e-6), x, Wait(2e-6), y, Wait(1e-6)], repeat=3)
    noise = ONE_OVER_F.scaled(0.1)
    assert check_auto(sequence, noise, 8192).method == "hybrid"


def test_an_echo_of_milliseconds_between_short_gates():
    gate = spins.gate()
    echo = Sequence([Wait(1e-3), gate, gate, Wait(1e-3)])
    noise = Quasistatic(t2_star=2e-6) + OneOverF(amplitude=100, f_low=1, f_high=1e9)
    phase_variance = (2 * np.pi * 100 * 2e-3) ** 2 * np.log(2)
    assert_agrees(predict(echo, noise), -np.expm1(-phase_variance / 2) / 3, within=0.002)
    assert predict(echo, Quasistatic(t2_star=2e-6)).infidelity < 1e-7


def test_a_million_repeats_are_raised_to_their_power():
    train = Sequence(pulse("half bernoulli"), repeat=10**6)
    flat = spins.unitaries(pulse("half bernoulli").samples(2000), [3e4] * 2000, [T / 2000] * 2000)
    expected = spins.infidelities(np.linalg.matrix_power(flat, 10**6), train.unitary)
    found = predict(train, Quasistatic(sigma=0, mean=3e4)).infidelity
    assert found == pytest.approx(expected, rel=1e-3)
    waits = Sequence(Wait(T), repeat=10**6)
    assert predict(waits, Quasistatic(t2_star=0.05)).infidelity == pytest.approx(-np.expm1(-1) / 3)


def test_a_million_repeats_in_strong_coloured_noise_are_refused_with_a_way_out():
    with pytest.raises(LimitError, match=r"fewer repeats.*filter_function"):
        predict(Sequence(spins.gate(), repeat=10**6), ONE_OVER_F)


def test_too_many_quadrature_points_fall_to_monte_carlo():
    train = Sequence(pulse("square"), repeat=10**6)
    noise = Quasistatic(sigma=1e6) + GainError(sigma=0.01)
    with pytest.raises(LimitError, match="method='monte_carlo'"):
        predict(train, noise, method="quadrature")
    assert_agrees(predict(train, noise), 1 / 3, within=0.01)


def test_a_long_wait_keeps_the_drive_that_is_never_off():
    rabi, duration, z = 1e4, 1.03e-3, np.linspace(-8, 8, 20_001)
    hold = ddlab.Pulse.from_samples([rabi], sample_rate=1 / duration)
    values = spins.infidelities(spins.unitaries([rabi], [1e5 * z], [duration]), hold.unitary)
    expected = np.average(values, weights=np.exp(-z * z / 2))
    assert predict(hold, Quasistatic(sigma=1e5)).infidelity == pytest.approx(expected, rel=1e-8)


@pytest.mark.parametrize("method", ["auto", "quadrature", "filter_function", "monte_carlo"])
def test_noise_of_no_strength_does_no_harm(method):
    noise = Spectrum([1, 2], [0, 0]) + White(density=0) + Quasistatic(sigma=0) + GainError()
    assert predict(pulse("zero area"), noise, method=method).infidelity < 1e-28


def test_a_prediction_prints_what_it_rests_on():
    noise = Quasistatic(sigma=hertz(1))
    exact = predict(pulse("bernoulli"), noise)
    assert repr(exact) == (
        "Prediction(infidelity=1.808e-03, method=quadrature, noise=Quasistatic(sigma=6.366 MHz))"
    )
    assert exact.fidelity == 1 - exact.infidelity
    sampled = predict(pulse("bernoulli"), noise, method="monte_carlo", seed=7, trajectories=640)
    assert " +- " in repr(sampled)
    assert "method=monte_carlo, trajectories=640, seed=7" in repr(sampled)


def test_a_new_seed_is_reported_and_repeats_the_result():
    def sampled(seed):
        noise = Quasistatic(sigma=5e6)
        return predict(pulse("bernoulli"), noise, method="monte_carlo", seed=seed, trajectories=640)

    first = sampled(None)
    assert sampled(None).infidelity != first.infidelity
    assert sampled(first.seed).infidelity == first.infidelity


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"played": "x90"}, "a Pulse, a Gate or a Sequence"),
        ({"played": [pulse("wait")]}, "ddlab.Sequence"),
        ({"noise": 1e5}, "a model from ddlab.noise"),
        ({"noise": [ONE_OVER_F]}, r"a \+ b"),
        ({"method": "montecarlo"}, "Did you mean 'monte_carlo'"),
        ({"method": "quadrature"}, "cannot treat OneOverF"),
        ({"method": "filter_function", "trajectories": 100}, "draws no trajectories"),
        ({"seed": -1}, "seed"),
        ({"trajectories": 1e12}, "trajectories"),
        (
            {"played": pulse("bernoulli").scaled(duration=1), "noise": Quasistatic(sigma=1e9)},
            "seconds",
        ),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    options = {"played": pulse("square"), "noise": ONE_OVER_F, **arguments}
    played = options.pop("played")
    with pytest.raises(DdlabError, match=message):
        predict(played, **options)
