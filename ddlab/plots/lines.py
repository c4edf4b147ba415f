"""A measured line over its data."""

from typing import TYPE_CHECKING, Any

import numpy as np

from ddlab import _checks
from ddlab._units import format_quantity
from ddlab.errors import InputError
from ddlab.hardware.line_fit import LineFit
from ddlab.hardware.lines import Line
from ddlab.plots.axes import axes_or_new, label_axis, with_legend

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_DATA_STYLE: dict[str, Any] = {"color": "0.65", "linewidth": 2.5, "label": "data"}


def line(subject: Line, /, *, show: str = "edge", ax: "Axes | None" = None, **style: Any) -> "Axes":
    """A line from `load_line` over the data that it was fitted to.

    Args:
        subject: The line as it was loaded. A `Chain` made from it has no data.
        show: "edge" for the step, "tail" for its level over the whole record, "residual" for the
            data minus the line, or "sweep" for the transmission in a Touchstone file.
        ax: The axes to draw on; by default those of a new figure.
        style: Goes to `Axes.plot`.
    """
    fit = _checks.instance("subject", subject, Line, "a line from load_line").fit
    if fit is None:
        raise InputError(
            "This line has no data to compare with. Plot the line that load_line returned."
        )
    views = {"edge": _edge, "tail": _tail, "residual": _residual, "sweep": _sweep}
    draw = views[_checks.choice("show", show, views)]
    if show == "sweep" and fit.sweep_points is None:
        raise InputError("show='sweep' is for a line from a Touchstone file.")
    ax = axes_or_new(ax)
    label = "data − line" if show == "residual" else "line"
    draw(ax, fit, {"label": label, "linewidth": 1.2, **style})
    return with_legend(ax)


def _edge(ax: "Axes", fit: LineFit, style: dict[str, Any]) -> None:
    t, measured, fitted = fit.step_points
    near = (t > -max(4 * fit.rise_time, fit.edge_length / 5)) & (t < 1.2 * fit.edge_length)
    ax.plot(t[near], measured[near], **_DATA_STYLE)
    ax.plot(t[near], fitted[near], **style)
    label_axis(ax.xaxis, "time from the edge", "s", t[near][-1])
    ax.set_ylabel("step response")


def _tail(ax: "Axes", fit: LineFit, style: dict[str, Any]) -> None:
    t, measured, fitted = fit.step_points
    after = t >= min(1.5 * fit.rise_time, t[-1] / 2)
    ax.plot(t[after], measured[after], **_DATA_STYLE)
    ax.plot(t[after], fitted[after], **style)
    _logarithmic(ax, "time from the edge", "s")
    ax.set_ylabel("step response")


def _residual(ax: "Axes", fit: LineFit, style: dict[str, Any]) -> None:
    t, measured, fitted = fit.averaged
    ax.axhspan(-100 * fit.noise, 100 * fit.noise, color="0.9", label="noise")
    ax.plot(t, 100 * (measured - fitted) / fit.gain, **style)
    label_axis(ax.xaxis, "time from the edge", "s", t[-1])
    ax.set_ylabel("residual (% of the step)")


def _sweep(ax: "Axes", fit: LineFit, style: dict[str, Any]) -> None:
    assert fit.sweep_points is not None
    f, measured, fitted = (values[fit.sweep_points.x > 0] for values in fit.sweep_points)
    data, model = (20 * np.log10(np.maximum(np.abs(s), 1e-15)) for s in (measured, fitted))
    ax.plot(f, data, **_DATA_STYLE)
    ax.plot(f, model, **style)
    ax.set_ylim(max(data.min(), data.max() - 60) - 0.5, data.max() + 0.5)
    _logarithmic(ax, "frequency", "Hz")
    ax.set_ylabel("transmission (dB)")


def _logarithmic(ax: "Axes", name: str, unit: str) -> None:
    low, high = ax.dataLim.intervalx
    if high < 20 * low:  # too few decades to label
        label_axis(ax.xaxis, name, unit, high)
    else:
        ax.set(xscale="log", xlabel=name)
        ax.xaxis.set_major_formatter(lambda x, _: format_quantity(x, unit).replace("u", "µ"))
