"""From a pulse to a gate."""

import warnings
from dataclasses import replace
from functools import lru_cache

import numpy as np

from ddlab import _checks
from ddlab._value import FloatArray
from ddlab.compiler.gate import Gate
from ddlab.compiler.report import Report, Stage
from ddlab.compiler.response import settling_samples
from ddlab.compiler.sampling import check_playable, code_limits, ideal_codes, samples_covering
from ddlab.compiler.signal_path import SignalPath
from ddlab.compiler.target import Target
from ddlab.errors import ClippingWarning, LimitError
from ddlab.pulses.pulse import Pulse


def compile(pulse: Pulse, target: Target, correct: bool = True, *, clip: bool = True) -> Gate:
    """Turn a pulse into DAC codes for a target."""
    _checks.instance("pulse", pulse, Pulse, "a Pulse")
    _checks.instance("target", target, Target, "a Target, such as drive.target()")
    check_playable(pulse, target)
    gate = _compile(pulse, target, 0.0)
    if gate.report.clipped_samples:
        message = f"{gate.report.clipped_samples} samples clipped"
        if not clip:
            raise LimitError(message)
        warnings.warn(message, ClippingWarning, stacklevel=2)
    return gate


@lru_cache(maxsize=4096)
def rephased(gate: Gate, carrier_phase: float) -> Gate:
    """The same IQ gate, for a carrier that has this phase at its first sample."""
    return _compile(gate.pulse, gate.target, carrier_phase)


def _compile(pulse: Pulse, target: Target, carrier_phase: float) -> Gate:
    awg = target.awg
    lead, tail = settling_samples(target._fast_line, awg.sample_rate, 2.0**-awg.bits / 64)
    count = lead + samples_covering(pulse.duration, awg.sample_rate) + tail
    phase = carrier_phase + pulse.axis
    ideal = ideal_codes(pulse, target, lead, count, phase)
    clipped = code_limits(target, count).nearest(ideal.ravel()).reshape(ideal.shape)
    codes: FloatArray = np.rint(clipped)
    rest = target._idle_codes * awg.volts_per_code
    path = SignalPath.of(target.line, target.coupling, awg.sample_rate, count=count, rest=rest,
                         phase=phase, peak_rabi=pulse.peak_rabi, compensated=True)  # fmt: skip
    angle = pulse.angle if pulse.intended_angle is None else pulse.intended_angle
    delivered = replace(
        path.pulse(codes * awg.volts_per_code), axis=pulse.axis, intended_angle=angle
    )
    peak = float(np.abs(codes).max() * awg.volts_per_code)
    cut = np.abs(ideal - clipped)
    stages = (Stage("line", delivered.angle - angle, 0.0, delivered.error_terms(3)),)
    report = Report(stages, count / awg.sample_rate, count, peak, awg.full_scale - peak,
                    int((cut > 0.5).sum()), float(cut.max() * awg.volts_per_code))  # fmt: skip
    return Gate(pulse, target, codes.astype(np.int32), delivered, report, carrier_phase)
