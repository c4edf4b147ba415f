"""A small change to a pulse's drive, as a row of values for the closing solver."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from numpy.polynomial import legendre

from ddlab._value import FloatArray
from ddlab.errors import LimitError
from ddlab.geometry.panels import Grid, edges_of, largest, make_grid, rate_at
from ddlab.pulses.pulse import Pulse
from ddlab.solver.bounded_step import Limits, Metric
from ddlab.solver.conditions import conditions

MAX_NODES = 2_000_000
FEWEST_SAMPLES = 16

_PANELS = 128  # at least
_MAX_TURN = 0.5
_NODES = 6
_SMOOTHING = 0.02  # of the duration: how gently a change fades out towards an end that stays
_AT_REST = 0.01  # of the peak


class Bending:
    """The values add to dφ/ds: one to each sample, or else one at each edge, joined by lines.

    `lowest` and `highest` bound dφ/ds after the change.
    """

    def __init__(
        self, pulse: Pulse, angle: float, order: int, lowest: float, highest: float
    ) -> None:
        self._pulse, self._angle, self._order = pulse, angle, order
        count, degrees = pulse.turns.shape
        even = np.ptp(pulse.widths) <= 1e-9 / count
        self._sampled = degrees == 1 and count >= FEWEST_SAMPLES and even
        if self._sampled:  # every sample is split alike
            pieces = math.ceil(max(np.abs(pulse.turns).max() / _MAX_TURN, _PANELS / count))
            _check_size(count * pieces * _NODES)
            self._grid = Grid(
                np.repeat(pulse.widths / pieces, pieces),
                np.repeat(pulse.turns / pieces, pieces, axis=0) * np.ones(_NODES),
            )
            shares, gaps = pulse.widths, pulse.widths[1:]
            self._places = edges_of(shares)[1:] - shares / 2
            low = high = pulse.turns[:, 0] / shares
        else:
            wide = pulse.widths > 0
            self._grid = make_grid(
                pulse.widths[wide], pulse.turns[wide], max_turn=_MAX_TURN, max_width=1 / _PANELS
            )
            _check_size(self._grid.drive.size)
            gaps = self._grid.widths
            shares, self._places = np.convolve(gaps, [0.5, 0.5]), edges_of(gaps)
            rates = self._turns() / gaps[:, None]
            low, high = -_ceiling(-rates), _ceiling(rates)
        lower, upper = lowest - low, highest - high
        ends = rate_at(pulse.widths, pulse.turns, np.array([0.0, 1.0]))
        self.count = shares.size
        self._moving = np.ones(self.count)
        for end, rate in zip((0, -1), ends, strict=True):
            at_rest = abs(rate) <= _AT_REST * 2 * np.pi * pulse.duration * pulse.peak_rabi
            if at_rest and lower[end] <= 0 <= upper[end]:
                self._moving[end] = 0
        # An end that stays is so costly to move that its neighbours fade towards it.
        costs = np.where(self._moving, shares, 1e4)
        self.metric = Metric(costs, _SMOOTHING**2 / np.maximum(gaps, 1e-6))
        self.limits = Limits(lower, upper)

    def __call__(self, values: FloatArray) -> tuple[FloatArray, FloatArray]:
        grid, u = self._grid, self._grid.rule.nodes
        values = values * self._moving
        if self._sampled:
            added = np.repeat(values, grid.widths.size // values.size)[:, None]
        else:
            added = values[:-1, None] * (1 - u) + values[1:, None] * u
        bent = Grid(grid.widths, grid.drive + added * grid.widths[:, None])
        residuals, gradients = conditions(bent, self._angle, self._order)
        whole = gradients.sum(axis=2) * grid.widths
        if self._sampled:
            jacobian = whole.reshape(len(whole), values.size, -1).sum(axis=2)
        else:
            late = gradients @ u * grid.widths
            jacobian = np.pad(whole - late, ((0, 0), (0, 1))) + np.pad(late, ((0, 0), (1, 0)))
        return residuals, jacobian * self._moving

    def waves(self) -> Iterator[FloatArray]:
        """Large changes that give a shape the loops that it may lack."""
        for waves in np.arange(self._order, self._order + 3) / 2:
            for phase in (0.1, np.pi / 2):
                yield 15 * waves * np.cos(2 * np.pi * waves * self._places + phase) * self._moving

    def pulse(self, values: FloatArray) -> Pulse:
        values = values * self._moving
        if self._sampled:
            added = (values * self._pulse.widths)[:, None]
            return replace(self._pulse, turns=self._pulse.turns + added)
        widths, turns = self._grid.widths, self._turns()
        turns[:, 0] += widths * (values[1:] + values[:-1]) / 2
        turns[:, 1] += widths * (values[1:] - values[:-1]) / 2
        return replace(self._pulse, widths=widths, turns=turns)

    def _turns(self) -> FloatArray:
        degrees = max(self._pulse.turns.shape[1], 2)
        return np.asarray(self._grid.drive @ self._grid.rule.to_legendre[:, :degrees])


def _check_size(nodes: int) -> None:
    if nodes > MAX_NODES:
        raise LimitError(
            f"Closing this shape takes {nodes:,} grid points; the limit is {MAX_NODES:,}. "
            "Use fewer samples or points, and check the units."
        )


def _ceiling(rates: FloatArray) -> FloatArray:
    """Values at the edges whose joining lines lie above every panel's polynomial."""
    ends = legendre.legval(np.array([-1.0, 1.0]), rates.T).T + 2 * np.abs(rates[:, 2:]).sum(axis=1)
    top = largest(rates)
    first, last = np.where(ends.max(axis=0) > top, top, ends)
    return np.asarray(np.maximum(np.append(first, -np.inf), np.append(-np.inf, last)))
