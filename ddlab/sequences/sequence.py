"""Gates, waits, levels and markers in the order of play."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import islice
from typing import Annotated, Any, NamedTuple, TypeAlias

import numpy as np

from ddlab import _checks
from ddlab._units import format_quantity
from ddlab._value import ComplexArray, FloatArray, IntArray, Seconds, Value, read_only
from ddlab.compiler.compile import compile
from ddlab.compiler.gate import Gate, check_plays_on
from ddlab.errors import InputError, InputTypeError, LimitError
from ddlab.hardware.target import Target, target_differences
from ddlab.pulses.frame_change import FrameChange
from ddlab.pulses.pulse import Pulse
from ddlab.sequences.channels import channel_names
from ddlab.sequences.events import Event, Mark, nearest_samples, with_marker_margins
from ddlab.sequences.loops import Loop
from ddlab.sequences.lowering import drive_codes
from ddlab.sequences.phases import turns_of
from ddlab.sequences.timeline import Repeat, timeline

MAX_ITEMS = 1_000_000
MAX_REPEAT = 10**12
MAX_DEPTH = 32
MAX_WAIT = 10.0

Item: TypeAlias = "Gate | Pulse | Wait | FrameChange | WaitForTrigger | Level | Marker | Sequence"
Items: TypeAlias = "Item | Iterable[Items]"


@dataclass(frozen=True, eq=False)
class Wait(Value):
    """Idle for `duration` seconds, to the nearest sample."""

    duration: Seconds

    def __post_init__(self) -> None:
        self._set(duration=checked_time("duration", self.duration))


@dataclass(frozen=True, eq=False)
class WaitForTrigger(Value):
    """End the shot, and start the next one at a trigger."""


@dataclass(frozen=True, eq=False)
class Level(Value):
    """Hold outputs at constant voltages, for `duration` seconds or `during` other items.

    `volts` is the AWG's output: one number for a drive on one channel, or a mapping from the
    names of channels to volts. The drive's own are "drive", or "I" and "Q".
    """

    channels: tuple[str, ...]
    volts: Annotated[tuple[float, ...], "V"]
    during: "Sequence"

    def __init__(
        self,
        volts: float | Mapping[str, float] | Iterable[float],
        duration: float | None = None,
        *,
        during: "Items | None" = None,
        channels: Iterable[str] = ("drive",),
    ) -> None:
        if isinstance(volts, Mapping):
            channels, volts = list(volts), list(volts.values())
        names = channel_names("a Level's channels", channels)
        values = np.atleast_1d(_checks.real_array("volts", volts))
        if not names or values.shape != (len(names),) or len(set(names)) < len(names):
            raise InputError(
                "A Level takes one voltage for each of its channels. Write Level(0.1, 1e-6) or "
                "Level({'plunger': 0.1, 'barrier': -0.05}, 1e-6)."
            )
        self._set(
            channels=tuple(names),
            volts=tuple(values.tolist()),
            during=_span(duration, during),
        )


@dataclass(frozen=True, eq=False)
class Marker(Value):
    """Raise a marker output, for `duration` seconds or `during` other items.

    Attributes:
        number: Which of the channel's markers, from 1.
        channel: Whose marker; "drive" is the drive's first channel.
        lead: It rises this many seconds early, without moving anything else.
        lag: It falls this many seconds late.
        pulses_only: Raise it for each pulse within `during`, and not for the waits.
    """

    during: "Sequence"
    number: int
    channel: str
    lead: Seconds
    lag: Seconds
    pulses_only: bool

    def __init__(
        self,
        duration: float | None = None,
        *,
        during: "Items | None" = None,
        number: int = 1,
        channel: str = "drive",
        lead: float = 0.0,
        lag: float = 0.0,
        pulses_only: bool = False,
    ) -> None:
        self._set(
            during=_span(duration, during),
            number=_checks.integer("number", number, low=1, high=8),
            channel=_checks.instance("channel", channel, str, "a name"),
            lead=checked_time("lead", lead),
            lag=checked_time("lag", lag),
            pulses_only=_checks.flag("pulses_only", pulses_only),
        )


@dataclass(frozen=True, eq=False, repr=False)
class Sequence(Value):
    """`items` back to back, `repeat` times.

    An item is a Gate, an ideal Pulse, another Sequence or a plain list, or one of Wait,
    FrameChange, Level, Marker and WaitForTrigger from `ddlab.sequences`.
    """

    items: tuple[Item, ...]
    repeat: int

    def __init__(self, items: Items, *, repeat: int = 1) -> None:
        self._set(items=_listed(items), repeat=_checks.integer("repeat", repeat, high=MAX_REPEAT))
        # Found now, so that a sequence which exists is neither too deep nor of two targets.
        _ = self._outline

    @cached_property
    def duration(self) -> float:
        """The seconds that are played, without padding and without waits for a trigger."""
        events = events_of(self, target := target_of(self))
        if target is None or any(isinstance(event.pulse, Pulse) for event in events.plays):
            return math.fsum(event.duration * times for event, times in events.plays.items())
        return events.length / target.awg.sample_rate

    @cached_property
    def unitary(self) -> ComplexArray:
        """The intended gate with its frame changes, as a 2×2 matrix."""
        once = np.eye(2, dtype=complex)
        for item in self.items:
            if not isinstance(item, Wait | WaitForTrigger):
                once = _inner(item).unitary @ once  # type: ignore[union-attr]
        total = np.linalg.matrix_power(once, self.repeat)
        unitary: ComplexArray = read_only(total / np.linalg.norm(total[:, 0]))
        return unitary

    @property
    def codes(self) -> IntArray:
        """The drive's DAC codes with every repeat written out, channels × samples."""
        return drive_codes(events_of(self, compiled_target(self)), compiled_target(self))

    @property
    def volts(self) -> FloatArray:
        """The drive's output with every repeat written out, channels × samples."""
        return np.asarray(self.codes * compiled_target(self).awg.volts_per_code)

    @cached_property
    def delivered(self) -> Pulse:
        """The drive that the qubit receives, as one pulse seen from the x axis."""
        return timeline_of(self).flat()

    def compiled(self, target: Target) -> "Sequence":
        """The same sequence with each distinct Pulse compiled, and its waits on the clock."""
        _checks.instance("target", target, Target, "a Target, such as drive.target()")
        rate = target.awg.sample_rate
        gates: dict[Pulse, Gate] = {}
        done: dict[int, Item] = {}

        def convert(item: Any) -> Any:
            if id(item) in done:
                return done[id(item)]
            result = item
            if isinstance(item, Gate):
                check_plays_on(item, target)
            elif isinstance(item, Pulse):
                result = gates[item] = gates.get(item) or compile(item, target)
            elif isinstance(item, Wait):
                result = Wait(nearest_samples(item.duration, rate) / rate)
            elif isinstance(item, Level | Marker):
                result = replace(item, during=convert(item.during))
            elif isinstance(item, Sequence):
                result = Sequence([convert(inner) for inner in item.items], repeat=item.repeat)
            done[id(item)] = result
            return result

        sequence: Sequence = convert(self)
        return sequence

    @cached_property
    def _outline(self) -> "_Outline":
        distinct = distinct_items(self)
        inner = [_outline_of(item) for item in distinct if isinstance(item, Sequence)]
        depth = 1 + max((outline.depth for outline in inner), default=0)
        _check_depth(depth)
        found = [item.target for item in distinct if isinstance(item, Gate)]
        found += [outline.target for outline in inner if outline.target]
        for other in found[1:]:
            if other is not found[0] and (differences := target_differences(found[0], other)):
                raise InputError(
                    f"These gates were compiled for different targets: {'; '.join(differences)}. "
                    "Compile each gate.pulse for the same one."
                )
        return _Outline(depth, found[0] if found else None)

    def __repr__(self) -> str:
        count = f"{len(self.items):,} item{'s' * (len(self.items) != 1)}"
        duration = format_quantity(self.duration, "s")
        return f"Sequence(<{count}>, repeat={self.repeat}, duration={duration})"


