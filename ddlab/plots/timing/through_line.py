"""What a line makes of a row of codes, at a cost that does not grow with a hold or a loop."""

import math
from functools import cache
from typing import NamedTuple

import numpy as np

from ddlab._units import format_quantity
from ddlab._value import FloatArray, IntArray
from ddlab.errors import LimitError
from ddlab.hardware.lines import Chain, Line, Relaxation, SinglePole, model_of
from ddlab.plots.timing.blocks import Block
from ddlab.plots.timing.program_time import Runs, samples_of

_SLOW = 30  # samples in the time constant of a stage that is followed as a mode
_SETTLED = 1e-6
_MOST_POINTS = 4_000_000
_WITHIN_A_HOLD = np.union1d(np.linspace(0, 1, 9), np.geomspace(1e-4, 1, 25))
_SHORT_HOLD = 0.02  # of the quickest mode's time constant; it is drawn as a straight line


class _Stage(NamedTuple):
    """A step response of `gain + transient * exp(-decay * samples)`."""

    gain: float
    transient: float
    decay: float


def _slow_stage(line: Line, rate: float) -> _Stage | None:
    stage = None
    if isinstance(line, Relaxation):
        stage = _Stage(model_of(line).gain, model_of(line).transient, 1 / line.time_constant / rate)
    elif isinstance(line, SinglePole):
        stage = _Stage(1.0, -1.0, math.log(9) / line.rise_time / rate)
    return stage if stage and stage.decay < 1 / _SLOW else None


class LineFilter:
    """One row's line. It is at rest at the program's start and at each trigger.

    Attributes:
        margin: The samples that it needs on either side of those that are shown.
    """

    def __init__(self, line: Line, rate: float, row: int, rest: int) -> None:
        stages = [(stage, _slow_stage(stage, rate)) for stage in model_of(line).stages]
        # Equal poles are parted by a hair, so that partial fractions exist.
        slow = [own for _, own in stages if own]
        slow = [own._replace(decay=own.decay * (1 + 1e-6 * n)) for n, own in enumerate(slow)]
        self.decays = np.array([own.decay for own in slow])
        self.weights = np.array([own.transient * _gain_of_others(own, slow) for own in slow])
        self.direct = math.prod(own.gain + own.transient for own in slow)
        self.row, self.rest = row, rest if all(own.gain for own in slow) else 0
        self.settled = math.prod(own.gain for own in slow)
        fast = model_of(Chain(stage for stage, own in stages if not own))
        self.early, late = (math.ceil(time * rate) + 1 for time in fast.extent(_SETTLED))
        self.margin = 2 * (self.early + late)
        if self.margin > _MOST_POINTS:
            raise _too_slow(self.margin / rate)
        # Each sample is drawn at its middle.
        rise = fast.step((np.arange(-self.early, late) + 0.5) / rate)
        self.kernel, self.gain, self.rate = (
            np.diff(rise, prepend=0, append=fast.gain),
            fast.gain,
            rate,
        )
        self._effect = cache(self._effect_of)

    def _effect_of(self, block: Block) -> FloatArray:
        """What each mode's low-pass holds after a block, if it was empty before."""
        if not block.size.time:
            return np.zeros(self.decays.size)
        if not block.children:
            codes = samples_of(block).codes[self.row] - self.rest
            each = block.size.time // codes.size
            ages = np.arange(codes.size)[::-1]
            filled = -np.expm1(-self.decays * each)
            return np.asarray(filled * (np.exp(-np.outer(self.decays, ages)) @ codes))
        ages = np.array([block.once.time - end for end in block.starts[1:]], float)
        effects = np.array([self._effect(child) for child in block.children])
        once = (effects * np.exp(-np.outer(ages, self.decays))).sum(axis=0)
        period = self.decays * float(block.once.time)
        return np.asarray(once * np.expm1(-period * block.count) / np.expm1(-period))

    def delivered(
        self, past: Block, runs: Runs, triggers: list[int], shown: range
    ) -> tuple[FloatArray, FloatArray]:
        """Times from the start of `shown`, and the output in codes. `past` leads up to `runs`."""
        from scipy.signal import oaconvolve

        samples = self._grid(runs, triggers, shown)
        codes = runs.codes[self.row, np.searchsorted(runs.starts, samples, "right") - 1] - self.rest
        slow = self.direct * codes + self.settled * self.rest
        if self.decays.size:
            slow = slow - self.weights @ self._held(past, samples, codes, triggers)
        # Where samples are left out the input has long been steady, and the fast stages only lag.
        reach = self.kernel.size - 1
        lag = self.kernel @ (np.arange(reach + 1) - self.early)
        output = self.gain * slow - lag * np.gradient(slow, samples)
        if samples.size > reach:
            whole = np.flatnonzero(samples[reach:] - samples[:-reach] == reach)
            output[whole + reach - self.early] = oaconvolve(slow, self.kernel, "valid")[whole]
        inside = (samples >= shown.start) & (samples < shown.stop)
        time = np.hstack([0, samples[inside] - shown.start + 0.5, len(shown)])
        return time, np.pad(output[inside], 1, mode="edge")

    def _grid(self, runs: Runs, triggers: list[int], shown: range) -> IntArray:
        """Every sample near a change, and enough of those in between."""
        first, last = int(runs.starts[0]), shown.stop - 1 + self.margin // 2
        changes = runs.starts[1:][np.diff(runs.codes[self.row]) != 0]
        marks = np.unique(np.hstack([first, changes, *triggers, shown.start, shown.stop - 1, last]))
        marks = marks[marks <= last]
        starts, lengths = marks[:-1], np.diff(marks)
        near = np.minimum(lengths, 2 * self.margin)
        if near.sum() > _MOST_POINTS:
            raise _too_slow(self.margin / self.rate)
        steps = np.arange(near.sum()) - np.repeat(np.cumsum(near) - near, near)
        skipped = np.repeat(lengths - near, near) * (steps >= self.margin)
        curved = lengths * self.decays.max(initial=0) > _SHORT_HOLD
        between = starts[curved, None] + (lengths[curved, None] * _WITHIN_A_HOLD).astype(np.int64)
        dense = np.repeat(starts, near) + steps + skipped
        return np.unique(np.hstack([dense, between.ravel(), last]))

    def _held(
        self, past: Block, samples: IntArray, codes: IntArray, triggers: list[int]
    ) -> FloatArray:
        """Each mode's low-pass at the middle of each of `samples`."""
        at_trigger = np.isin(samples, triggers).tolist()
        held = []
        for decay, state in zip(self.decays.tolist(), self._effect(past).tolist(), strict=True):
            shares = -np.expm1(-decay * np.diff(samples, append=samples[-1]))
            states = []
            for code, share, reset in zip(codes.tolist(), shares.tolist(), at_trigger, strict=True):
                states.append(state := 0.0 if reset else state)
                state += (code - state) * share
            held.append(codes + (np.array(states) - codes) * math.exp(-decay / 2))
        return np.array(held)


def _gain_of_others(stage: _Stage, stages: list[_Stage]) -> float:
    """The other stages' transfer function at this one's pole."""
    others = (other for other in stages if other is not stage)
    return math.prod(o.gain + o.transient * stage.decay / (stage.decay - o.decay) for o in others)


def _too_slow(seconds: float) -> LimitError:
    return LimitError(
        f"A line takes {format_quantity(seconds / 2, 's', 2)} to settle after each change, which "
        "is too many samples to draw. Describe so slow a filter by SinglePole, or use at='awg'."
    )
