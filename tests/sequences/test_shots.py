"""Readouts, sweeps, loops of shots, endless sequences and gates at any phase."""

import math
import pickle

import numpy as np
import pytest

import ddlab
from ddlab import Sequence
from ddlab.errors import DdlabWarning, InputError, InputTypeError, LimitError
from ddlab.packing.step_loop import as_loop
from ddlab.sequences import FrameChange, Level, Readout, Sweep, Wait, WaitForTrigger, pack, ramsey
from ddlab.sequences.sequence import driven_unitary
from support.oversampled import filtered, infidelity, pole_ramp
from support.sequencing import NS, random_gate, square, target_with

BLOCKS = {"granularity": 16, "min_samples": 32}


def iq_target(frequency=83.417e6, **limits):
    mixer = ddlab.couplings.IQ(
        rabi_per_volt=200e6, intermediate_frequency=frequency, gain_ratio=0.96, phase_error=0.05
    )
    return target_with(mixer, ddlab.lines.SinglePole(rise_time=1e-9), bits=16, **limits)


def test_41_gates_at_an_arbitrary_carrier_stay_below_a_millionth():
    target, fine = iq_target(), 32
    gates = [ddlab.compile(ddlab.design(a, duration=60e-9), target) for a in (np.pi / 2, np.pi)]
    random = np.random.default_rng(5)
    sequence = Sequence(
        [gates[random.integers(2)], FrameChange(random.uniform(-3, 3))] for _ in range(41)
    )
    i, q = (filtered(row, 1e9, pole_ramp(1e-9), fine) for row in sequence.volts)
    times = (np.arange(i.size) + 0.5) * NS / fine
    drive = 200e6 * (i + 0.96j * np.exp(0.05j) * q) * np.exp(-2j * np.pi * 83.417e6 * times)
    assert infidelity(drive, NS / fine, driven_unitary(sequence), 0.0) < 3e-8
    assert infidelity(drive, NS / fine, driven_unitary(sequence), 1e5) < 1e-6


def test_only_the_memory_limits_the_phases():
    gate = ddlab.compile(square(1.0, 13), iq_target())
    program = pack(Sequence(gate, repeat=3000), gate.target)
    assert program.memory >= 2990 * gate.codes.shape[1]


def test_a_gate_that_fits_at_one_phase_only_is_never_played_beyond_the_limit():
    target = target_with(ddlab.couplings.IQ(rabi_per_volt=200e6), voltage_limit=0.1)
    diagonal = ddlab.compile(square(np.pi, 20, np.pi / 4), target)  # 0.125 V, split over I and Q
    with pytest.raises(LimitError, match="at one phase of the carrier"):
        pack([FrameChange(np.pi / 4), diagonal], target)


def test_a_readout_restarts_the_carrier_and_the_frame():
    gate = ddlab.compile(square(1.0, 20), iq_target())
    count = gate.codes.shape[1]
    codes = Sequence([gate, FrameChange(0.7), Readout(13 * NS), gate, Wait(13 * NS), gate]).codes
    assert np.array_equal(codes[:, count + 13 :][:, :count], gate.codes)
    assert np.abs(codes[:, -count:] - gate.codes).max() > 100


def test_a_shot_is_predicted_from_its_first_gate_to_its_last():
    gate, noise = (
        ddlab.compile(square(np.pi / 2), target_with()),
        ddlab.noise.Quasistatic(sigma=1e5),
    )
    bare = ramsey(gate, wait=300 * NS)
    shot = Sequence([WaitForTrigger(), Level({"P": 0.1}, 2e-5), bare, Wait(1e-6), Readout(1e-5)])
    assert ddlab.predict(shot, noise).infidelity == pytest.approx(
        ddlab.predict(bare, noise).infidelity
    )
    with pytest.raises(InputError, match="gates after one"):
        ddlab.predict(Sequence(shot, repeat=2), noise)


def scan_of(points, *start):
    def shot(wait):
        driven = Level({"P": 0.1}, during=ramsey(random_gate(23), wait=wait))
        return [*start, Level({"P": -0.05}, 2e-6), driven, Readout(1e-6)]

    return Sweep(shot, np.arange(points) * 7 * NS, name="wait", unit="s")


@pytest.mark.parametrize("start", [[WaitForTrigger()], []])
@pytest.mark.parametrize("limits", [{}, BLOCKS])
def test_a_million_averages_take_the_memory_of_one(start, limits):
    target, scan = target_with(loop_depth=4, **limits), scan_of(20, *start)
    once, few, many = (
        pack(Sequence(scan, repeat=n), target, level_channels="P") for n in (1, 3, 10**6)
    )
    assert many.memory <= once.memory + 100
    assert len(as_loop(many.steps).table) <= 2 * len(once.steps) + 2
    assert many.samples - many.padding == 10**6 * round(Sequence(scan).duration / NS)
    flat = pack(Sequence(scan, repeat=3), target_with(**limits), level_channels="P")
    played = min(few.samples, flat.samples)  # they may differ in the padding at the very end
    assert abs(few.samples - flat.samples) <= 32
    assert np.array_equal(few.render().codes[:, :played], flat.render().codes[:, :played])
    assert sum(step.wait_for_trigger for step in few.steps) == 60 * len(start)
    readouts = [(span, n) for span, n in as_loop(many.timing).table if span.readout]
    assert [(span.samples, n) for span, n in readouts] == [(1000, 10**6)] * 20


