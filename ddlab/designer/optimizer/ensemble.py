"""The few qubits, each with a fixed detuning and gain, that stand for all the shots."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial import hermite_e

from ddlab._value import FloatArray
from ddlab.designer.optimizer.problem import Problem

_BENDING = 1.0  # σ·length from which the static detuning changes the filter function

Rule = tuple[FloatArray, FloatArray]  # points and weights


class Effort(NamedTuple):
    """How fine the rules are: the share of the infidelity that they may miss, within two limits."""

    share: float
    most_points: int  # of one rule
    most_members: int


@dataclass(frozen=True)
class Ensemble:
    """Copies of the qubit, then the spectators, and last the paths that moving noise acts about.

    Attributes:
        detunings: The fixed part of each member's detuning.
        draws: (members, colours). The multiple of each colour's profile that is added to it.
        gains: The factor on the drive.
        weights: Each member's share of the shots.
        qubits: The copies of the qubit end here.
        judged: The spectators end here.
    """

    detunings: FloatArray
    draws: FloatArray
    gains: FloatArray
    weights: FloatArray
    qubits: int
    judged: int

    @classmethod
    def of(
        cls, problem: Problem, length: float, expected: float, effort: Effort, fastest: float
    ) -> "Ensemble":
        """For pulses of about the `expected` infidelity, without spectators beyond `fastest`."""
        tolerance = effort.share * expected

        def points(phase: float) -> int:
            return _points(phase, tolerance, effort.most_points)

        sigmas = [math.sqrt(colour.covariance(length, 1).item()) for colour in problem.colours]
        turning = length * problem.peak(length)
        while True:
            gains = _normal(points(problem.gain_sigma * turning))
            gains = problem.gain * (1 + problem.gain_sigma * gains[0]), gains[1]
            draws = [
                _normal(2 if colour.two_valued else points(sigma * length))
                for colour, sigma in zip(problem.colours, sigmas, strict=True)
            ]
            fixed = _fixed(problem, length, points)
            rows = _product([fixed, gains, *draws], tolerance)
            if len(rows) <= effort.most_members or tolerance > 1e-2:
                break
            tolerance *= 4
        blocks = [rows]
        for one in problem.neighbours:
            if abs(one.detuning) <= fastest:
                z, weights = _normal(points(one.sigma * length))
                felt = one.strength * gains[0], gains[1]
                blocks.append(_product([(one.detuning + one.sigma * z, weights), felt], tolerance))
        judged = sum(map(len, blocks))
        if problem.colours:
            blocks.append(_paths(problem, rows[:, 1] + rows[:, 3:] @ sigmas, rows[:, 0], length))
        padded = [np.pad(block, ((0, 0), (0, rows.shape[1] - block.shape[1]))) for block in blocks]
        table = np.concatenate(padded)
        return cls(table[:, 1], table[:, 3:], table[:, 2], table[:, 0], len(rows), judged)


def _points(phase: float, tolerance: float, most: int) -> int:
    """The size of a Gauss rule for an error that turns the qubit by `phase` at one σ.

    A rule of n points cannot see the error's Hermite term of degree n, and a search would hide the
    error there. A drive leaves about half of free precession's term at each degree.
    """
    if not phase:
        return 1
    for count in range(2, most):
        if 2 * count * math.log(phase / 4) - math.lgamma(count + 1) < math.log(tolerance):
            return count
    return most


@cache
def _normal(count: int) -> Rule:
    points, weights = hermite_e.hermegauss(count)
    return points, weights / weights.sum()


def _fixed(problem: Problem, length: float, size_for: Callable[[float], int]) -> Rule:
    """One rule for the discrete detunings and the quasistatic noise about them."""
    z, weights = _normal(size_for(problem.sigma * length))
    points = np.add.outer(problem.centres, problem.sigma * z).ravel()
    weights = np.outer(problem.chances, weights).ravel()
    # Points within a range are fewer than Gaussian ones with the range at two or three σ.
    enough = max(size_for((np.ptp(problem.centres) / 3 + problem.sigma) * length), z.size)
    return gauss_rule_of(points, weights, enough + 1)


def gauss_rule_of(points: FloatArray, weights: FloatArray, count: int) -> Rule:
    """At most `count` points with the same first 2·count moments, by the Lanczos recurrence."""
    if points.size <= count:
        return points, weights
    mean = weights @ points / weights.sum()
    vectors = [np.sqrt(weights / weights.sum())]
    while len(vectors) < count:
        following, known = (points - mean) * vectors[-1], np.array(vectors)
        for _ in range(2):
            following -= known @ following @ known
        if (size := np.linalg.norm(following)) <= 1e-9 * np.ptp(points) + 1e-14 * abs(mean):
            break
        vectors.append(following / size)
    basis = np.array(vectors)
    values, columns = np.linalg.eigh((basis * (points - mean)) @ basis.T)
    return values + mean, weights.sum() * columns[0] ** 2


def _product(rules: list[Rule], tolerance: float) -> FloatArray:
    """Rows of a weight and a point of each rule, without those too rare to matter."""
    points = np.meshgrid(*(rule[0] for rule in rules), indexing="ij")
    weights = np.prod(np.meshgrid(*(rule[1] for rule in rules), indexing="ij"), axis=0)
    rows = np.column_stack([column.ravel() for column in (weights, *points)])
    return np.asarray(rows[rows[:, 0] >= min(tolerance, 1e-3 * rows[:, 0].max())])


def _paths(
    problem: Problem, detunings: FloatArray, shares: FloatArray, length: float
) -> FloatArray:
    spread = math.sqrt(shares @ (detunings - shares @ detunings) ** 2)
    points, weights = gauss_rule_of(detunings, shares, 1 if spread * length < _BENDING else 2)
    return np.column_stack([weights, points, np.full(points.size, problem.gain)])
