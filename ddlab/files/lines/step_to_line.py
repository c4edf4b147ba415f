"""A line from a measured step: a short clean edge, and stages for whatever outlasts it."""

import math
import warnings
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from ddlab._units import format_quantity
from ddlab._value import FloatArray
from ddlab.errors import DdlabWarning, FitError
from ddlab.files.lines.scope_step import NoiseFloor, Trace, crossing, find_step
from ddlab.files.lines.tail_fit import Tails, refit, undo, with_one_more
from ddlab.hardware.lines import Chain, Delay, Droop, Line, Relaxation, Tabulated, model_of
from ddlab.hardware.target import _SLOW_TIME

_MAX_TAILS = 4
_LONGEST_EDGE = 150e-9  # or, for a slow line:
_LONGEST_RISES = 100
_POINTS_PER_RISE = 400
_MAX_POINTS = 20_000
_FADE = 1.4  # the table fades out by this multiple of the time at which the edge has settled


def line_from_step(
    t: FloatArray,
    volts: FloatArray,
    step_size: float | None,
    tolerance: float,
    *,
    delayed: bool = False,
) -> Line:
    """The line behind evenly spaced samples. If `delayed`, the step went in at time zero."""
    trace = find_step(t, volts)
    noise = NoiseFloor(trace, tolerance)
    settled, tails = _TailSearch(trace, noise).earliest()
    time, edge, stages = _without_tails(trace, noise, settled, tails)
    rising = slice(int(np.argmax(edge > 0.55 * edge[-1])) + 1)
    middle = crossing(time[rising], edge[rising], edge[-1] / 2)

    # A stage that the record does not see to its end counts from its start, which was measured.
    level = float(edge[-1])
    for k, stage in enumerate(stages):
        if model_of(stage).gain and stage.time_constant > 0.51 * trace.t[-1]:
            start = model_of(stage).gain + model_of(stage).transient
            level *= start
            warnings.warn(
                f"The step is still moving when the record ends, so the line is known only for "
                f"{format_quantity(trace.t[-1], 's', 3)} after an edge. Measure for longer.",
                DdlabWarning,
                stacklevel=3,
            )
            if start > 1:
                stages[k] = Droop(time_constant=stage.time_constant, fraction=1 - 1 / start)
                edge = edge * start
        elif model_of(stage).gain:
            level *= model_of(stage).gain
    response = edge / level if step_size is None else edge * trace.size / step_size
    parts: list[Line] = [Tabulated(time=time - middle, response=response), *stages]
    if delayed and trace.edge + middle > trace.step / 10:
        parts.append(Delay(time=trace.edge + middle))
    return Chain(parts) if len(parts) > 1 else parts[0]


