"""What an output really plays, as a mock or an emulator reports it."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ddlab._value import FloatArray, Hertz, Value
from ddlab.errors import LimitError

MAX_FLAT_SAMPLES = 100_000_000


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
        playing: The output is on and the sequencer was started, so the volts reach the cable.
    """

    sample_rate: Hertz
    segments: tuple[Segment, ...] = ()
    playing: bool = False

    @property
    def samples(self) -> int:
        """How many samples are played."""
        return sum(segment.volts.size * segment.repeats for segment in self.segments)

    @property
    def triggers(self) -> list[int]:
        """The samples before which the output waits for a trigger."""
        starts = np.cumsum([0, *(s.volts.size * s.repeats for s in self.segments)])
        return [int(starts[i]) for i, s in enumerate(self.segments) if s.wait_for_trigger]

    def flatten(self) -> tuple[FloatArray, NDArray[np.uint8]]:
        """Every sample's volts and markers, as if each trigger came at once."""
        if self.samples > MAX_FLAT_SAMPLES:
            raise LimitError(
                f"The output is {self.samples:,} samples long; the limit for one array is "
                f"{MAX_FLAT_SAMPLES:,}. Read the segments of its playback instead."
            )
        volts = [np.tile(segment.volts, segment.repeats) for segment in self.segments]
        markers = [np.tile(segment.markers, segment.repeats) for segment in self.segments]
        nothing = np.zeros(0, np.uint8)
        return np.concatenate([np.zeros(0), *volts]), np.concatenate([nothing, *markers])
