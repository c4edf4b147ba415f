"""The simulated qubit against closed forms, a plain step-by-step simulation and `predict`."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import ddlab
from ddlab.errors import InputError, InstrumentError, LimitError
from ddlab.packing.program import Program, Step, Waveform
from ddlab.sequences import Wait, WaitForTrigger, ramsey
from ddlab.textbook import square
from ddlab_drivers.awg.playback import Playback, Segment
from support.lab import LINEAR, MIXER, SLOW, bench
from support.listening import excited_by

pytestmark = pytest.mark.usefixtures("close_instruments")


def play(lab, item):
    lab.q1.deploy(item)
    lab.q1.play()


def stepped(volts, rabi_of, detuning, *, fine=40, rise_time=1e-9, rate=1.2e9):
    """P(|1>) from an RC filter and one small rotation after the other."""
    from scipy.signal import lfilter

    rest = volts[:, -1:]
    held = np.repeat(np.hstack([volts, np.tile(rest, 14)]) - rest, fine, axis=1)
    dt = 1 / rate / fine
    x = dt * np.log(9) / rise_time
    ends = lfilter([-np.expm1(-x)], [1, -np.exp(-x)], held)
    means = held - np.diff(ends, prepend=0) / x  # since tau dy/dt = input - y
    rabi = rabi_of(means + rest, (np.arange(held.shape[1]) + 0.5) * dt) + 0j
    size = np.hypot(np.abs(rabi), detuning)
    along = -1j * np.pi * dt * np.sinc(size * dt)
    diagonal = np.cos(np.pi * size * dt)
    steps = np.array(
        [
            [diagonal + along * detuning, along * rabi.conj()],
            [along * rabi, diagonal - along * detuning],
        ]
    ).transpose(2, 0, 1)
    while len(steps) > 1:
        steps = np.concatenate([steps, np.eye(2)[None]]) if len(steps) % 2 else steps
        steps = steps[1::2] @ steps[::2]
    return abs(steps[0, 1, 0]) ** 2


MODELS = {
    "linear": (ddlab.couplings.Linear(rabi_per_volt=1e8), lambda v, t: 1e8 * v[0]),
    "exchange": (ddlab.couplings.Exchange(j0=1e6, v0=0.1), lambda v, t: 1e6 * np.exp(v[0] / 0.1)),
    "leaking mixer": (
        ddlab.couplings.IQ(rabi_per_volt=1e8, intermediate_frequency=-37e6, offset_i=0.02),
        lambda v, t: 1e8 * (v[0] - 0.02 + 1j * v[1]) * np.exp(2j * np.pi * 37e6 * t),
    ),
}


@pytest.mark.parametrize("model", MODELS)
@settings(max_examples=8)
@given(seed=st.integers(0, 10**6))
def test_any_program_evolves_as_in_a_step_by_step_simulation(model, seed):
    coupling, rabi_of = MODELS[model]
    rng, rows = np.random.default_rng(seed), coupling.channels
    parts = [
        (rng.uniform(-0.3, 0.3, (rows, rng.integers(1, 70))), int(rng.integers(1, 12))),
        (np.full((rows, 1), rng.choice([0, 0.05])), int(rng.integers(1, 400))),
        (np.tile(rng.uniform(-0.3, 0.3, (rows, 45)), 9), 1),
        (np.hstack([rng.uniform(-0.3, 0.3, (rows, 9)), np.zeros((rows, 90))]), 3),
    ]
    playbacks = [
        Playback(1.2e9, tuple(Segment(v[row], 0 * v[row], n) for v, n in parts), playing=True)
        for row in range(rows)
    ]
    flat = np.array([playback.flatten()[0] for playback in playbacks])
    found = excited_by(playbacks, ddlab.lines.SinglePole(rise_time=1e-9), coupling, detuning=3e6)
    assert found == pytest.approx(stepped(flat, rabi_of, 3e6), abs=1e-3)


def test_only_a_playing_output_drives_it():
    lab = bench()
    assert lab.qubit.population() == 0
    program = lab.q1.deploy(square(np.pi, duration=20e-9))
    assert lab.qubit.population() == 0
    lab.q1.play()
    assert lab.qubit.population() == 1
    lab.awg.upload(ddlab.sequences.pack(square(-np.pi, duration=30e-9), lab.q1.target()), 1)
    assert lab.awg.ch1.enabled()
    assert lab.qubit.population() == 0  # halted, though still on
    lab.awg.upload(program, 1)
    lab.awg.play(1)
    lab.awg.ch1.full_scale(0.5)  # as if the knob were turned
    assert lab.qubit.probability() == pytest.approx(0.5, abs=1e-3)
    lab.awg.stop(1)
    assert lab.qubit.population() == 0


def test_it_follows_its_own_gain_and_detuning():
    truth = LINEAR | {"rabi_per_volt": 5e8}
    lab = bench(line=None, true_coupling=truth, true_line={"type": "Attenuation", "db": 6})
    lab.qubit.detuning("4 MHz")
    play(lab, square(np.pi, duration=100e-9))
    rabi = 5e6 * 1.25 * 10**-0.3
    both = np.hypot(rabi, 4e6)
    expected = (rabi / both * np.sin(np.pi * both * 100e-9)) ** 2
    assert lab.qubit.probability() == pytest.approx(expected, abs=2e-4)


def test_a_bias_tee_that_the_drive_does_not_know_takes_angle_away():
    lab = bench(line=None, true_line={"type": "HighPass", "time_constant": 1e-7})
    play(lab, square(np.pi, duration=100e-9))
    # The undershoot acts too, in the idle sample that ends the shot.
    angle = np.pi * (1 - np.exp(-1)) * np.exp(-1 / 120)
    assert lab.qubit.probability() == pytest.approx(np.sin(angle / 2) ** 2, abs=2e-4)


def test_free_decay_has_the_stated_t2_star_and_t1():
    lab = bench(noise=SLOW, shots=20_000)
    play(lab, ramsey(square(np.pi / 2, duration=5e-9), wait=2e-6))
    assert lab.qubit.probability() == pytest.approx((1 + np.exp(-1)) / 2, abs=0.008)
    lab.qubit.noise = {"type": "Decoherence", "t1": 1e-3}
    play(lab, ddlab.Sequence([square(np.pi, duration=10e-9), Wait(2e-3)]))
    assert lab.qubit.probability() == pytest.approx(np.exp(-2), rel=1e-3)


@pytest.mark.parametrize("coupling", [LINEAR, MIXER])
def test_it_follows_many_repeats_and_a_wait_of_a_billion_samples(coupling):
    lab = bench(coupling)
    gate = ddlab.compile(square(np.pi / 2, duration=48e-9), lab.q1.target())
    play(lab, ddlab.Sequence([ddlab.Sequence(gate, repeat=600), Wait(1.0), gate]))
    expected = np.sin(601 * gate.delivered.angle / 2) ** 2
    assert lab.qubit.probability() == pytest.approx(expected, abs=0.02)


def test_too_long_a_program_is_refused():
    lab = bench()
    play(lab, ddlab.Sequence([square(np.pi, duration=20e-9), Wait(5e-9)], repeat=10**9))
    with pytest.raises(LimitError, match="fewer repeats"):
        lab.qubit.population()


def test_each_trigger_starts_a_new_shot():
    lab = bench()
    flip, trigger = square(np.pi, duration=20e-9), WaitForTrigger()
    play(lab, ddlab.Sequence([trigger, flip, trigger, flip, trigger, flip, trigger, Wait(1e-8)]))
    assert lab.qubit.probability() == pytest.approx(0.75, abs=1e-6)


def test_i_and_q_are_read_each_from_its_own_output():
    lab = bench(MIXER | {"intermediate_frequency": 0}, line=None)
    play(lab, square(np.pi, duration=20e-9, axis=np.pi / 3))
    lab.awg.stop(2)
    assert lab.qubit.probability() == pytest.approx(0.5, abs=1e-3)
    other = Program(lab.awg.spec(2), (Waveform(np.ones((1, 7)), np.zeros((1, 7))),), (Step(0),))
    lab.q1.stop()
    for channel, repeats in ((1, 1), (2, 2)):
        lab.awg.upload(Program(other.awg, other.waveforms, (Step(0, repeats),)), channel)
        lab.awg.play(channel)
    with pytest.raises(InstrumentError, match="different lengths"):
        lab.qubit.population()


def test_readings_are_binomial_with_read_out_error_and_follow_the_seed():
    lab = bench(shots=400, false_one=0.1, false_zero=0.3, seed=5)
    play(lab, square(2 * np.pi / 3, duration=20e-9))
    readings = [lab.qubit.population() for _ in range(100)]
    chance = 0.75 * 0.7 + 0.25 * 0.1
    spread = np.sqrt(chance * (1 - chance) / 400)
    assert np.mean(readings) == pytest.approx(chance, abs=3 * spread / 10)
    assert np.std(readings) == pytest.approx(spread, rel=0.22)
    lab.qubit.seed(5)
    lab.snapshot(update=True)  # takes no shots
    assert [lab.qubit.population() for _ in range(3)] == readings[:3]
    with pytest.raises(InputError, match=r"2 % is 0\.02"):
        lab.qubit.false_one(2)
    assert lab.qubit.false_one() == 0.1


@pytest.mark.parametrize(
    ("order", "noise"),
    [
        pytest.param(0, ddlab.noise.Quasistatic(sigma=6e4), marks=pytest.mark.slow),
        (2, ddlab.noise.Quasistatic(sigma=2.4e5)),
        pytest.param(
            2, ddlab.noise.OneOverF(amplitude=9e4, f_low=1e2, f_high=1e6), marks=pytest.mark.slow
        ),
    ],
)
def test_its_measured_error_agrees_with_predict(order, noise):
    """The average infidelity is the mean chance to lose a state, over three axes.

    The gate is long, so that the pulses which prepare and read the states add next to nothing.
    """
    shots = 20_000
    lab = bench(MIXER, noise=noise, shots=shots, drive={"pulse": {"duration": 2e-6}})
    lab.q1.deploy(angle=np.pi, order=order)
    predicted, gate = lab.q1.infidelity(), lab.q1._deployer.last.item

    def quick(angle, axis):
        return square(angle, duration=2.5e-9, axis=axis)

    lost = []
    for before, after, ends_excited in (
        ([], [], True),
        ([quick(np.pi / 2, 0)], [quick(np.pi / 2, 0)], False),
        ([quick(np.pi / 2, np.pi / 2)], [quick(-np.pi / 2, np.pi / 2)], False),
    ):
        play(lab, ddlab.Sequence([*before, gate, *after]))
        lost.append(abs(ends_excited - lab.qubit.population()))
    stderr = np.sqrt(predicted / (3 * shots))
    print(f"measured {np.mean(lost):.5f} +- {stderr:.5f}, predicted {predicted:.5f}")
    assert predicted > 15 * stderr
    assert np.mean(lost) == pytest.approx(predicted, abs=3 * stderr)
