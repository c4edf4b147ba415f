"""Closing the curve that the qubit receives."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ddlab._value import FloatArray
from ddlab.compiler.rounding import round_codes
from ddlab.compiler.sampling import code_limits
from ddlab.compiler.window import Window
from ddlab.geometry.error_terms import term_sizes
from ddlab.geometry.panels import make_grid
from ddlab.hardware.awg_spec import code_limit, slew_codes
from ddlab.hardware.couplings import law_of
from ddlab.hardware.lines import model_of
from ddlab.hardware.signal_path import SignalPath
from ddlab.hardware.target import Target, fast_line, idle_codes
from ddlab.pulses.pulse import Pulse, goal_angle
from ddlab.solver.bounded_step import Limits
from ddlab.solver.conditions import conditions, residuals_of, row_orders
from ddlab.solver.solve import Solution, solve

# A term that ends below this share of its largest size is nearly cancelled, as in a design read
# from a file of samples. It is kept as it is.
_NEARLY_CANCELLED = 1e-2
_TOLERANCE = 1e-7
# How much the first surviving term may grow, and where it is put back to if it grew more.
_MAX_GROWTH, _AIMED_GROWTH = 1.5, 1.4
_SPILL_WEIGHT = 10.0
_MAX_MARGIN = 4


@dataclass(frozen=True)
class _Problem:
    """Residuals of the driven codes: the gate, the terms up to `order`, and then the late_area.

    Each term counts as a share of the largest size that it has along the design.
    """

    pulse: Pulse
    target: Target
    window: Window
    path: SignalPath
    order: int
    aims: FloatArray
    weights: FloatArray

    def __call__(self, driven: FloatArray) -> tuple[FloatArray, FloatArray]:
        at_qubit = self._at_qubit(driven)
        found, gradients = conditions(self.path.grid(at_qubit), goal_angle(self.pulse), self.order)
        by_volts = self.path.jacobian(at_qubit, gradients)[:, :, self.window.span]
        scales = self.target.awg.volts_per_code * self.weights[: found.size, None]
        jacobian = np.vstack([by_volts.reshape(found.size, -1) * scales, self._spill])
        return self._weighted(found, driven), jacobian

    def residuals(self, driven: FloatArray) -> FloatArray:
        grid = self.path.grid(self._at_qubit(driven))
        return self._weighted(residuals_of(grid, goal_angle(self.pulse), self.order), driven)

    def _at_qubit(self, driven: FloatArray) -> FloatArray:
        return self.path.at_qubit(self.codes(driven) * self.target.awg.volts_per_code)

    def _weighted(self, found: FloatArray, driven: FloatArray) -> FloatArray:
        swing = driven - np.repeat(idle_codes(self.target), self.window.driven)
        missed = (found - self.aims[: found.size]) * self.weights[: found.size]
        return np.append(missed, self._spill @ swing)

    def codes(self, driven: FloatArray) -> FloatArray:
        codes = np.repeat(idle_codes(self.target)[:, None].astype(float), self.window.count, axis=1)
        codes[:, self.window.span] = driven.reshape(len(codes), -1)
        return codes

    @cached_property
    def _spill(self) -> FloatArray:
        """The window's late_area rows for every channel, in radians at the design's peak."""
        awg, coupling = self.target.awg, self.target.coupling
        peak = law_of(coupling).volts(np.array([self.pulse.peak_rabi]))
        hertz_per_volt = (
            np.abs(law_of(coupling).slopes(peak)).max() * model_of(fast_line(self.target)).gain
        )
        radians = 2 * np.pi * hertz_per_volt * awg.volts_per_code / awg.sample_rate
        known = self.window.late_area[:, : self.window.driven]
        rows = np.pad(known, ((0, 0), (0, self.window.driven - known.shape[1])))[:, ::-1]
        return np.kron(np.eye(coupling.channels), rows * radians * _SPILL_WEIGHT)


def corrected_codes(
    pulse: Pulse, target: Target, window: Window, path: SignalPath, start: FloatArray
) -> FloatArray | None:
    """Whole codes near `start` that deliver the pulse's gate and order, if there are any."""
    planar = target.coupling.channels == 1
    left, peaks = term_sizes(pulse.widths, pulse.turns, max(pulse.order, 3) + 1)
    nearly = int(np.argmax(np.append(left[:3] > _NEARLY_CANCELLED * peaks[:3], True)))
    order = max(pulse.order, nearly)
    rows = row_orders(order + 1, planar=planar)
    turns = pulse.turns if planar else pulse.turns.astype(complex)
    designed, _ = conditions(
        make_grid(pulse.widths, turns, max_width=0.1), goal_angle(pulse), order + 1
    )
    aims, weights = np.where(rows > pulse.order, designed, 0.0), 1 / np.append(1, peaks)[rows]
    problem = _Problem(pulse, target, window, path, order, aims, weights)

    # Rounding needs a few codes of room, which a coarse DAC or a tight slew limit cannot spare.
    awg = target.awg
    margin = min(_MAX_MARGIN, code_limit(awg) / 1000, slew_codes(awg) / 200)
    limits = code_limits(target, window.driven, margin=margin)
    exact = solve(problem, start[:, window.span].ravel(), tolerance=_TOLERANCE, limits=limits)
    if not exact.converged and order > pulse.order:
        problem = replace(problem, order=pulse.order)
        exact = solve(problem, start[:, window.span].ravel(), tolerance=_TOLERANCE, limits=limits)
    if not exact.converged:
        return None
    if problem.order:
        exact = _restrain_next_term(problem, exact, limits) or exact

    terms = slice(*np.searchsorted(rows, [1, problem.order + 1]))
    limits = code_limits(target, window.driven)
    channels = target.coupling.channels
    driven = round_codes(problem.residuals, exact, limits, channels=channels, terms=terms)
    return problem.codes(driven)


def _restrain_next_term(problem: _Problem, exact: Solution, limits: Limits) -> Solution | None:
    """Hold the first surviving term near the design's, since it sets the infidelity."""
    wider = replace(problem, order=problem.order + 1)
    orders = row_orders(wider.order, planar=problem.target.coupling.channels == 1)
    rows = np.flatnonzero(orders == wider.order)
    term = wider.residuals(exact.values)[rows] / wider.weights[rows] + wider.aims[rows]
    growth = np.linalg.norm(term) / np.linalg.norm(wider.aims[rows])
    if growth <= _MAX_GROWTH:
        return None
    aims = wider.aims.copy()
    aims[rows] = term * _AIMED_GROWTH / growth
    restrained = solve(replace(wider, aims=aims), exact.values, tolerance=_TOLERANCE, limits=limits)
    jacobian = np.delete(restrained.jacobian, rows, axis=0)
    return replace(restrained, jacobian=jacobian) if restrained.converged else None
