"""What an output really plays, as a mock or an emulator reports it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ddlab._value import FloatArray, Hertz, Value
from ddlab.errors import LimitError
from ddlab.packing.step_loop import StepLoop, as_loop

MAX_FLAT_SAMPLES = 100_000_000
MAX_LISTED_TRIGGERS = 10_000_000


@dataclass(frozen=True, eq=False, repr=False)
class Segment(Value):
    """Wait once for a trigger if asked, then play these samples `repeats` times.

    Bit k of `markers` is marker k + 1.
    """

    volts: FloatArray
    markers: NDArray[np.uint8]
    repeats: int = 1
    wait_for_trigger: bool = False

    def __post_init__(self) -> None:
        self._set(volts=np.asarray(self.volts, float), markers=np.asarray(self.markers, np.uint8))

    def __repr__(self) -> str:
        wait = ", after a trigger" if self.wait_for_trigger else ""
        return f"Segment(<{self.volts.size} samples> x {self.repeats}{wait})"


@dataclass(frozen=True, eq=False)
class Playback(Value):
    """One pass through what a channel has armed; no segments if that is nothing.

    Attributes:
        segments: In the order of play. Loops are stored as loops, and are written out only when
            you index or iterate them. An endless program reads as one pass.
        playing: The output is on and the sequencer was started, so the volts reach the cable.
    """

    sample_rate: Hertz
    segments: Sequence[Segment] = ()
    playing: bool = False

    @property
    def endless(self) -> bool:
        """Whether it jumps back after its last segment, until it is stopped."""
        loop = as_loop(self.segments)
        return any(isinstance(it, StepLoop) and it.endless for it in (loop, *loop.children[-1:]))

    @property
    def samples(self) -> int:
        """How many samples are played."""
        return sum(s.volts.size * s.repeats * times for s, times in as_loop(self.segments).table)

    @property
    def triggers(self) -> list[int]:
        """The samples before which the output waits for a trigger."""
        loop = as_loop(self.segments)
        count = sum(times for segment, times in loop.table if segment.wait_for_trigger)
        if count > MAX_LISTED_TRIGGERS:
            raise LimitError(
                f"The output waits for {count:,} triggers; the limit for one list is "
                f"{MAX_LISTED_TRIGGERS:,}. Read the segments of its playback instead."
            )
        return _triggers(loop)[0]

    def flatten(self) -> tuple[FloatArray, NDArray[np.uint8]]:
        """Every sample's volts and markers, as if each trigger came at once."""
        if self.samples > MAX_FLAT_SAMPLES:
            raise LimitError(
                f"The output is {self.samples:,} samples long; the limit for one array is "
                f"{MAX_FLAT_SAMPLES:,}. Read the segments of its playback instead."
            )
        if not self.segments:
            return np.zeros(0), np.zeros(0, np.uint8)
        loop = as_loop(self.segments)
        return _written_out(loop, "volts"), _written_out(loop, "markers")


def jumping_back(segments: Sequence[Segment], to: int | None) -> Sequence[Segment]:
    """A flat table that goes on from segment `to` after its last, for ever; with None it ends."""
    if to is None:
        return tuple(segments)
    cycle = StepLoop(tuple(segments[to:]), math.inf)
    return StepLoop((*segments[:to], cycle)) if to else cycle


def jump_of(playback: Playback) -> int | None:
    """What `jumping_back` was given for this flat table."""
    loop = as_loop(playback.segments)
    if not playback.endless:
        return None
    return 0 if loop.endless else len(loop.children) - 1


def _written_out(node: Segment | StepLoop[Segment], part: str) -> NDArray[Any]:
    if isinstance(node, Segment):
        once, times = getattr(node, part), node.repeats
    else:
        once = np.concatenate([_written_out(child, part) for child in node.children])
        times = node.finite_passes
    return np.tile(once, times) if times > 1 else np.asarray(once)


def _triggers(loop: StepLoop[Segment]) -> tuple[list[int], int]:
    """Where the loop waits, and how many samples it plays."""
    once: list[int] = []
    length = 0
    for child in loop.children:
        if isinstance(child, Segment):
            places, samples = [0] * child.wait_for_trigger, child.volts.size * child.repeats
        else:
            places, samples = _triggers(child)
        once += [length + place for place in places]
        length += samples
    passes = range(loop.finite_passes if once else 0)
    return [n * length + place for n in passes for place in once], length * loop.finite_passes
