from dataclasses import replace

import numpy as np
import pytest

import ddlab
from ddlab import AwgSpec, DdlabError, Target, couplings, lines
from ddlab.compiler.compile import rephased
from ddlab.hardware.target import idle_codes
from support import correction_cases as cases
from support import oversampled

POLE, RAMP = cases.LINES["pole 1 ns"]
AWG = AwgSpec(sample_rate=1.2e9, bits=14, full_scale=0.5)
X90 = cases.PULSES["zero-area pi/2"]().scaled(duration=50e-9)
FINE = 256
STEP = 1 / 1.2e9 / FINE
MIXER = couplings.IQ(
    rabi_per_volt=7e8, gain_ratio=0.93, phase_error=0.08, offset_i=0.01234, offset_q=-0.004
)
EXCHANGE = couplings.Exchange(j0=2e6, v0=0.04, idle_voltage=-0.2)


def at_qubit(gate, channel=0):
    idle = idle_codes(gate.target)[channel] * AWG.volts_per_code
    return oversampled.filtered(gate.volts[channel], 1.2e9, RAMP, FINE, idle=idle)


def infidelity(gate, drive):
    return oversampled.infidelity(drive, STEP, gate.unitary, cases.sigma_for(gate.pulse))


def ideal_infidelity(gate):
    pulse = gate.pulse
    drive = pulse.samples(16384) * np.exp(1j * pulse.axis) * pulse.duration / gate.duration
    return oversampled.infidelity(
        drive, gate.duration / 16384, gate.unitary, cases.sigma_for(pulse)
    )


def mixed_down(gate, carrier_phase=0.0):
    i, q = at_qubit(gate, 0) - 0.01234, at_qubit(gate, 1) + 0.004
    t = (np.arange(i.size) + 0.5) * STEP
    carrier = 2 * np.pi * gate.target.coupling.intermediate_frequency * t + carrier_phase
    return 7e8 * (i - 0.93 * np.sin(0.08) * q + 0.93j * np.cos(0.08) * q) * np.exp(-1j * carrier)


@pytest.mark.parametrize(("frequency", "axis"), [(0, np.pi / 2), (100e6, 0), (-173e6, 0.7)])
def test_iq_gates_undo_the_mixer_and_keep_their_axis(frequency, axis):
    target = Target(awg=AWG, line=POLE, coupling=replace(MIXER, intermediate_frequency=frequency))
    gate = ddlab.compile(replace(X90, axis=axis), target)
    assert gate.codes.shape == (2, 62)
    assert infidelity(gate, mixed_down(gate)) < 3 * ideal_infidelity(gate) + 2e-9
    assert (gate.delivered.order, gate.delivered.angle) == (2, pytest.approx(np.pi / 2, abs=2e-4))
    turned = rephased(gate, 2.1)
    assert infidelity(turned, mixed_down(turned, 2.1)) < 3 * ideal_infidelity(gate) + 2e-9


def test_an_uncorrected_iq_gate_is_predicted_as_it_is_received():
    target = Target(awg=AWG, line=POLE, coupling=replace(MIXER, intermediate_frequency=100e6))
    gate = ddlab.compile(replace(X90, axis=1.0), target, correct=False)
    predicted = ddlab.predict(gate, ddlab.noise.Quasistatic(sigma=cases.sigma_for(X90)))
    assert predicted.infidelity == pytest.approx(infidelity(gate, mixed_down(gate)), rel=1e-3)
    assert gate.delivered.angle == pytest.approx(np.pi / 2, abs=5e-3)


@pytest.mark.parametrize("order", [1, 2])
def test_exchange_gates_are_corrected_through_the_exponential(order):
    pulse = ddlab.design(np.pi, order=order, duration=100e-9, min_rabi=0)
    gate = ddlab.compile(pulse, Target(awg=AWG, line=POLE, coupling=EXCHANGE))
    volts = at_qubit(gate)
    assert infidelity(gate, 2e6 * np.exp(volts / 0.04)) < 3 * ideal_infidelity(gate) + 1e-9
    assert volts[-1] == pytest.approx(-0.2, abs=1e-3)
    assert gate.delivered.order == order


def test_a_slow_line_puts_no_spikes_on_an_exchange_gate_or_compile_says_so():
    target = Target(awg=AWG, line=cases.LINES["pole 2 ns"][0], coupling=EXCHANGE)
    pulse = ddlab.design(np.pi / 2, duration=50e-9, min_rabi=0)
    gate = ddlab.compile(pulse, target)
    volts = oversampled.filtered(gate.volts[0], 1.2e9, cases.LINES["pole 2 ns"][1], FINE, idle=-0.2)
    assert 2e6 * np.exp(volts.max() / 0.04) < 1.5 * pulse.peak_rabi
    with pytest.warns(ddlab.errors.DdlabWarning, match="raised the peak from 102 MHz"):
        ddlab.compile(pulse, replace(target, line=lines.Gaussian(rise_time=3e-9)))


def test_a_negative_drive_on_exchange_points_to_min_rabi():
    with pytest.raises(ValueError, match="min_rabi=0"):
        ddlab.compile(X90, Target(awg=AWG, coupling=EXCHANGE))


@pytest.mark.parametrize("sign", [1, -1])
def test_a_compressing_amplifier_is_inverted(sign):
    volts = np.linspace(0.45, -0.45, 2001)
    table = couplings.Table(volts=volts, rabi=sign * 3e8 * np.tanh(3 * volts))
    gate = ddlab.compile(X90, Target(awg=AWG, line=POLE, coupling=table))
    assert (
        infidelity(gate, sign * 3e8 * np.tanh(3 * at_qubit(gate)))
        < 3 * ideal_infidelity(gate) + 1e-9
    )


def test_the_codes_stay_within_the_table():
    table = couplings.Table(volts=[-0.2, 0, 0.2], rabi=[-1.5e8, 0, 1.5e8])
    with pytest.warns(ddlab.errors.ClippingWarning, match="the coupling's table reaches 0.2 V"):
        gate = ddlab.compile(X90, Target(awg=AWG, line=POLE, coupling=table))
    assert gate.report.peak_volts <= 0.2


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: couplings.Table(volts=[0, 1, 2], rabi=[0, 2, 1]), "from 1 V to 2 V"),
        (lambda: couplings.Table(volts=[1, 2], rabi=[1, 2]), "idle_voltage"),
        (lambda: couplings.Exchange(j0=-1, v0=0.1), "j0"),
        (lambda: replace(MIXER, phase_error=3), "radians, not degrees"),
        (
            lambda: Target(awg=AWG, coupling=replace(MIXER, intermediate_frequency=6e8)),
            "half the sample",
        ),
        (
            lambda: Target(awg=AWG, line=lines.Attenuation(db=20), coupling=EXCHANGE),
            "Idling takes 2 V",
        ),
        (
            lambda: Target(awg=AWG, line=lines.HighPass(time_constant=1e-6), coupling=EXCHANGE),
            "DC port",
        ),
    ],
)
def test_bad_input_is_named(make, message):
    with pytest.raises(DdlabError, match=message):
        make()
