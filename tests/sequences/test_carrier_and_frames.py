import re

import numpy as np
import pytest

import ddlab
from ddlab import Sequence
from ddlab.errors import DdlabWarning, InputError, LimitError
from ddlab.sequences import FrameChange, Marker, Wait, WaitForTrigger, pack
from ddlab.sequences.sequence import driven_unitary
from support.oversampled import filtered, infidelity, pole_ramp
from support.sequencing import NS, square, target_with

FINE = 128


def iq_target(frequency, **limits):
    coupling = ddlab.couplings.IQ(rabi_per_volt=200e6, intermediate_frequency=frequency)
    return target_with(coupling, ddlab.lines.SinglePole(rise_time=1e-9), bits=16, **limits)


def demodulated(volts, frequency):
    i, q = (filtered(row, 1e9, pole_ramp(1e-9), FINE) for row in volts)
    times = (np.arange(i.size) + 0.5) * NS / FINE
    return 200e6 * (i + 1j * q) * np.exp(-2j * np.pi * frequency * times)


def mixed_sequence(target):
    x90, y180 = (
        ddlab.compile(p, target) for p in (square(np.pi / 2, 21), square(np.pi, 32, np.pi / 2))
    )
    inner = Sequence([x90, Wait(7 * NS), FrameChange(np.pi / 3)], repeat=7)
    return Sequence(
        [Marker(during=x90, lead=3 * NS), inner, FrameChange(0.4), y180, Wait(2 * NS), x90]
    )


@pytest.mark.parametrize("frequency", [100e6, -62.5e6, 73.1234e6, 0.0])
def test_the_carrier_stays_coherent_and_frames_act(frequency):
    target = iq_target(frequency, min_samples=250, granularity=16)
    sequence = mixed_sequence(target)
    volts = pack(sequence, target).render().codes * target.awg.volts_per_code
    drive = demodulated(volts, frequency)
    assert infidelity(drive, NS / FINE, driven_unitary(sequence), 0.0) < 3e-9

    times = (np.arange(sequence.codes.shape[1] * FINE) + 0.5) * NS / FINE
    predicted = sequence.delivered.rabi(times) + 1j * sequence.delivered.quadrature(times)
    assert np.abs(predicted - drive[: times.size]).max() < 3000  # Hz, which is one code


@pytest.mark.parametrize(
    "frequency",
    [
        0.0,
        -2e6,
        pytest.param(50e3, marks=pytest.mark.slow),
        pytest.param(17e6, marks=pytest.mark.slow),
    ],
)
def test_a_wait_counts_what_leaks_through_the_mixer(frequency):
    offset = 0.45 * 0.5 / 8191  # no code nulls it
    mixer = ddlab.couplings.IQ(
        rabi_per_volt=200e6, intermediate_frequency=frequency, offset_i=offset
    )
    gate = ddlab.compile(square(np.pi / 2, 20), target_with(mixer))
    sequence = Sequence([gate, Wait(4.2e-6), gate])
    i, q = np.repeat(sequence.volts, FINE, axis=1)
    times = (np.arange(i.size) + 0.5) * NS / FINE
    drive = 200e6 * (i - offset + 1j * q) * np.exp(-2j * np.pi * frequency * times)
    expected = infidelity(drive, NS / FINE, sequence.unitary, 0.0)
    predicted = ddlab.predict(sequence, ddlab.noise.Quasistatic(sigma=0))
    assert expected > 1e-8
    assert predicted.infidelity == pytest.approx(expected, rel=0.01)
    if frequency:
        with pytest.warns(DdlabWarning, match="5.49 kHz of drive on"):
            ddlab.predict(Sequence([gate, Wait(1e-3)]), ddlab.noise.Quasistatic(sigma=0))


def test_without_rephasing_the_same_gates_fail():
    target = iq_target(100e6)
    x90 = ddlab.compile(square(np.pi / 2, 21), target)
    sequence = Sequence([x90, Wait(3 * NS)], repeat=2)
    pasted = np.hstack([x90.volts, np.zeros((2, 3))] * 2)
    assert infidelity(demodulated(pasted, 100e6), NS / FINE, sequence.unitary, 0.0) > 0.01
    assert infidelity(demodulated(sequence.volts, 100e6), NS / FINE, sequence.unitary, 0.0) < 1e-8


def test_a_loop_unrolls_to_the_period_of_the_phase_and_never_drifts():
    target = iq_target(1e9 / 7)
    gate = ddlab.compile(square(np.pi, 20), target, correct=False)
    body = [gate, Wait(30 * NS - gate.duration)]
    program = pack([Sequence(body, repeat=7 * 10**9), gate], target)
    assert [waveform.length for waveform in program.waveforms] == [7 * 30, gate.codes.shape[1]]
    assert np.array_equal(program.waveforms[program.steps[-1].waveform].codes, gate.codes)


def test_each_shot_starts_the_carrier_and_the_frame_afresh():
    target = iq_target(73.1234e6)
    gate = ddlab.compile(square(np.pi, 20), target, correct=False)
    program = pack(Sequence([WaitForTrigger(), gate, FrameChange(0.3)], repeat=1000), target)
    assert [waveform.codes.tolist() for waveform in program.waveforms] == [gate.codes.tolist()]


def test_a_long_loop_without_pulses_is_jumped_over():
    target = iq_target(73.1234e6)
    gate = ddlab.compile(square(np.pi, 20), target, correct=False)
    looped = pack([Sequence([Wait(NS), FrameChange(np.pi / 7)], repeat=10**6), gate], target)
    plain = pack([Wait(1e-3), FrameChange(np.pi / 7 * (10**6 % 14)), gate], target)
    assert looped == plain


def test_too_many_phases_name_a_frequency_that_fits():
    def packed(frequency):
        target = iq_target(frequency, max_samples=10**6)
        return pack(
            Sequence(ddlab.compile(square(1.0, 13), target, correct=False), repeat=10**6), target
        )

    with pytest.raises(LimitError, match="overflow the memory of the AWG, 1,000,000") as error:
        packed(73.1234567e6)
    named = float(re.search(r"intermediate_frequency=([\d.e+]+),", str(error.value))[1])
    assert named == pytest.approx(73.1234567e6, rel=1e-3)
    assert packed(named).memory < 20_000


def test_frames_that_never_repeat_are_blamed():
    gate = ddlab.compile(square(1.0), iq_target(100e6, max_samples=10**5), correct=False)
    with pytest.raises(LimitError, match="simple fractions of pi"):
        pack(Sequence([gate, FrameChange(0.1)], repeat=10**6), gate.target)


def test_one_channel_plays_frames_of_zero_and_pi():
    gate = ddlab.compile(square(1.0), target_with())
    half = [FrameChange(0.3), FrameChange(np.pi - 0.3)]
    sequence = Sequence([gate, half, gate, FrameChange(-np.pi), gate, FrameChange(0.3)])
    assert np.sign(sequence.codes[0, ::10]).tolist() == [1, -1, 1]
    assert sequence.delivered.angle == pytest.approx(1.0, abs=1e-3)
    with pytest.raises(InputError, match=r"add up to 0\.5 pi.*only a frame of 0 or pi"):
        pack([FrameChange(np.pi / 2), gate], gate.target)


def test_exchange_cannot_change_sign():
    target = target_with(ddlab.couplings.Exchange(j0=1e6, v0=0.05))
    with pytest.raises(InputError, match=r"only a frame of 0\. "):
        pack([FrameChange(np.pi), square(np.pi)], target)
