"""From a rough chain to the shortest one near it that meets the demands exactly."""

import warnings
from contextlib import suppress
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray
from scipy import optimize

from ddlab._value import FloatArray
from ddlab.designer.chain import Chain, ChainModel, Demands
from ddlab.solver.solve import solve

_TOLERANCE = 2e-11
_SPRING = 3e-3
_NEARLY_CLOSED = 0.03
_ON_BOUND = 1e-9
_LONGEST_HOLD = 4 * np.pi
_HIGHEST_FLOOR = 0.95
_PATIENCE, _SETTLED = 5, 2e-4  # steps, and the share of the length that they must change


def shorten(guess: Chain, angle: float, demands: Demands) -> Chain | None:
    """A local minimum of the length among chains that turn by `angle`, if one is found."""
    model = ChainModel(demands, angle, guess)
    lower, upper = _bounds(guess, demands)
    start = np.clip(model.start, lower, upper)
    least = _minimise(model, start, lower, upper)
    # The shortest chain may have no freedom left to close by, and the optimiser breaks down on a
    # chain that owes its order to symmetry. Both are cured nearer to the guess.
    nearly_closed = np.abs(model(least)[0]).max() < _NEARLY_CLOSED
    for values in [least, 0.98 * least + 0.02 * start, start] if nearly_closed else [start]:
        if chain := _finish(model, values, lower, upper):
            return chain
    return None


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
    model: ChainModel, start: FloatArray, lower: FloatArray, upper: FloatArray
) -> FloatArray:
    evaluate = lru_cache(maxsize=1)(lambda key: model(np.frombuffer(key)))
    sizes = np.maximum(np.linalg.norm(evaluate(start.tobytes())[1], axis=1), 1.0)
    if sizes.size > np.count_nonzero(lower < upper):
        return start

    def cost(values: FloatArray) -> tuple[float, FloatArray]:
        # The length hardly changes along some directions; a weak spring stops a drift there.
        moved = values[:-1] - start[:-1]
        return values[-1] + _SPRING / 2 * moved @ moved, np.append(_SPRING * moved, 1.0)

    path, misses = [start], [np.inf]
    # The default pulse is designed at every point of a sweep, and later steps gain it under 0.2 %.
    hurried = model.demands.rounded and model.demands.order <= 2 and model.demands.floor == -1
    most_calls = 25 if hurried and not model.demands.floor_turn else 50 + 4 * start.size

    def watch(values: FloatArray) -> None:
        path.append(values.copy())
        misses.append(np.abs(evaluate(values.tobytes())[0] / sizes).max())
        # Where there is no solution, every line search runs to its end.
        calls = evaluate.cache_info().misses
        if calls > min(12 + 2.5 * len(path), most_calls):
            raise StopIteration
        if model.demands.order <= 2 and _has_settled(path, misses):  # higher ones can revive
            raise StopIteration

    closed = {
        "type": "eq",
        "fun": lambda values: evaluate(values.tobytes())[0] / sizes,
        "jac": lambda values: evaluate(values.tobytes())[1] / sizes[:, None],
    }
    with warnings.catch_warnings(), suppress(StopIteration):
        warnings.filterwarnings("ignore", "Values in x were outside bounds", RuntimeWarning)
        found = optimize.minimize(
            cost,
            start,
            jac=True,
            method="SLSQP",
            bounds=optimize.Bounds(lower, upper),
            constraints=[closed, *_same_directions(model, start)],
            callback=watch,
            options={"maxiter": 150, "ftol": 1e-7},
        )
        path.append(found.x)
    return path[-1]


def _has_settled(path: list[FloatArray], misses: list[float]) -> bool:
    """Whether the length stands still, and the chain is closed or comes no nearer to closing."""
    lengths = [values[-1] for values in path[-_PATIENCE:]]
    if len(path) <= _PATIENCE or max(lengths) > (1 + _SETTLED) * min(lengths):
        return False
    return misses[-1] < _SETTLED or min(misses[-_PATIENCE:]) > 0.99 * misses[-1 - _PATIENCE]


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
    for _ in range(3):
        values = np.where(values < lower + _ON_BOUND, lower, values)
        values = np.where(values > upper - _ON_BOUND, upper, values)
        free = (lower < values) & (values < upper)
        closed = _close(model, values, free) if free.any() else None
        if closed is None:
            break
        if np.all((lower <= closed) & (closed <= upper)):
            return model.chain(closed)
        values = closed
    return None


def _close(model: ChainModel, values: FloatArray, free: NDArray[np.bool_]) -> FloatArray | None:
    """The closing solver on the `free` values."""

    def filled(moving: FloatArray) -> FloatArray:
        every = values.copy()
        every[free] = moving
        return every

    def reduced(moving: FloatArray) -> tuple[FloatArray, FloatArray]:
        residuals, jacobian = model(filled(moving))
        return residuals, jacobian[:, free]

    found = solve(reduced, values[free], tolerance=_TOLERANCE, max_steps=10)
    return filled(found.values) if found.converged else None
