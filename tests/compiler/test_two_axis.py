"""Gain-robust and optimised gates, judged from their volts by a simulation of the tests' own."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from numpy.polynomial.hermite_e import hermegauss

import ddlab
from ddlab import AwgSpec, Pulse, Target, couplings, lines, noise, textbook
from ddlab.errors import DdlabWarning, InputError
from ddlab.geometry.recipe import Recipe
from support import oversampled
from support.two_axis import about, infidelity, propagate

PI = np.pi
RATE, FINE = 1.2e9, 64
AWG = AwgSpec(sample_rate=RATE, bits=14, full_scale=0.5)
MIXER = couplings.IQ(
    rabi_per_volt=80e6,
    intermediate_frequency=40e6,
    gain_ratio=1.06,
    phase_error=0.08,
    offset_i=4e-3,
    offset_q=-6e-3,
)
FAULTY = Target(awg=AWG, line=lines.SinglePole(rise_time=1e-9), coupling=MIXER)
TRIPLET = (
    noise.Quasistatic(sigma=1e5) + noise.GainError(sigma=0.02) + noise.Detunings([-4e6, 0, 4e6])
)


def received(gate, detunings=(0.0,), gain=0.0, ramp=oversampled.pole_ramp):
    """The gate's propagator at each detuning."""
    target, idle = gate.target, ddlab.hardware.target.idle_codes(gate.target) * AWG.volts_per_code
    through = ramp(target.line.rise_time)
    volts = [
        oversampled.filtered(row, RATE, through, FINE, idle=rest)
        for row, rest in zip(gate.volts, idle, strict=True)
    ]
    coupling, drive = target.coupling, volts[0]
    if len(volts) == 2:
        q_port = 1j * coupling.gain_ratio * np.exp(1j * coupling.phase_error)
        t = (np.arange(drive.size) + 0.5) / (RATE * FINE)
        drive = volts[0] - coupling.offset_i + q_port * (volts[1] - coupling.offset_q)
        drive = drive * np.exp(-2j * PI * coupling.intermediate_frequency * t)
    drive = drive * coupling.rabi_per_volt * (1 + gain)
    return oversampled.propagators(drive, 1 / (RATE * FINE), detunings)


def averaged(turns, goal, centres, sigma, gain_sigma):
    """The mean infidelity of `turns(detunings, gain)` over Gaussian noise about each centre."""
    points, weights = hermegauss(9)
    detunings = np.add.outer(centres, sigma * points).ravel()
    errors = [[infidelity(u, goal) for u in turns(detunings, gain_sigma * x)] for x in points]
    shares = np.outer(weights, np.tile(weights, len(centres)))
    return np.average(errors, weights=shares)


def of_design(pulse):
    return lambda detunings, gain: [propagate(pulse, detuning=d, gain=gain) for d in detunings]


@cache
def for_triplet():
    return ddlab.optimize(PI / 2, TRIPLET + noise.Decoherence(t2=1e-3), max_rabi=20e6, axis=0.5)


def slow(*values):
    return pytest.param(*values, marks=pytest.mark.slow)


@pytest.mark.parametrize(
    ("angle", "order"), [(PI / 2, 2), slow(PI, 0), slow(PI, 1), slow(PI, 2), slow(-0.4, 3)]
)
def test_a_gain_robust_gate_stays_within_three_times_its_design(angle, order):
    pulse = ddlab.design(angle, order=order, gain_order=1, max_rabi=20e6, axis=1.0)
    gate, goal = ddlab.compile(pulse, FAULTY), about(angle, 1.0)
    assert (gate.delivered.order, gate.delivered.gain_order) == (order, 1)
    assert abs(gate.report["correction"].angle_error) < 1e-5 < abs(gate.report["line"].angle_error)
    for gain in (-0.01, 0.01):
        designed = infidelity(propagate(pulse, gain=gain), goal)
        assert infidelity(received(gate, gain=gain)[0], goal) < 3 * designed
    plain = ddlab.compile(pulse, FAULTY, correct=False)
    assert infidelity(received(plain, gain=0.01)[0], goal) > 30 * designed


@pytest.mark.parametrize("name", ["bb1", slow("sk1"), slow("scrofulous"), slow("corpse_in_bb1")])
def test_a_composite_keeps_its_orders(name):
    pulse = getattr(textbook, name)(PI, max_rabi=20e6)
    gate = ddlab.compile(pulse, FAULTY)
    assert (gate.delivered.order, gate.delivered.gain_order) == (pulse.order, pulse.gain_order)
    designed = infidelity(propagate(pulse, gain=0.03), about(PI))
    assert infidelity(received(gate, gain=0.03)[0], about(PI)) < 3 * designed