class _Outline(NamedTuple):
    depth: int
    target: Target | None


def _outline_of(sequence: Sequence) -> _Outline:
    return sequence._outline  # noqa: SLF001 (the one way in, so that it stays internal)


def distinct_items(sequence: Sequence) -> list[Item]:
    """Each item once, with what is inside a level or a marker in its place."""
    return [_inner(item) for item in {id(item): item for item in sequence.items}.values()]


def target_of(sequence: Sequence) -> Target | None:
    """What the gates were compiled for, if there are any."""
    return _outline_of(sequence).target


def compiled_target(sequence: Sequence) -> Target:
    if (target := target_of(sequence)) is None:
        raise InputError(
            "This sequence has no compiled gate, so its clock is not known. Compile its pulses "
            "with sequence.compiled(target), or use sequences.pack(sequence, target).render()."
        )
    return target


def events_of(sequence: Sequence, target: Target | None) -> Loop[Event]:
    """The items on the target's clock. What takes no time and does nothing is left out."""
    rate = None if target is None else target.awg.sample_rate
    events = _Clock(rate).loop(sequence)
    return events if rate is None else with_marker_margins(events, rate)


def timeline_of(sequence: Sequence) -> Repeat:
    """The drive that the qubit receives, with the frame changes folded into the axes."""
    target = target_of(sequence)
    return timeline(events_of(sequence, target), target)


