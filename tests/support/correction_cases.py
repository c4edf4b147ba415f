"""The grid of set-ups on which correction is judged, and the judging, by separate simulation."""

import itertools
import warnings

import numpy as np

import ddlab
from ddlab import curves, lines
from support import oversampled

PULSES = {
    "zero-area pi/2": lambda: ddlab.Pulse.from_curve(
        curves.zero_area(0.4 * np.pi, -2.4 * np.pi), duration=1
    ),
    "zero-area 3pi": lambda: ddlab.Pulse.from_curve(curves.zero_area(2 / 3, -2 / 3), duration=1),
    "bernoulli": lambda: ddlab.Pulse.from_curve(curves.bernoulli(1), duration=1),
    "gerono": lambda: ddlab.Pulse.from_curve(curves.gerono(1), duration=1),
    "designed pi/2": lambda: ddlab.design(np.pi / 2, duration=50e-9),
    "designed pi": lambda: ddlab.design(np.pi, duration=50e-9),
}
LINES = {
    "ideal": (lines.Ideal(), oversampled.ideal_ramp),
    "pole 0.1 ns": (lines.SinglePole(rise_time=0.1e-9), oversampled.pole_ramp(0.1e-9)),
    "pole 1 ns": (lines.SinglePole(rise_time=1e-9), oversampled.pole_ramp(1e-9)),
    "pole 2 ns": (lines.SinglePole(rise_time=2e-9), oversampled.pole_ramp(2e-9)),
    "gaussian 0.5 ns": (lines.Gaussian(rise_time=0.5e-9), oversampled.gaussian_ramp(0.5e-9)),
    "gaussian 2 ns": (lines.Gaussian(rise_time=2e-9), oversampled.gaussian_ramp(2e-9)),
}
DURATIONS = (20e-9, 50e-9, 200e-9)
RATES = (1e9, 2.4e9, 25e9)


def grid(pulses=PULSES):
    return itertools.product(pulses, DURATIONS, RATES, (14, 16), LINES)


def target_for(pulse, rate, bits, line, reach):
    """A target whose full scale is `reach` times the pulse's peak."""
    awg = ddlab.AwgSpec(sample_rate=rate, bits=bits, full_scale=0.5)
    coupling = ddlab.couplings.Linear(rabi_per_volt=2 * reach * pulse.peak_rabi)
    return ddlab.Target(awg=awg, line=line, coupling=coupling)


def simulated(gate, ramp, *, gain=1.0, repeat=1):
    """The infidelity at the paper's sigma T = 0.1, for a linear coupling."""
    rate = gate.target.awg.sample_rate
    oversample = max(8, 16384 // gate.codes.shape[1])
    volts = oversampled.filtered(np.tile(gate.volts[0], repeat), rate, ramp, oversample)
    drive = gain * gate.target.coupling.rabi_per_volt * volts
    intended = oversampled.rotation(repeat * gate.pulse.angle)
    return oversampled.infidelity(drive, 1 / (rate * oversample), intended, sigma_for(gate.pulse))


def sigma_for(pulse):
    return 0.1 / (np.pi * pulse.duration)


def allowance(gate):
    """3 x the ideal pulse stretched over the window, plus half a code of angle."""
    pulse, target = gate.pulse, gate.target
    intended = oversampled.rotation(pulse.angle)
    drive = pulse.samples(32768) * pulse.duration / gate.duration
    stretched = oversampled.infidelity(drive, gate.duration / 32768, intended, sigma_for(pulse))
    hertz_per_code = target.coupling.rabi_per_volt * target.awg.volts_per_code
    return 3 * stretched + 2 / 3 * np.sin(np.pi * hertz_per_code / target.awg.sample_rate / 2) ** 2


def compiled(name, duration, rate, bits, line, reach):
    pulse = PULSES[name]().scaled(duration=duration)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ddlab.errors.ClippingWarning)
        return ddlab.compile(pulse, target_for(pulse, rate, bits, LINES[line][0], reach))