class _TailSearch:
    """Finds how soon after the edge a few exponentials, or none, explain the rest of a trace."""

    def __init__(self, trace: Trace, noise: NoiseFloor) -> None:
        self.trace, self.noise = trace, noise

    def earliest(self) -> tuple[float, Tails]:
        end, rise = float(self.trace.t[-1]), self.trace.rise
        found: tuple[float, Tails] | None = None
        latest = min(end / 1.1, max(_LONGEST_EDGE, _LONGEST_RISES * rise)) / _FADE
        most = _MAX_TAILS
        for start in rise * 1.2 ** np.arange(math.log(latest / rise, 1.2)):
            if start > latest or most < 0:
                break
            if tails := self._explain(start, most):
                # A slightly longer edge is better than a stage that only mimics its end.
                latest = latest if found else min(2.5 * start, latest)
                found, most = (float(start), tails), tails.times.size - 1
        if found is None:
            raise FitError(
                f"the step does not settle: {format_quantity(latest, 's', 3)} after the edge, more "
                f"than noise, smooth tails and {self.noise.tolerance:.2g} of its size is still to "
                "come. Record for longer, cut off any later event, or pass a larger tolerance."
            )
        start, tails = found
        if tails.times.size:  # once more, clear of the last of the edge
            limits = self._shortest(start), end * (10 if tails.times[-1] > end / 2 else 0.5)
            cleaner = refit(tails.times, *self._binned(_FADE * start), limits)
            return start, cleaner if self._fits(cleaner, _FADE * start) else tails
        return start, refit(tails.times, *self._binned(_FADE * start), (start, end))

    def _explain(self, start: float, most: int) -> Tails | None:
        t, y, errors = self._binned(start)
        end, shortest = float(self.trace.t[-1]), self._shortest(start)
        tails = refit(np.zeros(0), t, y, errors, (start, end))
        # Time constants that the record shows in full come first; longer ones extrapolate.
        ranges = [
            (shortest, longest) for longest in (end / 2, 10 * end) if longest > 1.1 * shortest
        ]
        candidates = [tails]
        for count in range(min(most, (t.size - 2) // 3) + 1):
            if count:
                candidates = [with_one_more(tails, t, y, errors, limits) for limits in ranges]
            for tails in candidates:
                if np.abs((tails(t) - y) / errors).max() < 4 and self._fits(tails, start):
                    return tails
        return None

    def _fits(self, tails: Tails, start: float) -> bool:
        after = self.trace.t >= start
        return (
            np.abs(tails.sizes).sum() < 1.5
            and tails.level + tails.sizes.sum() > 0.3
            and tails.stages() is not None
            and self.noise.hides(self.trace.y[after] - tails(self.trace.t[after]))
        )

    def _shortest(self, start: float) -> float:
        """A faster stage would lengthen each gate's window by more than a longer table does."""
        return max(1.05 * _SLOW_TIME, 1.5 * self.trace.rise, start / 2)

    def _binned(self, start: float) -> tuple[FloatArray, FloatArray, FloatArray]:
        """Times, means and errors of bins that widen with time."""
        t, y = self.trace.t, self.trace.y
        edges = np.geomspace(start, t[-1], int(25 * math.log(t[-1] / start)) + 2)[:-1]
        firsts = np.unique(np.searchsorted(t, edges))
        counts = np.diff(firsts, append=t.size).astype(float)
        errors = self.noise.sigma(counts) + self.noise.tolerance / 4
        return np.add.reduceat(t, firsts) / counts, np.add.reduceat(y, firsts) / counts, errors


def _without_tails(
    trace: Trace, noise: NoiseFloor, settled: float, tails: Tails
) -> tuple[FloatArray, FloatArray, list[Relaxation]]:
    """The edge alone on a fine grid, exactly at rest at both ends, and the stages after it."""
    from scipy.interpolate import CubicSpline, PchipInterpolator

    near = (trace.t > -settled - 6 * trace.rise) & (trace.t < 2 * settled + 2 * trace.step)
    t, y = trace.t[near], _denoised(trace, near, noise)
    begin = _onset(t, trace.y[near], trace.rise, noise)
    first = max(begin - max(0.4 * trace.rise, -0.2 * begin), float(t[0]))
    count = min(math.ceil((_FADE * settled - first) / trace.rise * _POINTS_PER_RISE), _MAX_POINTS)
    time = np.linspace(first, _FADE * settled, max(count, min(t.size, 5 * _MAX_POINTS)))
    # A spline rings around an edge that the samples barely resolve.
    joined = (CubicSpline if trace.rise > 2.5 * trace.step else PchipInterpolator)(t, y)(time)
    joined *= _fade((time - first) / max(begin - first, time[1] - first))
    keep = 1 - _fade((time / settled - 1) / (_FADE - 1))

    plain = tails
    for _ in range(4):
        stages = plain.stages() or []
        edge = joined
        for stage in stages:
            edge = undo(stage, edge, time[1] - time[0])
        starts = math.prod(model_of(stage).gain + model_of(stage).transient for stage in stages)
        level = (plain.level + plain.sizes.sum()) / starts
        edge = level + (edge - level) * keep
        used = stages
        # An edge that takes time excites each exponential differently from a sharp one.
        excited = np.exp((time[1:] + time[:-1]) / 2 / tails.times[:, None]) @ np.diff(edge) / level
        plain = replace(tails, sizes=tails.sizes / excited)
        if plain.stages() is None:
            break
    edge[0] = 0.0
    return time, edge, used


def _denoised(trace: Trace, near: NDArray[np.bool_], noise: NoiseFloor) -> FloatArray:
    """The samples `near` the edge, smoothed as widely as takes away nothing but noise."""
    from scipy.signal import savgol_filter

    y, steep = trace.y[near], np.abs(trace.t[near]) < 1.5 * trace.rise
    allowed = float(noise.sigma(np.ones(1))[0]) + noise.tolerance / 20
    for rises in (1.6, 1.1, 0.8, 0.55, 0.4, 0.25, 0.15):
        width = int(rises * trace.rise / trace.step) | 1
        if 7 <= width <= y.size:
            smooth: FloatArray = savgol_filter(y, width, 4)
            if np.sqrt(np.mean((y - smooth)[steep] ** 2)) <= allowed:
                return smooth
    return y


def _onset(t: FloatArray, y: FloatArray, rise: float, noise: NoiseFloor) -> float:
    """The last time up to which the trace is at rest."""
    for time in -rise * np.geomspace(0.2, max(-t[0] / rise, 0.2), 40):
        if time >= t[0] and noise.hides(y[t <= time][::-1]):
            return float(time)
    return float(t[0])


def _fade(x: FloatArray) -> FloatArray:
    """From 0 to 1 as x goes from 0 to 1, without a kink."""
    return np.asarray(np.sin(np.pi / 2 * np.clip(x, 0, 1)) ** 2)
