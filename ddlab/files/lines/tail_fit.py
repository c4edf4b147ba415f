"""The slow exponentials that follow a measured edge, and the line stages that give them."""

from dataclasses import dataclass

import numpy as np
from numpy.polynomial import Polynomial

from ddlab._value import FloatArray
from ddlab.hardware.lines import Droop, HighPass, Overshoot, Relaxation, model_of

_BLOCKED = 0.05  # a step that heads below this share of its start has met a capacitor
_LARGEST_FRACTION = 0.95


@dataclass(frozen=True)
class Tails:
    """`level + Σ sizes · exp(-t / times)`, with `times` ascending."""

    level: float
    sizes: FloatArray
    times: FloatArray

    def __call__(self, t: FloatArray) -> FloatArray:
        return np.asarray(self.level + np.exp(-t[:, None] / self.times) @ self.sizes)

    def stages(self) -> list[Relaxation] | None:
        """Stages whose chain has this step response but for its size; None if there are none."""
        if not self.times.size:
            return []
        # The chain's zeros: with x = -1/s, level + Σ size · time / (time - x) vanishes at each.
        times = self.times / self.times[0]
        factors = [Polynomial([time, -1]) for time in times]
        numerator = self.level * np.prod(np.array(factors, object))
        for k, (size, time) in enumerate(zip(self.sizes, times, strict=True)):
            others = np.array([Polynomial([1]), *factors[:k], *factors[k + 1 :]], object)
            numerator += size * time * np.prod(others)
        zeros = numerator.roots()
        fractions = np.sort(zeros.real) / times[: zeros.size] - 1
        if np.any(zeros.imag) or np.any(fractions <= -_LARGEST_FRACTION):
            return None
        return [
            *(
                _shelf(time, fraction)
                for time, fraction in zip(self.times, fractions, strict=False)
                if abs(fraction) > 1e-6
            ),
            *(HighPass(time_constant=time) for time in self.times[zeros.size :]),
        ]


def _shelf(time: float, fraction: float) -> Relaxation:
    if fraction < _LARGEST_FRACTION:
        return Overshoot(time_constant=time, fraction=fraction)
    return Droop(time_constant=time, fraction=fraction / (1 + fraction))


def with_one_more(
    fewer: Tails, t: FloatArray, y: FloatArray, errors: FloatArray, limits: tuple[float, float]
) -> Tails:
    """The best fit with another exponential, all time constants within `limits`."""
    trials = [np.append(fewer.times, time) for time in np.geomspace(*limits, 12)]
    best = min(trials, key=lambda times: np.sum(_project(times, t, y, errors, False)[1] ** 2))
    return refit(best, t, y, errors, limits)


def refit(
    times: FloatArray, t: FloatArray, y: FloatArray, errors: FloatArray, limits: tuple[float, float]
) -> Tails:
    """The best fit near these time constants."""
    from scipy.optimize import least_squares

    low, high = np.log(limits)
    tails = _project(times, t, y, errors, False)[0]
    for blocked in (False, True) if times.size else ():
        found = least_squares(
            lambda logs, blocked=blocked: _project(np.exp(logs), t, y, errors, blocked)[1],
            np.clip(np.log(tails.times), low + 1e-3, high - 1e-3),
            bounds=(low, high),
            max_nfev=25,
            ftol=1e-4,
        )
        tails = _project(np.exp(found.x), t, y, errors, blocked)[0]
        if tails.level > _BLOCKED * (tails.level + tails.sizes.sum()):
            break
    return tails


def _project(
    times: FloatArray, t: FloatArray, y: FloatArray, errors: FloatArray, blocked: bool
) -> tuple[Tails, FloatArray]:
    """The best sizes for these time constants, and the misfit in units of `errors`."""
    times = np.sort(times)
    basis = np.column_stack([np.full(t.size, float(not blocked)), np.exp(-t[:, None] / times)])
    level, *sizes = np.linalg.lstsq(basis / errors[:, None], y / errors)[0]
    tails = Tails(0.0 if blocked else float(level), np.array(sizes), times)
    return tails, (tails(t) - y) / errors


def undo(stage: Relaxation, y: FloatArray, step: float) -> FloatArray:
    """What went into `stage`, if samples `y`, `step` seconds apart, came out of it from rest."""
    from scipy.signal import bilinear, lfilter

    time, start = stage.time_constant / step, model_of(stage).gain + model_of(stage).transient
    return np.asarray(lfilter(*bilinear([time, 1], [start * time, model_of(stage).gain]), y))
