"""What a benchmark case is, and how it is timed."""

import statistics
import timeit
import tracemalloc
from collections.abc import Callable
from dataclasses import dataclass

Work = Callable[[], object]


@dataclass(frozen=True)
class Case:
    """One piece of work. Set-up and the check for equal accuracy happen before it is built.

    Attributes:
        ours: The work, done by ddlab.
        peer: The same work at equal accuracy, done by `peer_name`.
        larger: Ours at ten times the size.
        ratio: The target: at least this many times faster than the peer.
        limit: The target: at most this many seconds.
        note: Printed with the result, such as the agreement that was measured.
    """

    name: str
    ours: Work
    peer: Work | None = None
    peer_name: str = ""
    larger: Work | None = None
    ratio: float | None = None
    limit: float | None = None
    note: str = ""


def median_seconds(*works: Work) -> list[float]:
    """The median wall time of each. They take turns, so that a drift in speed hits all alike."""
    times: list[list[float]] = [[] for _ in works]
    for work in works:
        work()  # to warm up
    while len(times[0]) < 3 or (len(times[0]) < 25 and sum(map(sum, times)) < 2):
        for work, taken in zip(works, times, strict=True):
            turn = [timeit.timeit(work, number=1)]
            while len(turn) < 5 and sum(turn) < 0.05:
                turn.append(timeit.timeit(work, number=1))
            taken += turn
    return [statistics.median(taken) for taken in times]


def peak_bytes(work: Work) -> int:
    """The most memory that Python and NumPy held at once, beyond what they held before."""
    tracemalloc.start()
    try:
        work()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
