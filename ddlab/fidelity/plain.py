"""The plain square pulses that do the job of a shaped one."""

import math

import numpy as np

from ddlab.compiler.gate import Gate
from ddlab.compiler.job import Job
from ddlab.compiler.sampling import code_range, samples_covering
from ddlab.compiler.target import Target
from ddlab.pulses.pulse import Pulse
from ddlab.pulses.textbook import square

# A gate within this many radians of the identity is there to pass time, not to rotate.
IDENTITY_WITHIN = 0.01
# A square pulse against a slew or voltage limit may need longer to reach its angle.
_STRETCHES = (1, 1.05, 1.2, 1.5, 2, 3, 5, 10)


def is_identity(pulse: Pulse) -> bool:
    return abs(math.remainder(pulse._goal, 2 * math.pi)) < IDENTITY_WITHIN


def same_duration(subject: Pulse | Gate) -> Pulse | Gate:
    """The square pulse that takes the shortest way to the gate, as slowly as the design."""
    pulse = design_of(subject)
    if is_identity(pulse):
        angle = math.remainder(pulse._goal, 2 * math.pi)
    else:
        angle, _ = _shortest_way(subject)
    return _like(subject, square(angle, duration=pulse.duration, axis=pulse.axis))


def same_peak(subject: Pulse | Gate) -> Pulse | Gate | None:
    """The square pulse that takes the shortest way at the design's peak, if that has a size.

    The shortest identity would take no time. Its stand-in fills the design's duration with as many
    whole turns as the peak allows, and at least one.
    """
    pulse = design_of(subject)
    if not 1e-9 < pulse.peak_rabi * pulse.duration < math.inf:
        return None
    if is_identity(pulse):
        rabi = max(_reach(subject), key=abs)
        turns = max(math.floor(abs(rabi) * pulse.duration + 1e-9), 1)
        angle = math.remainder(pulse._goal, 2 * math.pi) + math.copysign(2 * math.pi * turns, rabi)
        duration = max(pulse.duration, 1 / abs(rabi))
    else:
        angle, duration = _shortest_way(subject)
    if isinstance(subject, Gate):
        rate = subject.target.awg.sample_rate
        duration = samples_covering(duration, rate) / rate
    return _like(subject, square(angle, duration=duration, axis=pulse.axis))


def design_of(subject: Pulse | Gate) -> Pulse:
    return subject.pulse if isinstance(subject, Gate) else subject


def _shortest_way(subject: Pulse | Gate) -> tuple[float, float]:
    """The angle that makes the gate soonest with the drive at hand, and the time that it takes."""
    goal = design_of(subject)._goal
    ways = [(goal % math.copysign(2 * math.pi, rabi), rabi) for rabi in _reach(subject)]
    angle, rabi = min(ways, key=lambda way: (way[0] / way[1], abs(way[0])))
    return angle, angle / (2 * math.pi * rabi)


def _reach(subject: Pulse | Gate) -> list[float]:
    """The strongest drive in Hz in each direction that is open, the design's own one first."""
    pulse = design_of(subject)
    peak = pulse.peak_rabi or math.inf
    limits = [-peak, peak]
    if isinstance(subject, Gate):
        limits = np.clip(_drive_range(subject.target, pulse.axis), *limits).tolist()
    elif pulse.recipe.kind == "design":
        floor = dict(pulse.recipe.parameters).get("min_rabi")
        limits[0] = max(limits[0], floor) if isinstance(floor, float) else limits[0]
    low, high = limits
    both = [rabi for rabi in (max(high, 0), min(low, 0)) if rabi]
    return both[::-1] if pulse._goal < -IDENTITY_WITHIN else both


def _drive_range(target: Target, axis: float) -> list[float]:
    """The lowest and the highest Rabi frequency about `axis` that the target can hold."""
    if target.coupling.channels > 1:
        return [-math.inf, math.inf]
    idle = target._idle_codes[0]
    swing = np.array([code_range(target)]) - idle
    codes = target.line._gain * idle + target._fast_line._gain * swing
    return sorted(math.cos(axis) * target.coupling._drive(codes * target.awg.volts_per_code))


def _like(subject: Pulse | Gate, plain: Pulse) -> Pulse | Gate:
    """`plain` through the subject's target, with its angle calibrated as a lab would have it."""
    if not isinstance(subject, Gate):
        return plain
    for stretch in _STRETCHES if abs(plain.angle) >= IDENTITY_WITHIN else ():
        stretched = plain.scaled(duration=plain.duration * stretch)
        if gate := Job(stretched, subject.target, subject.carrier_phase).corrected():
            return gate
    return Job(plain, subject.target, subject.carrier_phase).uncorrected()
