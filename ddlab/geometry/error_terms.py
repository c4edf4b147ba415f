"""The terms of the propagator's power series in the noise, for a shape of unit length."""

from collections.abc import Callable, Iterator
from itertools import islice

import numpy as np

from ddlab._value import ComplexArray, DriveArray, FloatArray
from ddlab.geometry.panels import Grid, integral_at, make_grid, running_sum
from ddlab.geometry.rotations import adjoint, generator_of, multiply, noiseless, toggled_noise

MAX_TERMS = 64
MAX_ORDER = 24
MAX_GAIN_ORDER = 4
# A term has cancelled when it ends below this share of the largest size it had on the way.
CANCELLED = 1e-4


def series(grid: Grid, frame: ComplexArray) -> Iterator[tuple[ComplexArray, ComplexArray]]:
    """Terms 1, 2, ... as rotation pairs, in the frame of the noiseless propagator `frame`.

    Each comes at every node and at the end.
    """
    return _dyson_series(toggled_noise(frame), grid.integrate)


def gain_series(grid: Grid, frame: ComplexArray) -> Iterator[tuple[ComplexArray, ComplexArray]]:
    """Like `series`, in powers of a relative error in the size of the drive."""
    toggled = multiply(adjoint(frame), multiply(generator_of(grid.drive), frame))
    return _dyson_series(toggled, running_sum)


def gain_term_sizes(
    widths: FloatArray, turns: DriveArray, count: int
) -> tuple[FloatArray, FloatArray]:
    """Like `term_sizes`, for the terms of a gain error."""
    grid = make_grid(widths, turns, max_width=1 / (4 + 4 * count))
    terms = list(islice(gain_series(grid, noiseless(grid)[0]), count))
    left = [np.hypot(*np.abs(end)) for _, end in terms]
    return np.array(left), np.array([np.hypot(*np.abs(along)).max() for along, _ in terms])


def space_curve(widths: FloatArray, turns: DriveArray, count: int) -> FloatArray:
    """x, y and z of `count` equally spaced points of the curve whose curvature is the drive's size.

    For a drive about one axis, x + iy is g₁ and z is zero.
    """
    grid = make_grid(widths, turns, max_width=1 / 8)
    a, b = toggled_noise(noiseless(grid)[0])
    positions = np.linspace(0, 1, count)
    steps = np.array([-b.imag, -b.real, a.imag]) * grid.widths[:, None] @ grid.rule.to_legendre
    return np.array([integral_at(grid.widths, part, positions) for part in steps])


def _dyson_series(
    noise: ComplexArray, integrate: Callable[[ComplexArray], tuple[ComplexArray, complex]]
) -> Iterator[tuple[ComplexArray, ComplexArray]]:
    rate = noise
    while True:
        along, ends = zip(*(integrate(part) for part in rate), strict=True)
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


def cancelled_gain_order(widths: FloatArray, turns: DriveArray) -> int:
    """The number of leading terms of a gain error that cancel, up to `MAX_GAIN_ORDER`."""
    left, peaks = gain_term_sizes(widths, turns, MAX_GAIN_ORDER)
    return int(np.argmax(np.append(left > CANCELLED * peaks, True)))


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
