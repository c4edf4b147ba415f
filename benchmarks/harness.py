"""What a benchmark case is, and how it is timed."""

import gc
import time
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


def median_seconds(work: Work) -> float:
    """The median wall time of 3 to 25 runs, after one to warm up."""
    work()
    times: list[float] = []
    while len(times) < 3 or (len(times) < 25 and sum(times) < 1):
        gc.collect()
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return sorted(times)[len(times) // 2]


def peak_bytes(work: Work) -> int:
    """The most memory that Python and NumPy held at once, beyond what they held before."""
    tracemalloc.start()
    try:
        work()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