def driven_unitary(sequence: Sequence) -> ComplexArray:
    """What the timeline is meant to do: the sequence's unitary without the final frame."""
    turn = sum(event.turn * times for event, times in events_of(sequence, None).plays.items())
    return FrameChange(-math.tau * float(turn % 2)).unitary @ sequence.unitary


class _Clock:
    """Turns items into events, within the levels and markers that enclose them."""

    def __init__(self, rate: float | None, around: tuple[Level | Marker, ...] = ()) -> None:
        self.rate, self.around = rate, around
        self.done: dict[int, Event | Loop[Event] | None] = {}

    def loop(self, sequence: Sequence) -> Loop[Event]:
        for key, item in {id(item): item for item in sequence.items}.items():
            if key not in self.done:
                self.done[key] = self.node(item)
        nodes = [self.done[id(item)] for item in sequence.items] if sequence.repeat else []
        return Loop(tuple([node for node in nodes if node is not None]), sequence.repeat or 1)

    def node(self, item: Item) -> Event | Loop[Event] | None:
        if isinstance(item, Sequence | Level | Marker):
            clock = self if isinstance(item, Sequence) else _Clock(self.rate, (*self.around, item))
            loop = clock.loop(item if isinstance(item, Sequence) else item.during)
            return loop if loop.children else None
        if isinstance(item, WaitForTrigger):
            return Event(trigger=True)
        if isinstance(item, FrameChange):
            return Event(turn=turns_of(item.angle))
        pulse = None if isinstance(item, Wait) else item
        length = self.samples(item.duration)
        duration = length / self.rate if self.rate and pulse is None else item.duration
        levels = {
            name: volts
            for level in self.around
            if isinstance(level, Level)
            for name, volts in zip(level.channels, level.volts, strict=True)
        }
        marks = tuple(
            Mark(marker.channel, marker.number, self.samples(marker.lead), self.samples(marker.lag))
            for marker in self.around
            if isinstance(marker, Marker) and (pulse is not None or not marker.pulses_only)
        )
        event = Event(pulse, length, duration, levels=tuple(levels.items()), marks=marks)
        return event if duration else None

    def samples(self, duration: float) -> int:
        return nearest_samples(duration, self.rate or 0)


_KINDS = (Gate, Wait, Pulse, FrameChange, Sequence, Level, Marker, WaitForTrigger)


def _listed(items: object, depth: int = 1) -> tuple[Item, ...]:
    _check_depth(depth)
    if isinstance(items, _KINDS):
        return (items,)
    if isinstance(items, np.ndarray):
        items = items.tolist()
    if not isinstance(items, Iterable) or isinstance(items, str | bytes | Mapping | set):
        hint = " Write a pause as Wait(seconds)." if isinstance(items, float | int) else ""
        raise InputTypeError(
            "A sequence holds gates, pulses, lists, sequences and the items of ddlab.sequences; "
            f"got {_checks.brief(items)}.{hint}"
        )
    listed = list(islice(items, MAX_ITEMS + 1))
    if len(listed) > MAX_ITEMS:
        raise LimitError(f"A sequence lists at most {MAX_ITEMS:,} items. Use repeat= for loops.")
    return tuple([i if isinstance(i, _KINDS) else Sequence(_listed(i, depth + 1)) for i in listed])


def _check_depth(depth: int) -> None:
    if depth > MAX_DEPTH:
        raise LimitError(
            f"Sequences nest at most {MAX_DEPTH} deep. Collect the items in one list, in place "
            "of wrapping the sequence again for each."
        )


def _inner(item: Item) -> Item:
    return item.during if isinstance(item, Level | Marker) else item


def _span(duration: float | None, during: "Items | None") -> Sequence:
    _checks.exactly_one(duration=duration, during=during)
    if isinstance(duration, (*_KINDS, list, tuple)):
        raise InputTypeError("duration is in seconds. Give gates and other items as during=[...].")
    if during is None:
        return Sequence(Wait(duration))  # type: ignore[arg-type]
    return during if isinstance(during, Sequence) else Sequence(during)


def checked_time(name: str, value: float) -> float:
    seconds = _checks.non_negative(name, value)
    return _checks.duration(name, seconds, longest=MAX_WAIT) if seconds > 1 else seconds
