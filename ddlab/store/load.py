"""Pulses, curves, spectra and lines from users' files."""

from collections.abc import Iterator
from contextlib import contextmanager

from ddlab import _checks
from ddlab.errors import FitError, InputError
from ddlab.geometry.curve import Curve
from ddlab.geometry.own_curves import from_points
from ddlab.geometry.recipe import Recipe
from ddlab.pulses.pulse import Pulse
from ddlab.store import pulse_table
from ddlab.store.headings import X, Y
from ddlab.store.table import Columns, read_table
from ddlab.store.text import PathLike, as_path, shown


def load_pulse(
    path: PathLike,
    *,
    time_unit: str | None = None,
    rabi_unit: str | None = None,
    phase_unit: str | None = None,
    interpolate: bool = False,
    columns: Columns | None = None,
    decimal: str | None = None,
) -> Pulse:
    """A pulse from a table of time and Rabi frequency, or from an Open Controls file.

    Each value is held until the next time, and the last for as long as the one before. Where
    times are unevenly spaced, a last row of zero only marks the end.

    Args:
        path: A CSV, TSV, text, JSON, .npy or .npz file.
        time_unit: Such as "ns", if the header has none.
        rabi_unit: Such as "MHz" or "rad/us", if the header has none.
        phase_unit: "rad" or "deg", if there is a phase column and its heading has none.
        interpolate: Join the rows by straight lines instead, and end at the last.
        columns: The two columns to read, by heading or by number from 1. Others are ignored.
        decimal: "." or ",", if the numbers leave it open.
    """
    return pulse_table.pulse_from(
        read_table(path, pulse_table.QUANTITIES, decimal=decimal),
        Recipe.of("file", name=shown(as_path(path).name)),
        columns=columns,
        units={"time": time_unit, "rabi": rabi_unit, "phase": phase_unit},
        interpolate=_checks.flag("interpolate", interpolate),
    )


def load_curve(
    path: PathLike, *, columns: Columns | None = None, decimal: str | None = None
) -> Curve:
    """The smooth curve through a table of x and y, which share any one unit.

    `columns` and `decimal` are as for `load_pulse`.
    """
    table = read_table(path, [X, Y], decimal=decimal)
    x, y = table.pick([X, Y], columns)
    if len({table.headings[k].unit.lower() for k in (x, y)} - {""}) > 1:
        raise InputError(
            f"{table.name}: {table.label(x)} and {table.label(y)} have different units, which "
            "would distort the curve. Give both in one unit."
        )
    xs, ys = table.numbers(x), table.numbers(y)
    with _naming(table.name):
        return from_points(xs, ys)


@contextmanager
def _naming(name: str) -> Iterator[None]:
    """Put the file's name before a complaint about its numbers."""
    try:
        yield
    except (InputError, FitError) as error:
        raise type(error)(f"{name}: {error}") from None
