"""Any part of what an output plays, found without writing its loops out."""

from bisect import bisect_right
from functools import cached_property
from itertools import accumulate
from typing import TypeAlias

import numpy as np

from ddlab._value import FloatArray, IntArray
from ddlab.errors import LimitError
from ddlab.packing.step_loop import StepLoop, as_loop
from ddlab_drivers.awg.playback import Playback, Segment

MAX_CHANGES = 2_000_000

# The samples at which the voltage changes, the first being 0, and the voltage from each on.
Runs: TypeAlias = tuple[IntArray, FloatArray]


class Tape:
    """A segment or a loop. Positions count samples from its start, as if triggers came at once."""

    samples: int
    triggers: int

    def __init__(self, node: Segment | StepLoop[Segment], known: dict[int, "Tape"]) -> None:
        self._volts = np.zeros(0)
        self.children: list[Tape] = []
        if isinstance(node, Segment):
            self._volts, self.passes = node.volts, node.repeats
        else:
            self.passes = node.finite_passes
            for child in node.children:
                if id(child) not in known:
                    known[id(child)] = Tape(child, known)
                self.children.append(known[id(child)])
        self._starts = [0, *accumulate(child.samples for child in self.children)]
        self._triggers_before = [0, *accumulate(child.triggers for child in self.children)]
        self.period = self._volts.size or self._starts[-1]
        self.samples = self.period * self.passes
        self.triggers = self._triggers_before[-1] * self.passes
        if isinstance(node, Segment):
            self.triggers = int(node.wait_for_trigger)

    @classmethod
    def of(cls, playback: Playback) -> "Tape":
        """One pass, if it is endless."""
        return cls(as_loop(playback.segments), {})

    def trigger(self, number: int) -> int:
        """Where it waits for this trigger, counting from 0. Past the last one, its end."""
        if number >= self.triggers:
            return self.samples
        if not self.children:
            return 0
        passes, number = divmod(number, self._triggers_before[-1])
        index = bisect_right(self._triggers_before, number) - 1
        within = self.children[index].trigger(number - self._triggers_before[index])
        return passes * self.period + self._starts[index] + within

    def periodic_until(self, start: int, samples: int, triggers: int) -> int:
        """How far from `start` a loop repeats itself every so many samples and triggers."""
        if start >= self.samples:
            return start
        passes, rest = divmod(samples, self.period)
        if self.passes > 1 and not rest and triggers == passes * self._triggers_before[-1]:
            return self.samples
        if not self.children:
            return self.samples if self._one_pass[0].size == 1 and not triggers else start
        index = bisect_right(self._starts, start % self.period) - 1
        offset = start - start % self.period + self._starts[index]
        return offset + self.children[index].periodic_until(start - offset, samples, triggers)

    def runs(self, start: int, stop: int) -> Runs:
        """The volts from `start` up to `stop`, with positions that count from `start`."""
        if not self.children and self._one_pass[0].size == 1:
            return self._one_pass
        start, stop = start % self.period, stop - start + start % self.period
        if stop <= self.period:
            return self._within_a_pass(start, stop)
        whole, rest = divmod(stop - self.period, self.period)
        parts = [(0, self._within_a_pass(start, self.period))]
        if whole:
            at, volts = self._one_pass
            if at.size > 1:
                _check_changes(at.size * whole)
                at = (self.period * np.arange(whole)[:, None] + at).ravel()
                volts = np.tile(volts, whole)
            parts.append((self.period - start, (at, volts)))
        if rest:
            parts.append((stop - start - rest, self._within_a_pass(0, rest)))
        return _joined(parts)

    @cached_property
    def _one_pass(self) -> Runs:
        if self.children:
            return self._within_a_pass(0, self.period)
        at = np.flatnonzero(np.diff(self._volts, prepend=np.nan))
        return at, self._volts[at]

    def _within_a_pass(self, start: int, stop: int) -> Runs:
        if not self.children:
            at, volts = self._one_pass
            if stop - start == self.period:
                return at, volts
            first, last = at.searchsorted((start, stop - 1), "right")
            return np.maximum(at[first - 1 : last] - start, 0), volts[first - 1 : last]
        parts, changes = [], 0
        first, last = bisect_right(self._starts, start) - 1, bisect_right(self._starts, stop - 1)
        for child, offset in zip(self.children[first:last], self._starts[first:last], strict=True):
            runs = child.runs(max(start - offset, 0), min(stop - offset, child.samples))
            _check_changes(changes := changes + runs[0].size)
            parts.append((max(offset - start, 0), runs))
        return _joined(parts)


def _joined(parts: list[tuple[int, Runs]]) -> Runs:
    if len(parts) == 1:
        return parts[0][1]
    at = np.concatenate([offset + at for offset, (at, _) in parts])
    volts = np.concatenate([volts for _, (_, volts) in parts])
    changes = np.ones(at.size, bool)
    changes[1:] = volts[1:] != volts[:-1]
    return at[changes], volts[changes]


def _check_changes(count: int) -> None:
    if count > MAX_CHANGES:
        raise LimitError(
            f"A simulated qubit follows up to {MAX_CHANGES:,} changes of voltage in one shot, and "
            "this program has more. Rehearse with fewer repeats, or end each shot with a Readout."
        )
