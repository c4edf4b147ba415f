"""A sequencer's table with loops around its rows, which still reads as a flat table."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any, Generic, TypeVar

from ddlab.errors import LimitError

MAX_WRITTEN_OUT = 2_000_000

Row = TypeVar("Row")
Other = TypeVar("Other")


@dataclass(frozen=True, repr=False)
class StepLoop(Sequence[Row], Generic[Row]):
    """Rows and inner loops, `passes` times with no gap. Only the outermost may be `math.inf`.

    Indexing, `len` and iteration write the loops out, and an endless one once. So code that knows
    only flat tables gets the right rows, and code that knows loops walks `children`.
    """

    children: tuple["Row | StepLoop[Row]", ...]
    passes: int | float = 1

    @property
    def endless(self) -> bool:
        return self.passes == math.inf

    @property
    def finite_passes(self) -> int:
        """`passes`, with an endless loop counted once."""
        return 1 if self.endless else int(self.passes)

    @cached_property
    def table(self) -> tuple[tuple[Row, int], ...]:
        """Each row as the sequencer stores it, and how often it is reached."""
        passes, rows = self.finite_passes, list[tuple[Row, int]]()
        for child in self.children:
            if type(child) is StepLoop:  # isinstance is slow for an abstract class
                rows += [(row, times * passes) for row, times in child.table]
            else:
                rows.append((child, passes))  # type: ignore[arg-type]
        return tuple(rows)

    @cached_property
    def depth(self) -> int:
        """How deep its finite loops nest; 0 if it has none."""
        inner = max((c.depth for c in self.children if isinstance(c, StepLoop)), default=0)
        return inner + (self.finite_passes > 1)

    def joins(self) -> Iterator[tuple[Row, Row]]:
        """Every pair of rows that play one after the other, the jumps back included."""
        ends = [
            (c.table[0][0], c.table[-1][0]) if isinstance(c, StepLoop) else (c, c)
            for c in self.children
        ]
        jump = ends[:1] if self.passes > 1 else []
        yield from ((before[1], after[0]) for before, after in pairwise(ends + jump))
        for child in self.children:
            yield from child.joins() if isinstance(child, StepLoop) else ()

    def mapped(self, change: Callable[[Row], Other]) -> "StepLoop[Other]":
        """The same loops around changed rows."""
        changed = (
            c.mapped(change) if isinstance(c, StepLoop) else change(c) for c in self.children
        )
        return StepLoop(tuple(changed), self.passes)

    @cached_property
    def _written_out(self) -> tuple[Row, ...]:
        if (count := sum(times for _, times in self.table)) > MAX_WRITTEN_OUT:
            raise LimitError(
                f"With its loops written out this table has {count:,} rows; the limit is "
                f"{MAX_WRITTEN_OUT:,}. Take fewer repeats, or read its children and passes."
            )
        parts = (c if isinstance(c, StepLoop) else (c,) for c in self.children)
        return tuple([row for part in parts for row in part]) * self.finite_passes

    def __len__(self) -> int:
        return sum(times for _, times in self.table)

    def __bool__(self) -> bool:
        return bool(self.children)

    def __iter__(self) -> Iterator[Row]:
        return iter(self._written_out)

    def __getitem__(self, index: Any) -> Any:
        return self._written_out[index]

    def __repr__(self) -> str:
        return f"StepLoop(<{len(self.table):,} rows>, passes={self.passes})"


def as_loop(rows: Sequence[Row]) -> StepLoop[Row]:
    """A flat table as a loop of one pass, and a loop as it is."""
    return rows if isinstance(rows, StepLoop) else StepLoop(tuple(rows))


def plainest(loop: StepLoop[Row]) -> Sequence[Row]:
    """A plain tuple where there is no loop to keep."""
    return loop if loop.depth or loop.endless else tuple([row for row, _ in loop.table])
