"""From a rough chain to the shortest one near it that meets the demands exactly."""

import warnings
from functools import lru_cache

import numpy as np
from scipy import optimize

from ddlab._value import FloatArray
from ddlab.pulses.bounded_step import Limits
from ddlab.pulses.chain import Chain, ChainModel, Demands
from ddlab.pulses.solver import solve

_TOLERANCE = 2e-11
_ON_BOUND = 1e-7
_LONGEST_HOLD = 4 * np.pi
_HIGHEST_FLOOR = 0.95


def shorten(guess: Chain, angle: float, demands: Demands, *, max_steps: int = 80) -> Chain | None:
    """A local minimum of the length among chains that turn by `angle`, if one is found."""
    model = ChainModel(demands, angle, guess)
    lower, upper = _bounds(guess, demands)
    values = _minimise(model, lower, upper, max_steps)
    return _finish(model, values, lower, upper)


def repair(guess: Chain, angle: float, demands: Demands) -> Chain | None:
    """The nearest chain that meets the demands, for a guess at which `shorten` breaks down."""
    model = ChainModel(demands, angle, guess)
    lower, upper = _bounds(guess, demands)
    return _close(model, np.clip(model.start, lower, upper), lower < upper, lower, upper, 60)


def _bounds(guess: Chain, demands: Demands) -> tuple[FloatArray, FloatArray]:
    count = guess.levels.size
    lower = np.append(np.zeros(2 * count), max(1.0, demands.floor_turn / _HIGHEST_FLOOR))
    upper = np.concatenate([np.ones(count), np.maximum(2 * guess.holds, _LONGEST_HOLD), [np.inf]])
    # The slope is limited against the true peak, so one plateau has to stay there.
    signed = demands.floor == -1
    tall = np.abs(guess.levels) if signed else guess.levels
    peak = int(np.argmax(tall + 1e-3 * guess.holds))
    lower[peak] = upper[peak] = guess.levels[peak] > 0 or not signed
    return lower, upper


def _minimise(
    model: ChainModel, lower: FloatArray, upper: FloatArray, max_steps: int
) -> FloatArray:
    start = np.clip(model.start, lower, upper)
    evaluate = lru_cache(maxsize=1)(lambda key: model(np.frombuffer(key)))
    sizes = np.maximum(np.linalg.norm(evaluate(start.tobytes())[1], axis=1), 1.0)
    if sizes.size > start.size:
        return start
    constraints = [
        {
            "type": "eq",
            "fun": lambda values: evaluate(values.tobytes())[0] / sizes,
            "jac": lambda values: evaluate(values.tobytes())[1] / sizes[:, None],
        }
    ]
    chain = model.chain(start)
    if chain.edge:
        # No edge changes direction, which keeps the kink of its duration out of reach.
        count = chain.levels.size
        rows = np.zeros((count + 1, start.size))
        rows[:, :count] = np.eye(count + 1, count) - np.eye(count + 1, count, -1)
        rows *= model.directions[:, None] * (1 - chain.floor)
        offset = model.directions * chain.steps - rows @ start
        constraints.append(
            {"type": "ineq", "fun": lambda v: rows @ v + offset, "jac": lambda _: rows}
        )
    by_length = np.eye(start.size)[-1]
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Values in x were outside bounds", RuntimeWarning)
        found = optimize.minimize(
            lambda values: values[-1],
            start,
            jac=lambda _: by_length.copy(),
            method="SLSQP",
            bounds=optimize.Bounds(lower, upper),
            constraints=constraints,
            options={"maxiter": max_steps, "ftol": 1e-7},
        )
    return np.asarray(found.x)


def _finish(
    model: ChainModel, values: FloatArray, lower: FloatArray, upper: FloatArray
) -> Chain | None:
    """Close exactly, leaving what has reached a bound on it."""
    values = np.where(values < lower + _ON_BOUND, lower, values)
    values = np.where(values > upper - _ON_BOUND, upper, values)
    if not np.abs(model(values)[0]).max() < 0.1:
        return None
    return _close(model, values, (lower < values) & (values < upper), lower, upper, 8)


def _close(
    model: ChainModel,
    values: FloatArray,
    free: np.ndarray,
    lower: FloatArray,
    upper: FloatArray,
    max_steps: int,
) -> Chain | None:
    def filled(moving: FloatArray) -> FloatArray:
        every = values.copy()
        every[free] = moving
        return every

    def reduced(moving: FloatArray) -> tuple[FloatArray, FloatArray]:
        residuals, jacobian = model(filled(moving))
        return residuals, jacobian[:, free]

    limits = Limits(lower[free], upper[free])
    found = solve(reduced, values[free], tolerance=_TOLERANCE, limits=limits, max_steps=max_steps)
    return model.chain(filled(found.values)) if found.converged else None
