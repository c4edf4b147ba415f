"""A sequence in the form that any AWG plays: a table of steps over a set of waveforms."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ddlab._value import IntArray, Value
from ddlab.hardware.awg_spec import AwgSpec
from ddlab.sequences.pieces import check_flat_size


@dataclass(frozen=True, eq=False)
class Waveform(Value):
    """Samples for all of a program's channels; both arrays are channels × samples.

    Bit k of `markers` is marker k + 1 of that channel.
    """

    codes: IntArray
    markers: NDArray[np.uint8]

    def __post_init__(self) -> None:
        self._set(
            codes=np.asarray(self.codes, np.int32), markers=np.asarray(self.markers, np.uint8)
        )

    @property
    def length(self) -> int:
        return int(self.codes.shape[1])


@dataclass(frozen=True)
class Step:
    """Wait once for a trigger if asked, then play `waveforms[waveform]` `repeats` times."""

    waveform: int
    repeats: int = 1
    wait_for_trigger: bool = False


@dataclass(frozen=True, eq=False, repr=False)
class Program(Value):
    """Steps that follow one another with no gap.

    Attributes:
        awg: What the codes mean, and the limits that the program was fitted to.
        padding: How many idle samples were added after the ends of shots, in all. A shot
            ends on an idle sample with its markers low.
    """

    awg: AwgSpec
    waveforms: tuple[Waveform, ...]
    steps: tuple[Step, ...]
    padding: int = 0

    @property
    def channels(self) -> int:
        return int(self.waveforms[0].codes.shape[0])

    @property
    def samples(self) -> int:
        """How many samples are played, padding included."""
        return sum(self.waveforms[step.waveform].length * step.repeats for step in self.steps)

    @property
    def memory(self) -> int:
        """How many samples each channel stores."""
        return sum(waveform.length for waveform in self.waveforms)

    @property
    def peak_volts(self) -> float:
        """The largest voltage on any channel."""
        peak = max(int(np.abs(waveform.codes).max()) for waveform in self.waveforms)
        return peak * self.awg.volts_per_code

    def render(self) -> Waveform:
        """Every sample that is played, padding included, as if each trigger came at once."""
        check_flat_size(self.samples)
        played = [(self.waveforms[step.waveform], step.repeats) for step in self.steps]
        return Waveform(
            np.hstack([np.tile(waveform.codes, repeats) for waveform, repeats in played]),
            np.hstack([np.tile(waveform.markers, repeats) for waveform, repeats in played]),
        )

    def __repr__(self) -> str:
        return (
            f"Program(channels={self.channels}, waveforms={len(self.waveforms):,}, "
            f"steps={len(self.steps):,}, memory={self.memory:,}, samples={self.samples:,}, "
            f"padding={self.padding:,})"
        )
