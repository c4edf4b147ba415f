"""The drive that the qubit receives from a sequence, with its loops kept."""

import math
import warnings
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ddlab._units import format_quantity
from ddlab._value import DriveArray
from ddlab.compiler.gate import Gate
from ddlab.errors import DdlabWarning, InputError, LimitError
from ddlab.geometry.recipe import Recipe
from ddlab.hardware.couplings import law_of
from ddlab.hardware.lines import model_of
from ddlab.hardware.signal_path import receive
from ddlab.hardware.target import Target, idle_codes, slow_stages
from ddlab.pulses.pulse import Pulse, join
from ddlab.sequences.events import Event
from ddlab.sequences.levels import holds_the_drive
from ddlab.sequences.loops import Loop
from ddlab.sequences.lowering import drive_codes
from ddlab.sequences.phases import phased, variant

MAX_PANELS = 2_000_000
MAX_RECEIVED_SAMPLES = 500_000

_NEGLIGIBLE_TURN = 1e-3  # radians, from a mixer's leakage in one wait
_FEW_SAMPLES = 20_000  # quick to follow one by one


@dataclass(frozen=True, eq=False)
class Repeat:
    """`children` in order, `count` times. A child that recurs is the same object each time."""

    children: tuple["Pulse | Repeat", ...]
    count: int = 1

    @cached_property
    def duration(self) -> float:
        """In seconds, all repeats included."""
        return self.count * sum(child.duration for child in self.children)

    @cached_property
    def panels(self) -> int:
        """How many panels the flat drive has."""
        sizes = (c.panels if isinstance(c, Repeat) else c.widths.size for c in self.children)
        return self.count * sum(sizes)

    def flat(self) -> Pulse:
        """The whole drive as one pulse, seen from the x axis."""
        if self.panels > MAX_PANELS:
            raise LimitError(
                f"Written out, this sequence has {self.panels:,} panels (one or more for each "
                f"sample of a gate); the limit is {MAX_PANELS:,}. Take a shorter part of it."
            )
        return join(self.pulses())

    def pulses(self) -> list[Pulse]:
        """Every pulse in the order of play."""
        parts = (c.pulses() if isinstance(c, Repeat) else [c] for c in self.children)
        return [pulse for part in parts for pulse in part] * self.count


def timeline(events: Loop[Event], target: Target | None) -> Repeat:
    """The drive of one shot."""
    _check_coherent(events)
    if target is not None and (slow_stages(target) or _follows_leakage(events, target)):
        return Repeat((_through_the_line(events, target),))
    pulses: dict[object, Pulse] = {}
    done: dict[Event | Loop[Event], Pulse | Repeat | None] = {}

    def convert(node: Event | Loop[Event]) -> Pulse | Repeat | None:
        if isinstance(node, Loop):
            done.update({c: convert(c) for c in dict.fromkeys(node.children) if c not in done})
            children = tuple(c for child in node.children if (c := done[child]) is not None)
            return Repeat(children, node.count) if children else None
        if not node.duration:
            return None
        key = (node.pulse, node.duration, node.phase, node.frame)
        if key not in pulses:
            pulses[key] = _received(node, target)
        return pulses[key]

    root = convert(phased(events, target))
    assert isinstance(root, Repeat)
    return root


def leakage_acts(rabi: complex, carrier_frequency: float, duration: float) -> bool:
    """Whether a steady voltage, which a carrier puts off resonance, still turns the qubit."""
    if not carrier_frequency:
        return False
    area = math.tau * abs(rabi) * duration
    wobble_and_shift = abs(rabi / carrier_frequency) * (2 + area / 2)
    return min(area, wobble_and_shift) > _NEGLIGIBLE_TURN


def _follows_leakage(events: Loop[Event], target: Target) -> bool:
    """Whether the waits must be followed sample by sample, for what leaks through the mixer."""
    rabi = complex(_idle_drive(target)[0])
    longest = max((event.duration for event in events.plays if event.pulse is None), default=0.0)
    if not (rabi and longest and law_of(target.coupling).carrier_frequency):
        return False
    if not leakage_acts(rabi, law_of(target.coupling).carrier_frequency, longest):
        ideal = any(isinstance(event.pulse, Pulse) for event in events.plays)
        return events.length <= _FEW_SAMPLES and not ideal
    if events.length > MAX_RECEIVED_SAMPLES:
        warnings.warn(
            f"The idle codes leave {format_quantity(abs(rabi), 'Hz', 3)} of drive on, near enough "
            "to resonance to turn the qubit in a wait. That is left out of a sequence of more "
            f"than {MAX_RECEIVED_SAMPLES:,} samples. Take a shorter one, or raise "
            "intermediate_frequency.",
            DdlabWarning,
            stacklevel=2,
        )
    return events.length <= MAX_RECEIVED_SAMPLES


def _check_coherent(events: Loop[Event]) -> None:
    """Refuse what is not one stretch of driven evolution."""
    if not any(event.duration for event in events.plays):
        raise InputError("This sequence takes no time, so there is no drive. Add a gate or a Wait.")
    first: Event | Loop[Event] = events
    while isinstance(first, Loop):
        first = first.children[0]
    if sum(times for event, times in events.plays.items() if event.trigger) > first.trigger:
        raise InputError(
            "This sequence waits for a trigger after its start, for a time that is not known. "
            "Take the gates and waits of one shot."
        )
    if any(holds_the_drive(event) for event in events.plays):
        raise InputError(
            "A Level on the drive's own channel prepares or reads the qubit, which is not "
            "modelled. Take the gates and waits between the levels."
        )


def _through_the_line(events: Loop[Event], target: Target) -> Pulse:
    """The real codes, one by one. Slow stages tie each sample to all before it."""
    if events.length > MAX_RECEIVED_SAMPLES:
        raise LimitError(
            f"Through {' and '.join(map(repr, slow_stages(target)))} a sequence is followed "
            f"sample by sample, for at most {MAX_RECEIVED_SAMPLES:,}; this one has "
            f"{events.length:,}. Take fewer repeats, or a line without that stage."
        )
    awg = target.awg
    return receive(
        np.asarray(drive_codes(events, target) * awg.volts_per_code),
        sample_rate=awg.sample_rate,
        line=target.line,
        coupling=target.coupling,
        rest=np.asarray(idle_codes(target) * awg.volts_per_code),
    )


def _received(event: Event, target: Target | None) -> Pulse:
    if event.pulse is None:
        return _idle(event.duration, target)
    pulse = event.pulse
    pulse = variant(pulse, event.phase).delivered if isinstance(pulse, Gate) else pulse
    return replace(pulse, axis=pulse.axis - math.tau * event.frame) if event.frame else pulse


def _idle(duration: float, target: Target | None) -> Pulse:
    """A wait as one panel, with the drive that the idle codes leave on."""
    rabi = np.zeros(1)
    # With an intermediate frequency, what leaks through the mixer is off resonance.
    if target is not None and not law_of(target.coupling).carrier_frequency:
        rabi = _idle_drive(target)
    turns = 2 * np.pi * duration * (rabi if rabi.imag.any() else rabi.real)[:, None]
    return Pulse(np.ones(1), turns, duration, Recipe("wait"), intended_angle=0.0)


def _idle_drive(target: Target) -> DriveArray:
    volts = idle_codes(target) * target.awg.volts_per_code * model_of(target.line).gain
    return law_of(target.coupling).drive(volts[:, None])
