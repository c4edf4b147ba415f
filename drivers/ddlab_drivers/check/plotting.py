"""A check's trace over what was intended."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from ddlab.plots.axes import label_axis
from ddlab_drivers.check.measuring import Measurement

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_POINTS = 20_000


def draw(figure: "Figure", measurements: Sequence[Measurement], title: str) -> None:
    figure.set_size_inches(11, 4.5 * len(measurements))
    figure.set_layout_engine("constrained")
    figure.suptitle(title)
    grid = figure.add_gridspec(2 * len(measurements), 3, height_ratios=[2, 1] * len(measurements))
    for n, it in enumerate(measurements):
        whole = figure.add_subplot(grid[2 * n, :2])
        _one_pass(whole, figure.add_subplot(grid[2 * n + 1, :2], sharex=whole), it)
        _edge(figure.add_subplot(grid[2 * n : 2 * n + 2, 2]), it)


def _one_pass(ax: "Axes", below: "Axes", it: Measurement) -> None:
    """Every pass folded onto one, so that a wrong clock and gaps show against the intended."""
    fit, reference = it.fit, it.reference
    every = slice(None, None, -(-fit.time.size // _MOST_POINTS))
    t, order = fit.within[every], np.argsort(fit.within[every])
    intended = np.arange(reference.volts.size) / reference.plan.spec.sample_rate
    ax.plot(t, fit.measured[every], ".", ms=2, color="C0", label="scope, all passes")
    ax.plot(t[order], fit.model[every][order], lw=0.8, color="C1", label="fit")
    ax.step(intended, reference.volts, where="post", lw=0.8, color="0.3", label="intended")
    ax.set_title(reference.output.label, loc="left", parse_math=False)
    ax.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=3, frameon=False, markerscale=4)
    below.plot(t, (fit.measured - fit.model)[every], ".", ms=2, color="C0")
    ax.tick_params(labelbottom=False)
    label_axis(ax.yaxis, "Voltage", "V", it.peak)
    label_axis(below.yaxis, "Residual", "V", it.peak)
    label_axis(below.xaxis, "Time in the pass", "s", float(t.max()))


def _edge(ax: "Axes", it: Measurement) -> None:
    """The pattern's largest step, in the first block that has it."""
    fit, reference, slot = it.fit, it.reference, it.reference.plan.slot
    levels = reference.volts[slot // 2 :: slot]
    sample = slot * (1 + int(np.argmax(np.abs(np.diff(levels)) > 0.95 * np.ptp(levels))))
    t = (fit.place - sample) * fit.period
    ramp = slot * fit.period / 2 if reference.output.row.output.awg.slew_limit else 0
    reach = max(min(4 * max(fit.rise_time, it.interval), 0.8 * slot * fit.period), ramp)
    near = np.flatnonzero(np.abs(t) < reach)
    near = near[np.argsort(t[near])]
    ax.plot(t[near], fit.measured[near], ".", ms=3, color="C0")
    ax.plot(t[near], fit.model[near], color="C1")
    ax.set_title("The largest edge", loc="left")
    label_axis(ax.yaxis, "Voltage", "V", it.peak)
    label_axis(ax.xaxis, "Time", "s", reach)
