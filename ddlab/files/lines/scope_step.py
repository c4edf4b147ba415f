"""Finding the step in a scope's trace, and telling signal from noise after it."""

import math
from dataclasses import dataclass

import numpy as np

from ddlab._units import format_quantity
from ddlab._value import FloatArray
from ddlab.errors import FitError

_FEWEST_POINTS = 20
_CLEAR = 10  # a step is this many times the noise
_BASELINE_RISES = (-500, -2.5)
_SHORTEST_AFTER = 3  # rise times


@dataclass(frozen=True)
class Trace:
    """Evenly spaced samples of one step, from 0 to about 1, with time zero on the edge.

    Attributes:
        rise: The rise time, roughly.
        size: What 1 stands for in the file's unit; negative for a falling step.
        edge: When the edge came by the file's clock.
    """

    t: FloatArray
    y: FloatArray
    rise: float
    size: float
    edge: float

    @property
    def step(self) -> float:
        return float(self.t[-1] - self.t[0]) / (self.t.size - 1)


def find_step(t: FloatArray, volts: FloatArray) -> Trace:
    """The first step of a record, without its baseline and up to any later edge."""
    from scipy.ndimage import median_filter

    if t.size < _FEWEST_POINTS:
        raise FitError(f"a step response needs at least {_FEWEST_POINTS} rows, got {t.size}.")
    calm = median_filter(volts, 5, mode="nearest")
    noise = 1.48 * float(np.median(np.abs(np.diff(volts, 2)))) / math.sqrt(6)
    baseline = float(calm[0])
    for _ in range(2):  # the second time, from a baseline that is an average
        size = float(calm[np.argmax(np.abs(calm - baseline))] - baseline)
        if abs(size) <= _CLEAR * noise:
            raise _no_step(f"nothing rises {_CLEAR} times above the noise. Average more traces.")
        edge, rise = _edge(t, (calm - baseline) / size)
        early, late = (edge + rises * rise for rises in _BASELINE_RISES)
        before = volts[(t >= early) & (t <= late)]
        if before.size >= 4:
            baseline, noise = float(before.mean()), max(noise, float(before.std()))
        elif abs(volts[0]) <= 0.01 * abs(size) + 3 * noise:
            baseline = 0.0  # a computed response, which starts from zero at its first row
        elif before.size:
            baseline = float(before.mean())
        else:
            raise _no_step("the trace must be flat for three rise times before its edge.")

    reach = max(round(rise / (t[1] - t[0])), 1)
    swings = np.abs(calm[reach:] - calm[:-reach]) / abs(size)
    again = np.flatnonzero((swings > 0.5) & (t[:-reach] > edge + _SHORTEST_AFTER * rise))
    kept = (t >= early) & (t <= (t[again[0]] - 3 * rise if again.size else t[-1]))
    if not kept.any() or t[kept][-1] < edge + _SHORTEST_AFTER * rise:
        raise _no_step(
            f"the trace must hold its level for {_SHORTEST_AFTER} times its rise of about "
            f"{format_quantity(rise, 's', 3)}. Record for longer, with a longer pulse."
        )
    return Trace(t[kept] - edge, (volts[kept] - baseline) / size, rise, size, edge)


def _no_step(reason: str) -> FitError:
    return FitError(f"no clear step: {reason}")


def _edge(t: FloatArray, y: FloatArray) -> tuple[float, float]:
    """The middle and the rise time, from the lower part, which ringing and tails leave alone."""
    top = max(int(np.argmax(y >= 0.6)), 1)
    low, middle, high = (crossing(t[: top + 1], y[: top + 1], level) for level in (0.2, 0.5, 0.6))
    return middle, max(2.5 * (high - low), float(t[1] - t[0]))


def crossing(t: FloatArray, y: FloatArray, level: float) -> float:
    """When `y`, which ends above `level`, last rose through it."""
    below = np.flatnonzero(y[:-1] < level)
    if not below.size:
        return float(t[0])
    return float(np.interp(level, y[below[-1] :][:2], t[below[-1] :][:2]))


class NoiseFloor:
    """How far a mean of samples strays by noise alone. A scope's noise is seldom white."""

    def __init__(self, trace: Trace, tolerance: float) -> None:
        quiet = trace.y[trace.t > trace.t[-1] / 2]
        self._counts = [2**k for k in range(trace.y.size.bit_length())]
        self._sigmas = np.zeros(len(self._counts))
        sigma = 0.0
        for k, count in enumerate(self._counts):
            sigma /= math.sqrt(2)
            if quiet.size >= 8 * count:
                # Bends ignore a slow tail; taken far enough apart, they catch correlated noise.
                means = _block_means(quiet, count)
                lag = min(math.ceil(3 * trace.rise / trace.step / count), means.size // 4)
                bends = means[2 * lag :] - 2 * means[lag:-lag] + means[: -2 * lag]
                sigma = max(sigma, math.sqrt(np.mean(bends**2) / 6))
            self._sigmas[k] = sigma
        # Without noise to dither it, a converter's step does not average away.
        code = float(np.diff(np.unique(trace.y)).min())
        undithered = self._sigmas[0] < code / 2 and code < 0.02
        self.tolerance = max(tolerance, 0.75 * code * undithered)

    def sigma(self, counts: FloatArray) -> FloatArray:
        """The standard deviation of a mean of so many samples."""
        return np.asarray(np.interp(np.log(counts), np.log(self._counts), self._sigmas))

    def hides(self, misfit: FloatArray) -> bool:
        """Whether `misfit` is noise, or within the tolerance, on every time scale."""
        for count, sigma in zip(self._counts, self._sigmas, strict=True):
            if count > misfit.size:
                break
            by_chance = sigma * (math.sqrt(2 * math.log(misfit.size / count)) + 2)
            if np.abs(_block_means(misfit, count)).max() > self.tolerance + by_chance:
                return False
        return True


def _block_means(y: FloatArray, count: int) -> FloatArray:
    return np.asarray(y[: y.size // count * count].reshape(-1, count).mean(axis=1))
