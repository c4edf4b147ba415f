"""Looks things up in a program by their time, without writing its loops out."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ddlab._value import IntArray
from ddlab.packing.program import Program, Waveform, run_starts
from ddlab.plots.timing.blocks import (
    Block,
    Hold,
    clipped,
    find,
    leaves,
    step_blocks,
    timing_blocks,
    triggers_before,
)
from ddlab.plots.timing.scene import Window

DITHER = 2  # codes by which the compensation of a slow line moves a held level


class Runs(NamedTuple):
    """Samples from one change to the next. Times are from the window's start."""

    starts: IntArray
    codes: IntArray
    markers: IntArray


class Timeline:
    """Times are in samples, as if each trigger came at once."""

    def __init__(self, program: Program) -> None:
        self.steps, self.timing = step_blocks(program), timing_blocks(program)
        self.length, self.endless = self.steps.size.time, program.endless
        if self.timing.size.triggers != self.steps.size.triggers:
            self.timing = Block()
        *_, (_, last) = leaves(clipped(self.steps, self.length - 1, self.length))
        self.rest = samples_of(last).codes[:, -1]

    def trigger_time(self, number: int) -> int:
        return find(self.steps, "triggers", number)[0].time if number >= 0 else 0

    def padding(self, triggers: int) -> int:
        """How far the steps are behind the timing, after so many triggers."""
        if not triggers:
            return 0
        return self.trigger_time(triggers - 1) - find(self.timing, "triggers", triggers - 1)[0].time

    def since_trigger(self, time: int) -> Block:
        triggers = triggers_before(self.steps, time)
        return clipped(self.steps, self.trigger_time(triggers - 1), time)

    def triggers(self, start: int, stop: int) -> list[int]:
        """Their times from `start`."""
        played = leaves(clipped(self.steps, start, stop), max(-start, 0))
        return [time for time, leaf in played if leaf.size.triggers]

    def marked(self, start: int, stop: int) -> Window:
        """An empty window with its triggers and readouts."""
        window = Window(start, stop)
        window.triggers = self.triggers(start, stop)
        if self.timing.size.readouts:
            before = triggers_before(self.steps, start)
            bounds = [0, *window.triggers, stop - start]
            for count, (first, last) in enumerate(pairwise(bounds), before):
                window.readouts += self.readouts(start, first, last, count)
        window.edges.update(window.triggers, *window.readouts)
        return window

    def readouts(self, origin: int, start: int, stop: int, triggers: int) -> list[tuple[int, int]]:
        """Those within one shot, with all times counted from `origin`."""
        shift = origin - self.padding(triggers)
        if triggers < self.timing.size.triggers:
            stop = min(stop, find(self.timing, "triggers", triggers)[0].time - shift)
        spans = leaves(clipped(self.timing, start + shift, stop + shift), start)
        return [(time, time + leaf.size.time) for time, leaf in spans if leaf.size.readouts]

    def runs(self, start: int, stop: int, margin: int = 0) -> Runs:
        """With `margin` samples on either side. Before and after the program, all is at rest."""
        rest = self.rest[:, None], np.zeros((self.rest.size, 1), np.uint8)
        parts = [(np.array([-margin]), *rest)] * (start < margin)
        first = max(start - margin, 0)
        for time, leaf in leaves(clipped(self.steps, first, stop + margin), first - start):
            if leaf.size.time:
                at = run_starts(samples := samples_of(leaf))
                parts.append((at + time, samples.codes[:, at], samples.markers[:, at]))
        return Runs(*map(np.hstack, zip(*parts, strict=True)))


def samples_of(leaf: Block) -> Waveform:
    waveform, length = leaf.item, leaf.size.time
    if isinstance(waveform, Hold):
        return Waveform(waveform.waveform.codes[:, :1], waveform.waveform.markers[:, :1])
    part = slice(leaf.offset, leaf.offset + length)
    whole = length == waveform.length
    return waveform if whole else Waveform(waveform.codes[:, part], waveform.markers[:, part])
