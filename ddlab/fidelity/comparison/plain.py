"""The plain square pulses that do the job of a shaped one."""

import math

import numpy as np

from ddlab.compiler.compilation import Compilation
from ddlab.compiler.gate import Gate
from ddlab.compiler.sampling import code_range, samples_covering
from ddlab.compiler.window import settled_window
from ddlab.hardware.couplings import law_of
from ddlab.hardware.lines import model_of
from ddlab.hardware.target import Target, fast_line, idle_codes
from ddlab.pulses.pulse import Pulse, goal_angle
from ddlab.pulses.textbook import square

# A gate within this many radians of the identity is there to pass time, not to rotate.
IDENTITY_WITHIN = 0.01
# A square pulse against a slew or voltage limit may need longer to reach its angle at that peak.
_STRETCHES = (1, 1.05, 1.1, 1.2, 1.35, 1.5, 2, 3, 5, 10)
_PEAK_SLACK = 1.05


def is_identity(pulse: Pulse) -> bool:
    return abs(_wrapped(pulse)) < IDENTITY_WITHIN


def same_duration(subject: Pulse | Gate) -> Pulse | Gate:
    """The square pulse that takes the shortest way to the gate, as slowly as the design."""
    pulse = design_of(subject)
    if not is_identity(pulse):
        angle, _ = _shortest_way(subject)
        return calibrated(subject, square(angle, duration=pulse.duration, axis=pulse.axis))
    wait = square(_wrapped(pulse), duration=subject.duration, axis=pulse.axis)
    if not isinstance(subject, Gate):
        return wait
    # Compiling adds the line's settling, which must not make the wait outlast the gate.
    length = max(subject.report.samples - settled_window(subject.target, 0).count, 1)
    wait = wait.scaled(duration=length / subject.target.awg.sample_rate)
    return Compilation(wait, subject.target, subject.carrier_phase).uncorrected()


def same_peak(subject: Pulse | Gate) -> Pulse | Gate | None:
    """The square pulse that takes the shortest way at the subject's peak, if that has a size.

    The shortest identity would take no time. Its stand-in fills the design's duration with as many
    whole turns as the peak allows, and at least one.
    """
    pulse = design_of(subject)
    if not 1e-9 < pulse.peak_rabi * pulse.duration < math.inf:
        return None
    if is_identity(pulse):
        rabi = max(reach(subject), key=abs)
        turns = max(math.floor(abs(rabi) * pulse.duration + 1e-9), 1)
        angle = _wrapped(pulse) + math.copysign(2 * math.pi * turns, rabi)
        duration = max(pulse.duration, 1 / abs(rabi))
    else:
        angle, duration = _shortest_way(subject)
    if isinstance(subject, Gate):
        rate = subject.target.awg.sample_rate
        duration = samples_covering(duration, rate) / rate
    return calibrated(subject, square(angle, duration=duration, axis=pulse.axis))


def received(subject: Pulse | Gate) -> Pulse:
    return subject.delivered if isinstance(subject, Gate) else subject


def design_of(subject: Pulse | Gate) -> Pulse:
    return subject.pulse if isinstance(subject, Gate) else subject


def _wrapped(pulse: Pulse) -> float:
    """The intended angle less whole turns, and less the rounding that a curve leaves in it."""
    angle = math.remainder(goal_angle(pulse), 2 * math.pi)
    return angle if abs(angle) > 1e-9 else 0.0


def _shortest_way(subject: Pulse | Gate) -> tuple[float, float]:
    """The angle that makes the gate soonest with the drive at hand, and the time that it takes."""
    goal = goal_angle(design_of(subject))
    ways = [(goal % math.copysign(2 * math.pi, rabi), rabi) for rabi in reach(subject)]
    angle, rabi = min(ways, key=lambda way: (way[0] / way[1], abs(way[0])))
    return angle, angle / (2 * math.pi * rabi)


def reach(subject: Pulse | Gate) -> list[float]:
    """The strongest drive in Hz in each direction that is open, the design's own one first."""
    pulse = design_of(subject)
    peak = received(subject).peak_rabi or math.inf
    limits = [-peak, peak]
    if isinstance(subject, Gate):
        limits = np.clip(drive_range(subject.target, pulse.axis), -peak, peak).tolist()
    elif pulse.recipe.kind in ("design", "optimize"):
        floor = dict(pulse.recipe.parameters).get("min_rabi")
        limits[0] = max(limits[0], floor) if isinstance(floor, float) else limits[0]
    low, high = limits
    both = [rabi for rabi in (max(high, 0), min(low, 0)) if rabi]
    return both[::-1] if goal_angle(pulse) < -IDENTITY_WITHIN else both


def drive_range(target: Target, axis: float) -> list[float]:
    """The lowest and the highest Rabi frequency about `axis` that the target can hold."""
    if target.coupling.channels > 1:
        return [-math.inf, math.inf]
    idle = idle_codes(target)[0]
    swing = np.array([code_range(target)]) - idle
    codes = model_of(target.line).gain * idle + model_of(fast_line(target)).gain * swing
    return sorted(math.cos(axis) * law_of(target.coupling).drive(codes * target.awg.volts_per_code))


def calibrated(subject: Pulse | Gate, plain: Pulse) -> Pulse | Gate:
    """`plain` through the subject's target, with its angle calibrated as a lab would have it."""
    if not isinstance(subject, Gate):
        return plain
    for stretch in _STRETCHES:
        stretched = plain.scaled(duration=plain.duration * stretch)
        gate = Compilation(stretched, subject.target, subject.carrier_phase).corrected()
        if gate and gate.delivered.peak_rabi <= _PEAK_SLACK * subject.delivered.peak_rabi:
            return gate
    return Compilation(plain, subject.target, subject.carrier_phase).uncorrected()
