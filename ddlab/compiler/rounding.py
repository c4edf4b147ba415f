"""Choosing the rounding: whole codes near the exact ones that leave almost no residual.

A change of one code is far too coarse a step. But the difference of two changes with nearly the
same effect is a finer one, and so on: each generation of differences is several times finer than
the last, and touches twice as many samples by a code or so.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice

import numpy as np
from scipy.spatial import KDTree

from ddlab._value import FloatArray
from ddlab.pulses.bounded_step import Limits
from ddlab.pulses.solver import Model

GOAL = 2e-7
_MAX_MOVABLE = 96
_GENERATIONS = 5
_POPULATION = 320
_PASSES = 6


@dataclass(frozen=True)
class _Moves:
    changes: FloatArray  # (moves, movable samples); the first is no change at all
    effects: KDTree


def round_codes(
    model: Model, exact: FloatArray, limits: Limits, *, channels: int, coarse_rows: int
) -> FloatArray:
    """Whole codes within `limits` that bring the weighted residuals of `model` near zero.

    The first `coarse_rows` may be unable to get there, as an angle that is a sum of codes. They
    are brought as near as they go, and then held.
    """
    codes = _keeping_area(exact.reshape(channels, -1)).ravel()
    if limits.room(codes).min() < 0:
        codes = np.floor(exact + 0.5)  # keeps every limit in whole codes that `exact` keeps
    residuals, jacobian = model(codes)
    movable = _movable(codes, limits)
    generations: list[_Moves] = []
    unborn = islice(_generations(jacobian[:, movable].T), _GENERATIONS)
    held = np.zeros(residuals.size)
    depth = _GENERATIONS
    for _ in range(_PASSES):
        if np.linalg.norm(residuals - held) < GOAL or not depth:
            break
        trial, expected, aim = codes, residuals, held.copy()
        for level in range(depth):
            generations += islice(unborn, max(level + 1 - len(generations), 0))
            if level == len(generations) or np.linalg.norm(expected - aim) < GOAL / 2:
                break
            trial, left = _descend(generations[level], trial, expected - aim, movable, limits)
            expected = left + aim
            if level == 1 and not held.any():
                aim[:coarse_rows] = _stuck(expected[:coarse_rows], generations[level])
        found, _ = model(trial)
        if np.linalg.norm(found - aim) < np.linalg.norm(residuals - aim):
            codes, residuals, held = trial, found, aim
        elif np.array_equal(trial, codes):
            break
        else:  # the finest moves went beyond where the residuals are linear
            depth -= 1
    return codes


def _keeping_area(exact: FloatArray) -> FloatArray:
    """Round the running sum, so that the errors never add up to more than half a code."""
    return np.diff(np.rint(np.cumsum(exact, axis=1)), axis=1, prepend=0)


def _movable(codes: FloatArray, limits: Limits) -> np.ndarray:
    free = np.flatnonzero((codes > limits.lower) & (codes < limits.upper))
    free = free if free.size else np.arange(codes.size)
    return free[np.linspace(0, free.size - 1, min(free.size, _MAX_MOVABLE)).astype(int)]


def _stuck(residuals: FloatArray, moves: _Moves) -> FloatArray:
    """The residuals that are beyond the reach of fine moves, and zero for the others."""
    reach = np.median(np.abs(moves.effects.data[:, : residuals.size]), axis=0)
    return np.where(np.abs(residuals) > 3 * reach, residuals, 0.0)


def _generations(effect_of_one: FloatArray) -> Iterator[_Moves]:
    count = len(effect_of_one)
    fingerprint = np.random.default_rng(0).integers(1, 2**30, count).astype(float)
    changes = np.eye(count)
    while len(changes):
        changes = np.concatenate([np.zeros((1, count)), changes, -changes])
        effects = KDTree(changes @ effect_of_one)
        yield _Moves(changes, effects)
        half = np.arange(1, len(changes) // 2 + 1)
        wanted = min(2 + 3 * _POPULATION // half.size, len(changes))
        gaps, near = effects.query(effects.data[half], k=wanted, eps=0.5)
        first, second = np.repeat(half, wanted), near.ravel()
        marks = changes @ fingerprint
        distinct, index = np.unique(np.abs(marks[first] - marks[second]), return_index=True)
        index = index[distinct > 0]
        index = index[np.argsort(gaps.ravel()[index], kind="stable")[:_POPULATION]]
        changes = changes[first[index]] - changes[second[index]]


def _descend(
    moves: _Moves, codes: FloatArray, residuals: FloatArray, movable: np.ndarray, limits: Limits
) -> tuple[FloatArray, FloatArray]:
    """Apply the best pair of moves that keeps the limits, for as long as that helps much."""
    effects = moves.effects.data
    for _ in range(24):
        size = np.linalg.norm(residuals)
        sizes, partners = moves.effects.query(-residuals - effects, distance_upper_bound=0.9 * size)
        best = np.argsort(sizes, kind="stable")[:24]
        for first in best[np.isfinite(sizes[best])]:
            trial = codes.copy()
            trial[movable] += moves.changes[first] + moves.changes[partners[first]]
            if limits.room(trial).min() >= 0:
                codes, residuals = trial, residuals + effects[first] + effects[partners[first]]
                break
        else:
            break
    return codes, residuals
