"""A sequence on a clock: its items with their lengths, phases, levels and markers."""

import math
from dataclasses import dataclass
from fractions import Fraction
from typing import NamedTuple

from ddlab.compiler.gate import Gate
from ddlab.pulses.pulse import Pulse
from ddlab.sequences.loops import Loop, scanned


class Mark(NamedTuple):
    """One marker output, raised from `lead` samples before to `lag` samples after."""

    channel: str
    number: int
    lead: int
    lag: int


@dataclass(frozen=True, eq=False)
class Event:
    """A pulse, a wait, a frame change or a wait for a trigger. Phases are in whole turns.

    Attributes:
        length: In samples; zero without a clock.
        turn: What it adds to the frame.
        frame: The frame that it plays in.
        phase: The carrier's phase at its start, less the frame.
    """

    pulse: Gate | Pulse | None = None
    length: int = 0
    duration: float = 0.0
    turn: Fraction | int = 0
    trigger: bool = False
    levels: tuple[tuple[str, float], ...] = ()
    marks: tuple[Mark, ...] = ()
    frame: Fraction | int = 0
    phase: Fraction | int = 0


def nearest_samples(duration: float, sample_rate: float) -> int:
    """Halves go up, whichever way the product was rounded."""
    return math.floor(duration * sample_rate * (1 + 1e-15) + 0.5)


def with_marker_margins(events: Loop[Event], sample_rate: float) -> Loop[Event]:
    """Add a wait wherever a marker's lead or lag reaches past an end of its shot."""
    if not any(mark.lead or mark.lag for event in events.plays for mark in event.marks):
        return events

    def extend(events: Loop[Event], *, backwards: bool) -> Loop[Event]:
        def beside(node: Event | Loop[Event], owed: int) -> Loop[Event]:
            margin = Event(length=owed, duration=owed / sample_rate)
            at_start = backwards != isinstance(node, Event)
            return Loop((margin, node) if at_start else (node, margin))

        def advance(event: Event, owed: int) -> tuple[Event | Loop[Event], int]:
            if event.trigger:
                return beside(event, owed) if owed else event, 0
            reaches = [mark.lead if backwards else mark.lag for mark in event.marks]
            return event, max(owed - event.length, 0, *reaches)

        events, owed = scanned(events, 0, advance, backwards=backwards)
        return beside(events, owed) if owed else events

    return extend(extend(events, backwards=True), backwards=False)
