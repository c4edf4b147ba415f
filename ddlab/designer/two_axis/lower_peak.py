"""From a rough two-axis drive to the one of lowest peak near it that meets the conditions.

The drive has unit length, so its peak is Ω_max·T. Newton's method minimises a p-norm of the control
points and their slopes, for rising p, which tends to the peak.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import LinAlgError, cho_factor, cho_solve

from ddlab._value import ComplexArray, FloatArray
from ddlab.designer.two_axis.spline import Spline
from ddlab.solver.conditions import conditions, residuals_of
from ddlab.solver.solve import solve

_SEARCH_NODES, _CLOSING_NODES = 3, 7
_TOLERANCE = 1e-12
_SETTLED = 0.02  # over p: the share of the peak that a step must promise to gain
_FURTHEST = 0.7  # of the peak, in one step
_NEARLY_CLOSED = 1e-3  # the relative change of the drive that would close it


@dataclass(frozen=True)
class Request:
    """A rotation that cancels detuning to `order` and a gain error to first order.

    Attributes:
        edge: The least time from zero to the peak, in units of 1 / Ω_max.
        edge_share: The same as a share of the duration, if `edge` is zero.
        rounded: The drive has no corners.
    """

    angle: float
    order: int
    edge: float = 0.0
    edge_share: float = 0.0
    rounded: bool = False


class Problem:
    """A request on one spline. Its values are the real and imaginary parts of the points."""

    def __init__(self, request: Request, spline: Spline) -> None:
        self.request, self.spline = request, spline
        self._to_nodes = {n: spline.to_nodes(n) for n in (_SEARCH_NODES, _CLOSING_NODES)}
        # Each limit is the peak that one point or slope calls for: |row @ points| ** power.
        count = spline.places.size
        self._rows, self._powers = np.eye(count), np.ones(count)
        if request.edge or request.edge_share:
            slopes = spline.to_slopes * (request.edge or request.edge_share)
            self._rows = np.vstack([self._rows, slopes])
            self._powers = np.append(self._powers, np.full(len(slopes), 0.5 if request.edge else 1))
        later = np.sign(np.subtract.outer(np.arange(count), np.arange(count)))
        self._later = np.kron(later, np.ones((2, 2)))

    def peak(self, points: ComplexArray) -> float:
        """The least Ω_max·T at which these points keep the limits."""
        return float(np.max(np.abs(self._rows @ points) ** self._powers))

    def closed(self, points: ComplexArray, *, roughly: bool = False) -> ComplexArray | None:
        """The nearest points that meet the conditions."""
        nodes = _SEARCH_NODES if roughly else _CLOSING_NODES
        highest = 3 * np.abs(points).max()  # far beyond that, the grid is too coarse
        found = solve(
            lambda values: self._conditions(np.clip(values, -highest, highest), nodes),
            points.view(float),
            tolerance=1e-5 if roughly else _TOLERANCE,
            max_steps=40,
        )
        return found.values.view(complex) if found.converged else None

    def lowered(self, points: ComplexArray, norms: Sequence[int], steps: int) -> ComplexArray:
        """Points that nearly meet the conditions, after up to `steps` steps for each p-norm."""
        values, damping = points.view(float), 0.3
        for p in norms:
            for _ in range(steps):
                values, damping, promised = self._step(values, p, damping)
                if promised < _SETTLED / p:
                    break
        return values.view(complex)

    def _step(self, values: FloatArray, p: int, damping: float) -> tuple[FloatArray, float, float]:
        """One damped Newton step: the new values, the next damping, and the gain it promised."""
        residuals, jacobian = self._conditions(values, _SEARCH_NODES)
        cost, gradient, hessian = self._norm_with_derivatives(values, p)
        multipliers = -np.asarray(np.linalg.lstsq(jacobian.T, gradient, rcond=1e-9)[0], float)
        hessian += self._curvature(jacobian, multipliers)
        # In these units a residual is the relative change of the drive that would remove it.
        square = values @ values
        unit = np.linalg.norm(jacobian, axis=1) * np.sqrt(square)
        rows = jacobian / unit[:, None]
        hessian += 1e3 * rows.T @ rows  # changes no step, but makes the matrix definite
        penalty = 0.1 + 1.5 * np.linalg.norm(multipliers * unit)
        miss = np.linalg.norm(residuals / unit)
        for _ in range(12):
            try:
                factor = cho_factor(hessian + np.eye(values.size) * damping / square)
            except LinAlgError:
                damping *= 4
                continue
            solved = cho_solve(factor, np.column_stack([gradient, rows.T]))
            closing = solved[:, 1:] @ np.linalg.pinv(rows @ solved[:, 1:], rcond=1e-13)
            sliding = closing @ (rows @ solved[:, 0]) - solved[:, 0]
            trial = values + sliding - closing @ (residuals / unit)
            reach = _FURTHEST * np.abs(values).max()
            trial = values + (trial - values) * min(1, reach / np.abs(trial - values).max())
            # The conditions are curved, so the step needs a second part.
            trial -= np.clip(closing @ (self._residuals(trial) / unit), -reach, reach)
            left = np.linalg.norm(self._residuals(trial) / unit)
            gained = cost - self._norm(trial, p) + penalty * (miss - left)
            if gained > 0:
                promised = float(-gradient @ sliding) * max(damping, 1)
                return trial, max(damping / 3, 1e-3), 1.0 if left > _NEARLY_CLOSED else promised
            damping *= 5
        return values, 1.0, 0.0

    def _conditions(self, values: FloatArray, nodes: int) -> tuple[FloatArray, FloatArray]:
        to_nodes = self._to_nodes[nodes]
        grid = self.spline.grid(to_nodes, values.view(complex))
        residuals, gradients = conditions(grid, self.request.angle, self.request.order, 1)
        parts = [np.tensordot(part, to_nodes) for part in (gradients.real, gradients.imag)]
        return residuals, np.stack(parts, axis=-1).reshape(residuals.size, -1)

    def _residuals(self, values: FloatArray) -> FloatArray:
        grid = self.spline.grid(self._to_nodes[_SEARCH_NODES], values.view(complex))
        return residuals_of(grid, self.request.angle, self.request.order, 1)

    def _curvature(self, jacobian: FloatArray, multipliers: FloatArray) -> FloatArray:
        """The Hessian of multipliers · residuals, along the solutions.

        Two small changes of the drive act together through their commutator. Each change is a
        power series of rotation vectors, whose terms are the rows of the Jacobian.
        """
        kicks, weights = (
            jacobian.reshape(-1, 3, jacobian.shape[1]).copy(),
            multipliers.reshape(-1, 3),
        )
        # The gate's rows are ±2 times the kick, which starts as -1/2 along the drive.
        scale = -2 * np.sign(kicks[0, 0, 0])
        kicks[0] /= scale
        gain = len(kicks) - 1
        pairs = [(n, k, n - k) for n in range(gain) for k in range(n + 1)]
        crossing = np.zeros((len(kicks), 3, len(kicks), 3))
        for term, first, second in [*pairs, (gain, 0, gain), (gain, gain, 0)]:
            x, y, z = weights[term] * (1 if term else scale)
            crossing[first, :, second] = [[0, -z, y], [z, 0, -x], [-y, x, 0]]
        flat = kicks.reshape(jacobian.shape)
        return np.asarray(flat.T @ crossing.reshape(len(flat), -1) @ flat * self._later)

    def _logarithms(self, values: FloatArray) -> tuple[ComplexArray, FloatArray]:
        limited = (self._rows @ values.reshape(-1, 2)).view(complex)[:, 0]
        limited = np.where(np.abs(limited) > 1e-9, limited, 1e-9)
        return limited, self._powers * np.log(np.abs(limited))

    def _norm(self, values: FloatArray, p: int) -> float:
        """The logarithm of the p-norm."""
        return float(np.logaddexp.reduce(p * self._logarithms(values)[1]) / p)

    def _norm_with_derivatives(
        self, values: FloatArray, p: int
    ) -> tuple[float, FloatArray, FloatArray]:
        limited, logarithms = self._logarithms(values)
        cost = self._norm(values, p)
        shares = np.exp(np.maximum(p * (logarithms - cost), -50)) * self._powers
        inward = 1 / limited.conj()
        outward, sideways = (
            (self._rows * way[:, None]).view(float) for way in (inward, 1j * inward)
        )
        gradient = shares @ outward
        hessian = (outward.T * shares * (p * self._powers - 1)) @ outward
        hessian += (sideways.T * shares) @ sideways - (p - 1) * np.outer(gradient, gradient)
        return cost, gradient, hessian
