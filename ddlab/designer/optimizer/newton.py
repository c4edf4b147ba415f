"""Damped Newton steps for a batch of starts, bent to follow the narrow valleys of a good gate."""

from dataclasses import fields

import numpy as np
from scipy.linalg.blas import dtrsv

from ddlab._value import FloatArray
from ddlab.designer.optimizer.objective import Expansion, Objective

_MEMORY = 6  # steps over which a start must make progress
_FIRST_DAMPING = 3.0
_LEAST_DAMPING = 1e-7


def descend(
    objective: Objective, starts: FloatArray, steps: int, progress: float
) -> tuple[FloatArray, FloatArray, list[bool]]:
    """Each row of variables after at most `steps`, its objective, and whether it has stopped.

    A start stops once its objective falls by less than `progress` in a few steps.
    """
    result, history = starts.copy(), np.empty((steps + 1, len(starts)))
    x, active = starts.copy(), np.arange(len(starts))
    here = objective.expansion(x)
    history[:] = here.values
    metric = np.full(x.shape[1], objective.length * objective.peak / objective.model.spline.free)
    metric[-1] = 4
    damping = np.full(len(x), _FIRST_DAMPING)
    for number in range(1, steps + 1):
        factors = _factors(here.hessian, metric, damping)
        step = -_solve(factors, here.gradient)
        expected = (damping * (step**2 @ metric) - np.sum(here.gradient * step, axis=1)) / 2
        # The residuals curve away from their tangent; a second solve brings them back to it.
        missed = objective.residuals(x + step) - here.residuals
        missed -= (here.jacobian @ step[..., None])[..., 0]
        pull = 2 * here.stiffness[:, None] * (missed[:, None] @ here.jacobian)[:, 0]
        bend = -_solve(factors, pull)
        trial = x + step + bend * (bend**2 @ metric < step**2 @ metric)[:, None]
        there = objective.expansion(trial)

        change = np.minimum(there.values - here.values, 1)
        quality = np.clip(-np.expm1(change) / np.maximum(expected, 1e-300), -1, 1)
        worse = ~(change < 0)
        damping *= np.where(worse, 4, np.maximum(1 - (2 * quality - 1) ** 3, 1 / 3))
        damping = np.maximum(damping, _LEAST_DAMPING)
        trial[worse] = x[worse]
        for field in fields(there):
            getattr(there, field.name)[worse] = getattr(here, field.name)[worse]
        x, here = trial, there
        result[active], history[number:, active] = x, here.values
        if number >= 2 * _MEMORY:
            going = history[number - _MEMORY, active] - here.values > progress
            if not going.any():
                break
            if not going.all():
                x, active, damping = x[going], active[going], damping[going]
                here = Expansion(*(getattr(here, field.name)[going] for field in fields(here)))
    stopped = history[max(steps - _MEMORY, 0)] - history[-1] <= progress
    return result, history[-1], stopped.tolist()


def _factors(hessians: FloatArray, metric: FloatArray, damping: FloatArray) -> list[FloatArray]:
    """Cholesky factors, with each damping raised in place until its matrix has one."""
    factors = []
    for row, hessian in enumerate(hessians):
        damped = hessian.copy()
        for _ in range(100):
            damped.flat[:: len(metric) + 1] = hessian.diagonal() + damping[row] * metric
            try:
                factor = np.linalg.cholesky(damped)
                break
            except np.linalg.LinAlgError:
                damping[row] *= 3
        else:
            factor = 1e100 * np.eye(len(metric))
        factors.append(factor.T)
    return factors


def _solve(factors: list[FloatArray], rows: FloatArray) -> FloatArray:
    return np.array(
        [dtrsv(u, dtrsv(u, row, trans=1)) for u, row in zip(factors, rows, strict=True)]
    )
