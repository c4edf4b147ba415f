"""A line from a user's measurement of it."""

import math

import numpy as np

from ddlab import _checks
from ddlab._value import FloatArray
from ddlab.errors import InputError
from ddlab.files.lines.step_to_line import line_from_step
from ddlab.files.lines.touchstone import is_touchstone, read_transmission, step_of
from ddlab.files.tables.clock import even_step
from ddlab.files.tables.headings import TIME, VOLTAGE
from ddlab.files.tables.table import Columns, Table, read_table
from ddlab.files.text import PathLike, as_path, naming, shown
from ddlab.hardware.lines import Line

_MAX_RESAMPLED = 500_000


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
        with naming(shown(file)):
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
    with naming(table.name):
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
