"""The terms of the propagator's power series in the noise, for a shape of unit length."""

from collections.abc import Iterator
from itertools import islice

import numpy as np

from ddlab._value import ComplexArray, DriveArray, FloatArray
from ddlab.geometry.panels import Grid, make_grid
from ddlab.geometry.rotations import multiply, noiseless, toggled_noise

MAX_TERMS = 64
MAX_ORDER = 24
# A term has cancelled when it ends below this share of the largest size it had on the way.
CANCELLED = 1e-4


def series(grid: Grid, frame: ComplexArray) -> Iterator[tuple[ComplexArray, ComplexArray]]:
    """Terms 1, 2, ... as rotation pairs, in the frame of the noiseless propagator `frame`.

    Each comes at every node and at the end.
    """
    noise = toggled_noise(frame)
    rate = noise
    while True:
        along, ends = zip(*(grid.integrate(part) for part in rate), strict=True)
        term = np.array(along)
        yield term, np.array(ends)
        rate = multiply(noise, term)


def error_terms(widths: FloatArray, turns: DriveArray, count: int) -> ComplexArray:
    """g₁ ... g_count at the end of the shape."""
    return np.array([g for g, _, _ in islice(_terms(widths, turns, count), count)], complex)


def term_sizes(widths: FloatArray, turns: DriveArray, count: int) -> tuple[FloatArray, FloatArray]:
    """The size of each term at the end, and the largest size that it has on the way."""
    sizes = [(left, peak) for _, left, peak in islice(_terms(widths, turns, count), count)]
    left, peaks = np.reshape(sizes, (count, 2)).T
    return left, peaks


def cancelled_order(widths: FloatArray, turns: DriveArray) -> int:
    """The number of leading terms that cancel."""
    for order, (_, left, peak) in enumerate(islice(_terms(widths, turns, 8), MAX_ORDER)):
        if left > CANCELLED * peak:
            return order
    return MAX_ORDER


def _terms(
    widths: FloatArray, turns: DriveArray, count: int
) -> Iterator[tuple[complex, float, float]]:
    """Each gₙ at the end, the size of the whole term there, and its largest size."""
    # Term n grows like a polynomial of degree n, so higher terms need shorter panels.
    grid = make_grid(widths, turns, max_width=1 / (4 + 4 * count))
    if np.iscomplexobj(turns):
        for n, (along, (a, b)) in enumerate(series(grid, noiseless(grid)[0]), start=1):
            g = (-1) ** (n // 2) * (np.conj(1j * b) if n % 2 else a)
            yield g, float(np.hypot(abs(a), abs(b))), float(np.hypot(*np.abs(along)).max())
    else:
        tangent = rate = np.exp(1j * grid.phase())
        while True:
            along, g = grid.integrate(rate)
            yield g, abs(g), float(np.abs(along).max())
            rate = tangent * along.conj()
