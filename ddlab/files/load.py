"""Pulses, curves, spectra and lines from users' files."""

import math
import re
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from ddlab import _checks
from ddlab._value import FloatArray
from ddlab.errors import FitError, InputError
from ddlab.files import pulse_table
from ddlab.files.lines.step_to_line import line_from_step
from ddlab.files.lines.touchstone import is_touchstone, read_transmission, step_of
from ddlab.files.tables.clock import even_step
from ddlab.files.tables.headings import DENSITY, FREQUENCY, TIME, VOLTAGE, X, Y, root_density
from ddlab.files.tables.table import Columns, Table, read_table
from ddlab.files.text import PathLike, as_path, shown
from ddlab.geometry.curve import MAX_POINTS as MAX_CURVE_POINTS
from ddlab.geometry.curve import Curve
from ddlab.geometry.own_curves import from_points
from ddlab.geometry.recipe import Recipe
from ddlab.hardware.lines import Line
from ddlab.noise import Spectrum
from ddlab.noise.spectra import MAX_POINTS as MAX_SPECTRUM_POINTS
from ddlab.pulses.pulse import Pulse

_MAX_RESAMPLED = 500_000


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
        read_table(path, pulse_table.QUANTITIES, decimal=decimal, most_rows=pulse_table.MAX_ROWS),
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
    table = read_table(path, [X, Y], decimal=decimal, most_rows=MAX_CURVE_POINTS)
    x, y = table.pick([X, Y], columns)
    if len({table.headings[k].unit.lower() for k in (x, y)} - {""}) > 1:
        raise InputError(
            f"{table.name}: {table.label(x)} and {table.label(y)} have different units, which "
            "would distort the curve. Give both in one unit."
        )
    xs, ys = table.numbers(x), table.numbers(y)
    with _naming(table.name):
        return from_points(xs, ys)


def load_spectrum(
    path: PathLike,
    *,
    frequency_unit: str | None = None,
    density_unit: str | None = None,
    columns: Columns | None = None,
    decimal: str | None = None,
) -> Spectrum:
    """Detuning noise from a table of frequency and one-sided spectral density.

    Args:
        path: A table, as for `load_pulse`, which also describes `columns` and `decimal`.
        frequency_unit: Such as "kHz", if the header has none.
        density_unit: Such as "Hz^2/Hz", or "Hz/sqrt(Hz)" for a root, if the header has none.
    """
    table = read_table(path, [FREQUENCY, DENSITY], decimal=decimal, most_rows=MAX_SPECTRUM_POINTS)
    first, second = table.pick([FREQUENCY, DENSITY], columns)
    heading = table.headings[second]
    if re.search("(two|double|2).?sided", heading.text, re.IGNORECASE):
        raise InputError(
            f"{table.name}, {table.label(second)}: ddlab's spectra are one-sided. Keep the "
            "positive frequencies, double the density and change the heading."
        )
    frequencies = table.values(first, FREQUENCY, frequency_unit)
    density = table.values(second, DENSITY, density_unit)
    for column, values, advice in (
        (first, frequencies, "Spectra are one-sided: keep f >= 0 and double the density."),
        (second, density, "Give Hz^2/Hz, not decibels."),
    ):
        if values.min() < 0:
            raise table.error(np.argmax(values < 0), column, f"this is negative. {advice}")
    roots = {bool(root_density(u)) for u in (heading.unit, density_unit or "") if DENSITY.scale(u)}
    if len(roots) > 1:
        raise InputError(f"{table.name}, {table.label(second)}: this contradicts density_unit.")
    with _naming(table.name):
        return Spectrum(frequencies, density**2 if roots.pop() else density)


def load_line(
    path: PathLike,
    *,
    step_size: float | None = None,
    tolerance: float = 1e-3,
    time_unit: str | None = None,
    voltage_unit: str | None = None,
    columns: Columns | None = None,
    decimal: str | None = None,
    parameter: str | None = None,
) -> Line:
    """A line from a scope's step response, or from the S21 of a Touchstone file (.s2p, .ts).

    The result is a `lines.Tabulated` edge, or a `Chain` of it with stages for slow tails. A
    Touchstone file also gives the line's gain and `Delay`.

    Args:
        path: A Touchstone file, or a table of time and voltage as for `load_pulse`, which also
            describes `columns` and `decimal`.
        step_size: The step that the AWG made, in V; negative if it fell. Without it, the line has
            a gain of 1.
        tolerance: Features below this share of the step, or below the noise, are dropped. A
            larger value gives a shorter edge, and so shorter gates.
        time_unit: Such as "ns", if the header has none.
        voltage_unit: Such as "mV", if `step_size` is given and the header has none.
        parameter: The path through a Touchstone file of more than two ports, such as "S31".
    """
    tolerance, file = _checks.positive("tolerance", tolerance), as_path(path)
    if not 1e-6 <= tolerance <= 0.1:
        raise InputError(f"tolerance must lie from 1e-6 to 0.1, got {tolerance:g}: 1 % is 0.01.")
    if is_touchstone(file):
        if any(v is not None for v in (step_size, time_unit, voltage_unit, columns, decimal)):
            raise InputError("A Touchstone file takes only tolerance and parameter.")
        measured = read_transmission(file, parameter)
        with _naming(shown(file)):
            return line_from_step(*step_of(*measured), 1.0, tolerance, delayed=True)
    if parameter is not None:
        raise InputError("parameter is for Touchstone files, whose names end like .s2p or .ts.")
    table = read_table(file, [TIME, VOLTAGE], decimal=decimal)
    time, voltage = table.pick([TIME, VOLTAGE], columns)
    seconds = table.scale(time, TIME, time_unit)
    if step_size is not None:
        step_size = _checks.non_zero("step_size", step_size)
        step_size /= table.scale(voltage, VOLTAGE, voltage_unit)
    t, values = _evenly_spaced(table, time, voltage)
    with _naming(table.name):
        return line_from_step(t * seconds, values, step_size, tolerance)


def _evenly_spaced(table: Table, time: int, value: int) -> tuple[FloatArray, FloatArray]:
    t, values = table.numbers(time), table.numbers(value)
    if t.size < 2:
        return t, values
    if (step := even_step(t)) is not None:
        return t[0] + step * np.arange(t.size), values
    gaps = np.diff(t)
    if gaps.min() <= 0:
        raise table.error(np.argmax(gaps <= 0) + 1, time, "times must increase from row to row.")
    count = math.ceil(min(np.ptp(t) / np.quantile(gaps, 0.05), _MAX_RESAMPLED))
    even = np.linspace(t[0], t[-1], max(count, t.size))
    return even, np.interp(even, t, values)


@contextmanager
def _naming(name: str) -> Iterator[None]:
    """Put the file's name before a complaint about its numbers."""
    try:
        yield
    except (InputError, FitError) as error:
        raise type(error)(f"{name}: {error}") from None
