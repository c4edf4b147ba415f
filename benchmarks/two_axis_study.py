"""How much of a gain-robust or an optimised design is left after compiling.

    python benchmarks/two_axis_study.py [--full-scale 1.5]

Every figure is the gate's predicted infidelity over its design's. It takes a few minutes.
"""

import argparse
import warnings

import numpy as np

import ddlab
from ddlab import couplings, lines, noise, textbook
from laboratories import LABORATORIES

ANGLES = {"pi/2": np.pi / 2, "pi": np.pi}
LINES = (lines.SinglePole, lines.Gaussian, lines.Bessel)
MIXER_FAULTS = {"gain_ratio": 1.05, "phase_error": 0.05, "offset_i": 4e-3, "offset_q": -3e-3}


def target_for(pulse: ddlab.Pulse, line: lines.Line, room: float, axes: int) -> ddlab.Target:
    """14 bits, with a full scale of `room` times the design's peak."""
    rate = 2.4e9 if pulse.duration < 200e-9 else 1.2e9
    strength = room * pulse.peak_rabi / 0.5
    coupling: couplings.Coupling = couplings.Linear(rabi_per_volt=strength)
    if axes == 2:
        carrier = 2 / pulse.duration
        coupling = couplings.IQ(
            rabi_per_volt=strength, intermediate_frequency=carrier, **MIXER_FAULTS
        )
    awg = ddlab.AwgSpec(sample_rate=rate, bits=14, full_scale=0.5)
    return ddlab.Target(awg=awg, line=line, coupling=coupling)


def cell(pulse: ddlab.Pulse, target: ddlab.Target, models: list[noise.Noise]) -> str:
    """The worst ratio under these models, and in brackets the ratio of the peaks."""
    try:
        gate = ddlab.compile(pulse, target)
    except ddlab.errors.LimitError:
        return "refused"
    ratio = max(
        ddlab.predict(gate, model).infidelity / ddlab.predict(pulse, model).infidelity
        for model in models
    )
    return f"{ratio:.2f} ({gate.delivered.peak_rabi / pulse.peak_rabi:.2f})"


def gain_robust_rows(room: float) -> None:
    off_by_one_percent: list[noise.Noise] = [noise.GainError(mean=mean) for mean in (-0.01, 0.01)]
    for name, angle in ANGLES.items():
        pulses = {
            f"order {order}": ddlab.design(angle, order=order, gain_order=1, max_rabi=20e6)
            for order in range(4)
        }
        for make in (textbook.scrofulous, textbook.bb1):
            pulses[make.__name__] = make(angle, max_rabi=20e6)
        for label, pulse in pulses.items():
            targets = (target_for(pulse, line(rise_time=1e-9), room, 2) for line in LINES)
            cells = (cell(pulse, target, off_by_one_percent) for target in targets)
            print("", label, name, *cells, "", sep=" | ", flush=True)


def optimised_rows(room: float) -> None:
    for label, lab in LABORATORIES.items():
        for name, angle in ANGLES.items():
            pulse = ddlab.optimize(angle, lab.noise, max_rabi=lab.max_rabi, min_rabi=lab.min_rabi)
            axes = 2 if lab.min_rabi is None else 1
            slowed = (line(rise_time=0.02 * pulse.duration) for line in LINES)
            cells = (
                cell(pulse, target_for(pulse, line, room, axes), [lab.noise]) for line in slowed
            )
            print("", label, name, *cells, "", sep=" | ", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--full-scale", type=float, default=1.5, help="over the design's peak")
    room = parser.parse_args().full_scale
    warnings.simplefilter("ignore", ddlab.errors.DdlabWarning)
    gain_robust_rows(room)
    optimised_rows(room)
