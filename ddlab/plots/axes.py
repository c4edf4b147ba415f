"""What all plots do to their axes."""

from typing import TYPE_CHECKING

from ddlab import _checks
from ddlab._units import display_unit

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.axis import Axis


def axes_or_new(ax: "Axes | None", projection: str | None = None) -> "Axes":
    if ax is None:
        from matplotlib import pyplot

        return pyplot.figure(layout="constrained").add_subplot(projection=projection)
    from matplotlib.axes import Axes

    return _checks.instance("ax", ax, Axes, "one matplotlib Axes")


def label_axis(axis: "Axis", name: str, unit: str, size: float) -> None:
    scale, prefixed = display_unit(size, unit)
    axis.set_label_text(f"{name} ({prefixed.replace('u', 'µ')})")
    axis.set_major_formatter(lambda value, _: f"{round(value / scale, 9) + 0:g}".replace("-", "−"))


def with_legend(ax: "Axes") -> "Axes":
    handles, labels = ax.get_legend_handles_labels()
    if labels:
        once = dict(zip(labels, handles, strict=True))
        ax.legend(once.values(), once.keys(), loc="best")
    return ax
