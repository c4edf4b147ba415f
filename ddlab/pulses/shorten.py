"""From a rough chain to the shortest one near it that meets the demands exactly."""

import itertools
import warnings
from functools import lru_cache

import numpy as np
from scipy import optimize

from ddlab._value import FloatArray
from ddlab.pulses.bounded_step import Limits
from ddlab.pulses.chain import Chain, ChainModel, Demands
from ddlab.pulses.solver import solve

_TOLERANCE = 2e-11
_ON_BOUND = 1e-9
_LONGEST_HOLD = 4 * np.pi
_HIGHEST_FLOOR = 0.95


def shorten(guess: Chain, angle: float, demands: Demands) -> Chain | None:
    """A local minimum of the length among chains that turn by `angle`, if one is found."""
    model = ChainModel(demands, angle, guess)
    lower, upper = _bounds(guess, demands)
    values = _minimise(model, lower, upper)
    return _finish(model, values, lower, upper)


def repair(guess: Chain, angle: float, demands: Demands) -> Chain | None:
    """The nearest chain that meets the demands, for a guess at which `shorten` breaks down."""
    model = ChainModel(demands, angle, guess)
    lower, upper = _bounds(guess, demands)
    return _close(model, np.clip(model.start, lower, upper), lower < upper, lower, upper, 20)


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


def _minimise(model: ChainModel, lower: FloatArray, upper: FloatArray) -> FloatArray:
    start = np.clip(model.start, lower, upper)
    evaluate = lru_cache(maxsize=1)(lambda key: model(np.frombuffer(key)))
    sizes = np.maximum(np.linalg.norm(evaluate(start.tobytes())[1], axis=1), 1.0)
    if sizes.size > np.count_nonzero(lower < upper):
        return start

    steps = itertools.count(1)

    def watch(_: FloatArray) -> None:
        # Where there is no solution, every line search runs to its end.
        calls = evaluate.cache_info().misses
        if calls > min(15 + 2.5 * next(steps), 50 + 4 * start.size):
            raise StopIteration

    closed = {
        "type": "eq",
        "fun": lambda values: evaluate(values.tobytes())[0] / sizes,
        "jac": lambda values: evaluate(values.tobytes())[1] / sizes[:, None],
    }
    by_length = np.eye(start.size)[-1]
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Values in x were outside bounds", RuntimeWarning)
        found = optimize.minimize(
            lambda values: values[-1],
            start,
            jac=lambda _: by_length.copy(),
            method="SLSQP",
            bounds=optimize.Bounds(lower, upper),
            constraints=[closed, *_same_directions(model, start)],
            callback=watch,
            options={"maxiter": 150, "ftol": 1e-7},
        )
    return np.asarray(found.x)


def _same_directions(model: ChainModel, start: FloatArray) -> list[dict[str, object]]:
    """No edge may change direction, which keeps the kink in its duration out of reach."""
    chain = model.chain(start)
    if not chain.edge:
        return []
    count = chain.levels.size
    rows = np.zeros((count + 1, start.size))
    rows[:, :count] = np.eye(count + 1, count) - np.eye(count + 1, count, -1)
    rows *= model.directions[:, None] * (1 - chain.floor)
    offset = model.directions * chain.steps - rows @ start
    return [{"type": "ineq", "fun": lambda values: rows @ values + offset, "jac": lambda _: rows}]


def _finish(
    model: ChainModel, values: FloatArray, lower: FloatArray, upper: FloatArray
) -> Chain | None:
    """Close exactly, leaving what has reached a bound on it."""
    if not np.abs(model(values)[0]).max() < 0.03:
        return None
    # The shortest chain may have no freedom left to close by; one a little nearer the guess has.
    for back in (0, 0.02):
        values = values + back * (np.clip(model.start, lower, upper) - values)
        values = np.where(values < lower + _ON_BOUND, lower, values)
        values = np.where(values > upper - _ON_BOUND, upper, values)
        free = (lower < values) & (values < upper)
        if free.any() and (chain := _close(model, values, free, lower, upper, 6)):
            return chain
    return None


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
