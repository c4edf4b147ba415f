"""The folds of a program: its sequence's, where they can be placed, and otherwise its own."""

from collections.abc import Callable, Iterable

import numpy as np

from ddlab.plots.timing.blocks import Block, Tally, clipped, find, sequence_blocks
from ddlab.plots.timing.folding import Fold, Folder, gaps_of, windows_of
from ddlab.plots.timing.program_time import DITHER, Timeline
from ddlab.sequences.sequence import Sequence

_MOST_LEAVES = 2_000  # of a window that the sequence's loops have folded already
_MOST_SWINGS, _HEAD, _TAIL = 600, 100, 50  # turning points of a window, and at its ends if more


class ProgramFolds:
    """All times are the program's samples.

    Attributes:
        kept: The times that no fold may hide.
        length: One pass of the sequence, of which an endless program may store several.
    """

    def __init__(self, timeline: Timeline, sequence: Sequence | None, rate: float) -> None:
        self.timeline, self.length = timeline, timeline.length
        self.folds: list[Fold] = []
        self.kept: list[tuple[int, int]] = []
        complete = sequence is not None and self._place(sequence_blocks(sequence, rate))
        if not (complete or timeline.steps.size.triggers) and timeline.timing.size.readouts:
            self._refine(lambda *times: Folder(clipped(timeline.timing, *times), times[0]).folds)

        def of_steps(start: int, stop: int) -> list[Fold]:
            steps = clipped(timeline.steps, start, stop)
            needed = not complete or steps.size.leaves > _MOST_LEAVES
            folds = Folder(steps, start).folds if needed else []
            return [fold._replace(label=fold.label.replace("items", "steps")) for fold in folds]

        self._refine(of_steps)
        if not complete:
            self._refine(self._of_samples)

    def _refine(self, folds_within: Callable[[int, int], Iterable[Fold]]) -> None:
        for window in windows_of(gaps_of(self.folds, self.kept), self.length):
            self.folds += folds_within(*window)

    def _of_samples(self, start: int, stop: int) -> list[Fold]:
        """Thousands of gates in one waveform would be drawn as a solid bar."""
        runs = self.timeline.runs(start, stop)
        turns = []
        for jumps in np.diff(runs.codes):
            moves = np.flatnonzero(np.abs(jumps) > DITHER)
            turns.append(moves[1:][np.diff(np.sign(jumps[moves])) != 0])
        if (most := max(turns, key=len)).size <= _MOST_SWINGS:
            return []
        left, right = (Tally(start + int(runs.starts[most[n]])) for n in (_HEAD, -_TAIL))
        return [Fold("", "list", Tally(start), Tally(stop), (left, right))]

    def _place(self, root: Block) -> bool:
        """Take over the sequence's folds, and say whether all of them found their place."""
        timeline, size = self.timeline, root.size
        readouts = timeline.timing.size.readouts
        if (size.triggers, size.readouts) != (timeline.steps.size.triggers, readouts):
            return False
        if size.time > self.length:
            return False  # the program is not this sequence's
        if timeline.endless and not (size.triggers or size.readouts or size.unsized):
            self.length = size.time or self.length
        folder, lost = Folder(root), list[Fold]()
        for fold in folder.folds:
            if any(_holds(outer, fold) for outer in lost):
                continue
            times = [self._time(root, at) for at in (fold.start, fold.stop, *(fold.hidden or ()))]
            start, stop, *hidden = [Tally(time or 0) for time in times]
            if None in times:
                lost.append(fold)
            else:
                placed = (hidden[0], hidden[1]) if hidden else None
                self.folds.append(fold._replace(start=start, stop=stop, hidden=placed))
        for at, length in folder.kept_places:
            if (time := self._time(root, at)) is not None:
                self.kept.append((time, time + length))
        return not lost

    def _time(self, root: Block, at: Tally) -> int | None:
        """Measured from a trigger or a readout, with nothing of unknown length in between."""
        timeline, size = self.timeline, root.size

        def reaches(anchor: Tally) -> bool:
            return (anchor.unsized, anchor.triggers) == (at.unsized, at.triggers)

        if at == Tally():
            return 0
        if at.time == size.time and reaches(size):
            return self.length
        if at.triggers < size.triggers:
            trigger, _ = find(root, "triggers", at.triggers)
            if reaches(trigger) and trigger.time == at.time:
                return timeline.trigger_time(at.triggers)
        # Padding goes after a readout, so the next one is the surer anchor.
        for number in (at.readouts, at.readouts - 1):
            if 0 <= number < size.readouts and reaches(
                readout := find(root, "readouts", number)[0]
            ):
                played = find(timeline.timing, "readouts", number)[0].time
                return max(played + timeline.padding(at.triggers) + at.time - readout.time, 0)
        last = find(root, "triggers", at.triggers - 1)[0] if at.triggers else Tally()
        if last.unsized == at.unsized and last.readouts == at.readouts:
            return timeline.trigger_time(at.triggers - 1) + at.time - last.time
        return None


def _holds(outer: Fold, inner: Fold) -> bool:
    return outer.start.leaves <= inner.start.leaves and inner.stop.leaves <= outer.stop.leaves