def test_the_timing_says_where_each_readout_lies():
    items = [
        Wait(5 * NS),
        Sequence([Level(0.1, during=Readout(3 * NS))] * 2, repeat=3),
        Wait(9 * NS),
    ]
    program = pack(Sequence(items, repeat=2), target_with())
    reading = np.concatenate([[span.readout] * span.samples for span in program.timing])
    assert np.array_equal(reading, program.render().codes[0] > 0)
    assert sum(span.readout for span in program.timing) == 12


def test_a_table_that_is_too_short_offers_the_endless_form():
    target, scan = target_with(max_steps=2000), scan_of(20, WaitForTrigger())
    with pytest.raises(LimitError, match=r"repeat=math\.inf"):
        pack(Sequence(scan, repeat=1000), target, level_channels="P")
    with pytest.raises(LimitError, match=r"10 steps of the AWG\. Split"):
        pack(Sequence(scan, repeat=1000), target_with(max_steps=10), level_channels="P")
    endless = pack(Sequence(scan, repeat=math.inf), target, level_channels="P")
    assert endless.endless
    assert endless.render() == pack(scan, target, level_channels="P").render()


@pytest.mark.parametrize(
    "limits", [{}, BLOCKS, {"min_samples": 2400}, {"granularity": 4, "min_samples": 250}]
)
@pytest.mark.parametrize("wait", [0, 8, 1003, 70_001])
def test_an_endless_sequence_has_no_gap_where_it_starts_again(limits, wait):
    one_pass = Sequence([Wait(wait * NS), random_gate(21)])
    program = pack(Sequence(one_pass.items, repeat=math.inf), target_with(**limits))
    passes, rest = divmod(program.samples, 21 + wait)
    assert (rest, program.padding) == (0, 0)
    assert np.array_equal(program.render().codes, np.tile(one_pass.codes, passes))


def test_an_endless_sequence_keeps_a_simple_carrier_coherent_and_warns_of_another():
    gate = ddlab.compile(square(1.0, 20), iq_target(1e9 / 7))
    endless = pack(Sequence([gate, FrameChange(np.pi)], repeat=math.inf), gate.target)
    passes = endless.samples // gate.codes.shape[1]
    twice = Sequence([gate, FrameChange(np.pi)], repeat=2 * passes)
    assert np.array_equal(np.tile(endless.render().codes, 2), twice.codes)
    with pytest.warns(DdlabWarning, match="jump back to zero"):
        pack(Sequence(gate.pulse, repeat=math.inf), iq_target())


def test_endless_is_outermost_and_has_no_end_to_ask_about():
    endless = Sequence(random_gate(5), repeat=math.inf)
    for enclose in (
        Sequence,
        lambda inner: Level(0.1, during=inner),
        lambda inner: Sequence([inner, inner]),
    ):
        with pytest.raises(InputError, match="Only the outermost"):
            enclose(endless)
    assert endless.duration == math.inf
    with pytest.raises(LimitError, match="never ends"):
        _ = endless.volts


def test_a_sweep_is_a_value_that_keeps_its_axis():
    seen = []
    sweep = Sweep(lambda n: seen.append(n) or [square(1.0)] * n, range(1, 4), name="pulses")
    assert [type(n) for n in seen] == [int] * 3
    assert pickle.loads(pickle.dumps(sweep)) == sweep
    (compiled,) = Sequence(sweep).compiled(target_with()).items
    assert (compiled.name, compiled.values.tolist()) == ("pulses", [1, 2, 3])
    assert Sequence(compiled).codes.shape == (1, 60)


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        ({"build": [Wait(NS)]}, InputTypeError, "without calling"),
        ({"values": []}, InputError, "values"),
        ({"values": [[1, 2]]}, InputError, "values"),
        ({"values": [np.nan]}, InputError, "values"),
        ({"name": "wait time"}, InputError, "wait_time"),
        ({"build": lambda wait: None}, InputTypeError, "wait = 1e-09"),
        ({"build": None, "points": [Wait(NS)] * 2}, InputError, "1 values but 2 points"),
    ],
)
def test_a_bad_sweep_says_what_is_wrong(arguments, error, message):
    with pytest.raises(error, match=message):
        Sweep(**{"build": Wait, "values": [NS], "name": "wait"} | arguments)
