"""Which parts of a tree to show: one pass of a loop, and the two ends of a sweep or a long list."""

from collections.abc import Iterable
from functools import cache
from itertools import accumulate
from typing import Literal, NamedTuple, TypeAlias

from ddlab.packing.program import Waveform
from ddlab.plots.timing.blocks import Block, Hold, Tally
from ddlab.plots.timing.scene import Bracket, Gap, quantity
from ddlab.sequences.containers import Sweep
from ddlab.sequences.items import Readout, Wait

_MOST_SHOWN = 48  # leaves of one list
_HEAD, _TAIL = 12, 6  # leaves at the ends of a longer one
_HOLD = 0.02  # what a program's constant step counts for, since a staircase has many
_SAMPLES_IN_A_GATE = 100  # roughly, to tell how many a waveform holds
_FEWEST_SHOTS = 4
_MOST_PASSES_KEPT = 32

Ends: TypeAlias = Literal["both", "first", "last"]


class Fold(NamedTuple):
    """A labelled part, and what is left out of it or after it."""

    label: str
    kind: Literal["loop", "list", "point"]
    start: Tally
    stop: Tally
    hidden: tuple[Tally, Tally] | None = None


class Folder:
    """Finds the folds of a block, outer ones first.

    Attributes:
        kept_places: The place and the length of what is shown in a branch of a `Together`,
            which no other branch may hide.
    """

    def __init__(self, block: Block, start: int = 0) -> None:
        self.folds: list[Fold] = []
        self.kept_places: list[tuple[Tally, int]] = []
        self._weight = cache(self._weigh)
        self._branches = 0
        self._visit(block, Tally(start), "both")

    def _weigh(self, block: Block) -> float:
        """About how many leaves are drawn of it."""
        if not block.children:
            if isinstance(block.item, Waveform):
                return min(1 + block.size.time / _SAMPLES_IN_A_GATE, _HEAD)
            return _HOLD if type(block.item) is Hold else 1
        if isinstance(block.item, Sweep):
            return self._weight(block.children[0]) + self._weight(block.children[-1])
        total = 0.0
        for child in block.children:
            if (total := total + self._weight(child)) > _MOST_SHOWN:
                return 0.75 * _MOST_SHOWN
        return total

    def _visit(self, block: Block, at: Tally, ends: Ends) -> None:
        if not block.children:
            if self._branches:
                edges = [(at, 0), (at.plus(block.size), 0)]
                idle = isinstance(block.item, Wait | Readout)
                self.kept_places += edges if idle else [(at, block.size.time)]
            return
        if block.count > 1:
            end = at.plus(block.once)
            self.folds.append(
                Fold(f"× {block.count:,}", "loop", at, end, (end, at.plus(block.size)))
            )
        if isinstance(block.item, Sweep):
            self._sweep(block, at, ends, "")
        elif block.parallel:
            self._branches += 1
            self._each(block, at, range(len(block.children)), ends)
            self._branches -= 1
        else:
            self._list(block, at, ends)

    def _each(self, block: Block, at: Tally, numbers: range, ends: Ends) -> None:
        place = at.plus(block.before(numbers.start))
        for child in block.children[numbers.start : numbers.stop]:
            self._visit(child, place, ends)
            place = place.plus(child.size._replace(time=0) if block.parallel else child.size)

    def _sweep(self, block: Block, at: Tally, ends: Ends, outer: str) -> None:
        """`outer` gives the values of the sweeps that hold this one and nothing else."""
        sweep, last = block.item, len(block.children) - 1
        shown: dict[int, Ends] = {0: "first", last: "last"}
        if ends != "both" or not last:
            shown = {last if ends == "last" else 0: ends}
        left = at.plus(block.before(1 if 0 in shown else 0))
        right = at.plus(block.before(last) if last in shown else block.size)
        hidden = (left, right) if len(shown) <= last else None
        label = "" if outer else " × ".join(_axis_label(each.item) for each in _nested(block))
        self.folds.append(Fold(label, "list", at, at.plus(block.size), hidden))
        for number, end in shown.items():
            point, place = block.children[number], at.plus(block.before(number))
            value = f"{outer}{sweep.name} = {quantity(sweep.values[number].item(), sweep.unit)}"
            if isinstance(point.item, Sweep):
                self._sweep(point, place, end, f"{value}, ")
            else:
                self.folds.append(Fold(value, "point", place, place.plus(point.size)))
                self._visit(point, place, end)

    def _list(self, block: Block, at: Tally, ends: Ends) -> None:
        count = len(block.children)
        if not (cut := self._cut_at_shots(block) or self._cut_by_weight(block)):
            self._each(block, at, range(count), ends)
            return
        head, tail, label = cut
        head, tail = 0 if ends == "last" else head, count if ends == "first" else tail
        hidden = (at.plus(block.before(head)), at.plus(block.before(tail))) if head < tail else None
        self.folds.append(Fold(label, "list", at, at.plus(block.once), hidden))
        self._each(block, at, range(head), "first")
        self._each(block, at, range(tail, count), "last")

    def _cut_at_shots(self, block: Block) -> tuple[int, int, str] | None:
        """After the first shot and before the last. A trigger starts one, or a readout ends it."""
        sizes = [child.size for child in block.children]
        if block.once.triggers:
            starts = [number for number, size in enumerate(sizes) if size.triggers]
        else:
            starts = [0, *[number + 1 for number, size in enumerate(sizes) if size.readouts][:-1]]
        if len(starts) < _FEWEST_SHOTS:
            return None
        return starts[1], starts[-1], f"{block.once.triggers or block.once.readouts:,} shots"

    def _cut_by_weight(self, block: Block) -> tuple[int, int, str] | None:
        def reach(children: Iterable[Block], weight: float) -> int | None:
            totals = enumerate(accumulate(map(self._weight, children)), 1)
            return next((count for count, total in totals if total > weight), None)

        if not reach(block.children, _MOST_SHOWN) or (count := len(block.children)) < 2:
            return None
        head = min(reach(block.children, _HEAD - 1) or 1, count - 1)
        tail = max(count - (reach(block.children[::-1], _TAIL - 1) or 1), head)
        return head, tail, f"{count:,} items" if head < tail else ""


