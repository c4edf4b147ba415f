"""What a pulse of a given gate and order must satisfy, with gradients by its drive."""

from itertools import islice

import numpy as np

from ddlab._value import ComplexArray, DriveArray, FloatArray, IntArray
from ddlab.geometry.error_terms import series
from ddlab.geometry.panels import Grid
from ddlab.geometry.rotations import adjoint, multiply, noiseless


def conditions(grid: Grid, angle: float, order: int) -> tuple[FloatArray, DriveArray]:
    """Residuals that vanish for a rotation by `angle` of this `order`, and their gradients.

    The gradients are by `grid.drive` and have the shape (rows, panels, nodes). For a complex
    drive, their imaginary part is the gradient by the quadrature.
    """
    if np.iscomplexobj(grid.drive):
        return _in_space(grid, angle, order)
    return _in_plane(grid, angle, order)


def residuals_of(grid: Grid, angle: float, order: int) -> FloatArray:
    """The residuals of `conditions` alone, which is several times faster."""
    if np.iscomplexobj(grid.drive):
        return _series_in_space(grid, angle, order)[0]
    return _series_in_plane(grid, angle, order)[0]


def row_orders(order: int, *, planar: bool) -> IntArray:
    """Which term each residual belongs to; 0 is the gate itself."""
    counts = [1 + n % 2 if planar else 3 for n in range(order + 1)]
    return np.repeat(np.arange(order + 1), counts)


def _series_in_plane(grid: Grid, angle: float, order: int) -> tuple[FloatArray, list[ComplexArray]]:
    """The angle, then Re and Im of odd gₙ and Im of even gₙ, whose Re follows from the others.

    With them come the rates of g₁, g₂, ... at every node.
    """
    tangent = np.exp(1j * grid.phase())
    residuals = [np.sum(grid.drive @ grid.rule.weights) - angle]
    rates = [tangent]
    for n in range(1, order + 1):
        along, g = grid.integrate(rates[-1])
        residuals += [g.real, g.imag] if n % 2 else [g.imag]
        if n < order:
            rates.append(tangent * along.conj())
    return np.array(residuals), rates


def _in_plane(grid: Grid, angle: float, order: int) -> tuple[FloatArray, FloatArray]:
    def to_end(values: ComplexArray) -> ComplexArray:
        along, total = grid.integrate(values)
        return np.asarray(np.subtract(total, along, out=along))

    residuals, rates = _series_in_plane(grid, angle, order)
    gradients = np.empty((residuals.size, *grid.drive.shape))
    rows = iter(gradients)
    next(rows)[:] = 1
    # How a change in g_k reaches the end of g_(k+j), from j = 1.
    propagated_to_end: list[ComplexArray] = []
    for n in range(1, order + 1):
        by_phase = 1j * rates[n - 1]
        for j, carried in enumerate(propagated_to_end, start=1):
            moved = 1j * rates[n - 1 - j]
            by_phase += (moved.conj() if j % 2 else moved) * carried
        by_drive = to_end(by_phase)
        for part in (by_drive.real, by_drive.imag) if n % 2 else (by_drive.imag,):
            next(rows)[:] = part
        if n < order:
            tangent = rates[0] if n % 2 else rates[0].conj()
            propagated_to_end.append(
                to_end(tangent * propagated_to_end[-1] if propagated_to_end else tangent)
            )
    gradients *= grid.rule.weights
    return residuals, gradients


def _series_in_space(
    grid: Grid, angle: float, order: int
) -> tuple[FloatArray, ComplexArray, ComplexArray, list[tuple[ComplexArray, ComplexArray]]]:
    """Three residuals for the gate, in radians, and three for each term; then their makings."""
    frame, gate = noiseless(grid)
    terms = list(islice(series(grid, frame), order))
    miss = 2 * multiply(np.array([-np.exp(0.5j * angle), 0]), gate)
    residuals = np.concatenate([_vector(pair) for pair in [miss, *(end for _, end in terms)]])
    return residuals, frame, miss, terms


def _in_space(grid: Grid, angle: float, order: int) -> tuple[FloatArray, ComplexArray]:
    residuals, frame, miss, terms = _series_in_space(grid, angle, order)
    ends = [end[:, None, None] for _, end in terms]
    gradients = []
    for generator in ([-0.5j, 0], [0, -0.5]):  # of the drive, then of its quadrature
        # kicks[k] is term k of U† generator U, where U is the propagator with noise.
        kick = multiply(adjoint(frame), multiply(np.reshape(generator, (2, 1, 1)), frame))
        kicked = [kick, *(multiply(kick, along) for along, _ in terms)]
        kicks = [kick]
        changes = [multiply(miss[:, None, None], kick)]
        for n in range(1, order + 1):
            undone = (multiply(adjoint(terms[j][0]), kicked[n - 1 - j]) for j in range(n))
            kicks.append(kicked[n] + sum(undone))
            carried = (multiply(ends[j], kicks[n - 1 - j]) for j in range(n))
            changes.append(kicks[n] + sum(carried) - multiply(kick, ends[n - 1]))
        gradients.append(np.concatenate([_vector(change) for change in changes]))
    return residuals, (gradients[0] + 1j * gradients[1]) * grid.rule.weights


def _vector(pair: ComplexArray) -> FloatArray:
    return np.array([pair[0].imag, pair[1].real, pair[1].imag])