def test_complex_samples_deliver_their_own_rotation_about_any_axis():
    pulse = Pulse.from_samples(15e6 * np.exp(1j * np.linspace(1, 3.5, 20)), sample_rate=5e8)
    gate = ddlab.compile(pulse, FAULTY)
    assert infidelity(received(gate)[0], propagate(pulse)) < 1e-9
    assert ddlab.predict(gate, noise.Quasistatic(sigma=0)).infidelity < 1e-9
    assert gate.report["correction"].tilt < 1e-4


def test_one_channel_refuses_two_axes_and_offers_one():
    target = Target(awg=AWG, coupling=couplings.Linear(rabi_per_volt=80e6))
    with pytest.raises(InputError, match="axes=1"):
        ddlab.compile(textbook.bb1(PI, max_rabi=20e6), target)


def test_an_optimised_pulse_keeps_its_own_errors():
    exact = textbook.gaussian(PI + 0.05, duration=100e-9)
    pulse = replace(exact, recipe=Recipe("optimize"), intended_angle=PI)
    gate = ddlab.compile(pulse, FAULTY)
    assert gate.delivered.angle == pytest.approx(PI + 0.05, abs=2e-3)
    assert abs(gate.delivered.error_terms(1)[0]) > 0.1


@pytest.mark.slow
@pytest.mark.parametrize(
    ("line", "ramp"),
    [(lines.SinglePole, oversampled.pole_ramp), (lines.Gaussian, oversampled.gaussian_ramp)],
)
def test_an_optimised_gate_keeps_its_infidelity_for_a_triplet(line, ramp):
    pulse = for_triplet()
    target = replace(FAULTY, line=line(rise_time=0.02 * pulse.duration))
    lab = about(PI / 2, 0.5), [-4e6, 0, 4e6], 1e5, 0.02
    decay = 1 / 3e-3
    designed = averaged(of_design(pulse), *lab) + decay * pulse.duration
    for correct, low, high in ((True, 0.8, 1.15), (False, 3, np.inf)):
        gate = ddlab.compile(pulse, target, correct=correct)
        found = averaged(lambda d, g, gate=gate: received(gate, d, g, ramp), *lab)
        assert low < (found + decay * gate.duration) / designed < high


@pytest.mark.slow
def test_an_optimised_gate_for_a_mean_detuning_allows_for_its_window():
    model = noise.Quasistatic(sigma=1.5e6, mean=20e6) + noise.GainError(sigma=0.01)
    pulse = ddlab.optimize(PI / 2, model + noise.Decoherence(t2=2e-4), max_rabi=60e6, axes=1)
    line = lines.Gaussian(rise_time=0.02 * pulse.duration)
    gate = ddlab.compile(
        pulse, Target(awg=AWG, line=line, coupling=couplings.Linear(rabi_per_volt=250e6))
    )
    assert gate.duration > 1.02 * pulse.duration
    lab, decay = (about(PI / 2), [20e6], 1.5e6, 0.01), 1 / 6e-4
    found = averaged(lambda d, g: received(gate, d, g, oversampled.gaussian_ramp), *lab)
    designed = averaged(of_design(pulse), *lab)
    assert found + decay * gate.duration < 1.15 * (designed + decay * pulse.duration)


@pytest.mark.slow
def test_an_optimised_gate_spares_its_spectator_and_wins_back_a_long_settling():
    model = noise.Quasistatic(sigma=3e5) + noise.GainError(sigma=0.01)
    model += noise.OneOverF(amplitude=2e4, f_low=1e3, f_high=4e8) + noise.Spectator(detuning=48e6)
    pulse = ddlab.optimize(PI, model, max_rabi=20e6)
    target = replace(FAULTY, line=lines.Bessel(rise_time=0.02 * pulse.duration))
    gate = ddlab.compile(pulse, target)
    assert gate.duration < 0.96 * ddlab.compile(pulse, target, correct=False).duration
    assert ddlab.predict(gate, model).infidelity < 1.15 * ddlab.predict(pulse, model).infidelity


@pytest.mark.slow
def test_an_optimised_pulse_compiles_alike_from_a_library_and_when_mirrored(tmp_path):
    pulse = for_triplet()
    stored = ddlab.Library(tmp_path).add(pulse, name="x90").id
    gate = ddlab.compile(pulse, FAULTY)
    assert ddlab.compile(ddlab.Library(tmp_path)[stored].pulse, FAULTY) == gate
    ours, theirs = (ddlab.compile(pulse.mirrored(), FAULTY), gate)
    assert ddlab.predict(ours, TRIPLET).infidelity < 1.5 * ddlab.predict(theirs, TRIPLET).infidelity


@pytest.mark.slow
def test_codes_that_cost_an_optimised_gate_much_are_announced():
    model = noise.Decoherence(t2=1e-5)
    pulse = ddlab.optimize(PI / 2, model, max_rabi=20e6)
    with pytest.warns(DdlabWarning, match="more infidelity than its design"):
        ddlab.compile(pulse, replace(FAULTY, line=lines.Gaussian(rise_time=2e-9)))