def _nested(block: Block) -> list[Block]:
    """A sweep, and those of one size that make up all its points."""
    inner = (child.item for child in block.children)
    axes = {isinstance(each, Sweep) and _axis_label(each) for each in inner}
    return [block, *_nested(block.children[0])] if len(axes) == 1 and all(axes) else [block]


def _axis_label(sweep: Sweep) -> str:
    return f"{sweep.name}: {sweep.values.size:,} point{'s' * (sweep.values.size != 1)}"


def brackets_of(folds: Iterable[Fold]) -> list[Bracket]:
    return [Bracket(f.start.time, f.stop.time, f.label, f.kind) for f in folds if f.label]


def gaps_of(folds: Iterable[Fold], kept: Iterable[tuple[int, int]] = ()) -> list[Gap]:
    """All that the folds hide, in order and with neighbours joined."""
    kept = sorted(set(kept))
    gaps: list[Gap] = []
    for gap in sorted(part for fold in folds for part in _hidden_parts(fold, kept)):
        if gaps and gap.start <= gaps[-1].stop:
            last = gaps.pop()
            gap = Gap(last.start, max(last.stop, gap.stop), last.repeats and gap.repeats)
        gaps.append(gap)
    return gaps


def _hidden_parts(fold: Fold, kept: list[tuple[int, int]]) -> list[Gap]:
    if fold.hidden is None:
        return []
    start, stop = (place.time for place in fold.hidden)
    shown = max(start - fold.start.time, fold.stop.time - stop)
    spared = []
    for first, last in kept:
        if 0 < last - first <= _MOST_PASSES_KEPT * shown:
            spared.append((first, last))
        else:  # only its edges, each with a pass on either side
            spared += [(t - shown, t + shown) for t in (first, last) if start < t < stop]
    parts, whole = [], True
    for first, last in sorted(spared):
        if first < stop and last > start:
            parts.append((start, first))
            start, whole = last, False
    repeats = fold.kind == "loop" and whole
    return [Gap(first, last, repeats) for first, last in (*parts, (start, stop)) if first < last]


def windows_of(gaps: list[Gap], length: int) -> list[tuple[int, int]]:
    """The times between the gaps."""
    starts, stops = [0, *(gap.stop for gap in gaps)], [*(gap.start for gap in gaps), length]
    return [(start, stop) for start, stop in zip(starts, stops, strict=True) if start < stop]
