"""The inner loop of Monte Carlo: many trajectories through many steps."""

import os
import sys
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import cache

import numpy as np

from ddlab._value import ComplexArray, FloatArray
from ddlab.fidelity import spin
from ddlab.geometry.rotations import multiply

# Steps × trajectories. Below this, NumPy has finished before Numba has loaded.
WORTH_LOADING = 30_000_000
_WORTH_A_THREAD = 1 << 18
_IN_CACHE = 1 << 14
_MAX_THREADS = 8

Kernel = Callable[[FloatArray, FloatArray, FloatArray, FloatArray, int, int, ComplexArray], None]


def propagate(
    terms: FloatArray, means: FloatArray, slopes: FloatArray, gains: FloatArray, planned: float = 0
) -> ComplexArray:
    """The product of the steps (see `Steps`) for each trajectory, as (2, trajectories).

    `means` and `slopes` are (steps, trajectories). `planned` is the size of the whole job.
    """
    kernel = None
    if max(planned, means.size) >= WORTH_LOADING or "ddlab.fidelity.fast" in sys.modules:
        kernel = _compiled()
    kernel = kernel or _with_numpy
    terms, means, slopes, gains = map(np.ascontiguousarray, (terms, means, slopes, gains))
    result = np.empty((2, gains.size), complex)
    threads = min(means.size // _WORTH_A_THREAD, os.cpu_count() or 1, _MAX_THREADS)
    if kernel is _with_numpy or threads < 2:
        kernel(terms, means, slopes, gains, 0, gains.size, result)
        return result
    cuts = [gains.size * number // threads for number in range(threads + 1)]
    # Threads of our own: Numba's default pool aborts when two callers use it at once.
    with ThreadPoolExecutor(threads - 1) as pool:
        jobs = [
            pool.submit(kernel, terms, means, slopes, gains, first, last, result)
            for first, last in zip(cuts[1:-1], cuts[2:], strict=True)
        ]
        kernel(terms, means, slopes, gains, 0, cuts[1], result)
        for job in jobs:
            job.result()
    return result


def step_rotations(
    terms: FloatArray, means: FloatArray, slopes: FloatArray, gains: FloatArray
) -> ComplexArray:
    """(2, steps, trajectories)."""
    inputs = np.empty((len(means), 6, gains.size))
    inputs[:, 0], inputs[:, 4], inputs[:, 5] = means, slopes, gains
    for power in range(1, 4):
        np.multiply(inputs[:, power - 1], means, out=inputs[:, power])
    return spin.exponential((terms.transpose(0, 2, 1) @ inputs).transpose(1, 0, 2))


def _with_numpy(
    terms: FloatArray,
    means: FloatArray,
    slopes: FloatArray,
    gains: FloatArray,
    first: int,
    last: int,
    result: ComplexArray,
) -> None:
    result[0, first:last], result[1, first:last] = 1, 0
    size = max(_IN_CACHE // (last - first), 1)
    for start in range(0, len(means), size):
        rows, columns = slice(start, start + size), slice(first, last)
        steps = step_rotations(
            terms[rows], means[rows, columns], slopes[rows, columns], gains[columns]
        )
        result[:, columns] = multiply(spin.product(steps), result[:, columns])


@cache
def _compiled() -> Kernel | None:
    try:
        from ddlab.fidelity.fast import advance
    except ImportError:
        return None
    return advance
