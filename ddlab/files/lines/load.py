"""A line from a user's measurement of it."""

import warnings
from typing import Any

from ddlab import _checks
from ddlab.errors import DdlabWarning, FitError, InputError
from ddlab.files.lines.measured_line import Fitting
from ddlab.files.lines.scope_file import ScopeRecord, read_scope
from ddlab.files.lines.scope_step import Trace, changes_level, find_step
from ddlab.files.lines.touchstone import is_touchstone, read_transmission
from ddlab.files.tables.table import Columns
from ddlab.files.text import PathLike, as_path, naming, shown
from ddlab.hardware.line_fit import Origin
from ddlab.hardware.lines import Line


class _LeftToTheData(float):
    """The default tolerance, told apart from the same number stated by the user."""


_TOLERANCE = _LeftToTheData(1e-3)


def load_line(
    path: PathLike,
    *,
    step_size: float | None = None,
    tolerance: float = _TOLERANCE,
    time_unit: str | None = None,
    voltage_unit: str | None = None,
    channel: str | int | None = None,
    columns: Columns | None = None,
    decimal: str | None = None,
    parameter: str | None = None,
) -> Line:
    """A line from a scope's step response, or from the S21 of a Touchstone file (.s2p, .ts).

    The result is a `lines.Tabulated` edge, or a `Chain` of it with stages for slow tails. A
    Touchstone file also gives the line's gain and `Delay`. The line's `fit` says how well it
    matches the data, and a `DdlabWarning` tells of a misfit or assumption that matters for a gate.

    Args:
        path: A Touchstone file, a scope's CSV file, or a table of time and voltage as for
            `load_pulse`, which also describes `columns` and `decimal`.
        step_size: The step that the AWG made, in V; negative if it fell. Without it, the line has
            a gain of 1.
        tolerance: Features below this share of the step, or below the noise, are dropped. A
            larger value gives a shorter edge, and so shorter gates. Unless you state it, late
            echoes of up to 2 % are dropped as well, if that keeps the edge within about 10 ns.
        time_unit: Such as "ns", if the file does not state it.
        voltage_unit: Such as "mV", if `step_size` is given and the file does not state it.
        channel: Such as "CH2" or "B", if more than one channel holds a step.
        parameter: The path through a Touchstone file of more than two ports, such as "S31".
    """
    file, shorten = as_path(path), isinstance(tolerance, _LeftToTheData)
    tolerance = float(_checks.positive("tolerance", tolerance))
    if not 1e-6 <= tolerance <= 0.1:
        raise InputError(f"tolerance must lie from 1e-6 to 0.1, got {tolerance:g}: 1 % is 0.01.")
    if step_size is not None:
        step_size = _checks.non_zero("step_size", step_size)
    reading: dict[str, Any] = {
        "time_unit": time_unit,
        "voltage_unit": voltage_unit,
        "channel": channel,
        "columns": columns,
        "decimal": decimal,
    }
    options = {"step_size": step_size, "tolerance": None if shorten else tolerance, **reading}
    given = {k: v for k, v in (options | {"parameter": parameter}).items() if v is not None}
    fitting = Fitting(Origin(file.absolute(), given), tolerance, shorten)
    if is_touchstone(file):
        if given.keys() - {"tolerance", "parameter"}:
            raise InputError("A Touchstone file takes only tolerance and parameter.")
        sweep = read_transmission(file, parameter)
        with naming(shown(file)):
            line = fitting.from_sweep(*sweep)
    else:
        if parameter is not None:
            raise InputError("parameter is for Touchstone files, whose names end like .s2p or .ts.")
        record = read_scope(file, in_volts=step_size is not None, **reading)
        with naming(record.name):
            name, trace = _only_step(record)
            if len(record.channels) > 1:
                fitting.note(f"Only the channel '{shown(name, 40)}' holds a step, so it was taken.")
            line = fitting.from_trace(trace, step_size)
    for message in fitting.warnings:
        warnings.warn(f"{shown(file)}: {message}", DdlabWarning, stacklevel=2)
    return line


def _only_step(record: ScopeRecord) -> tuple[str, Trace]:
    """The one channel that holds a step. One whose step is spoilt still counts as a rival."""
    found: dict[str, Trace | FitError] = {}
    for name, volts in record.channels.items():
        try:
            found[name] = find_step(record.time, volts)
        except FitError as error:
            if len(record.channels) == 1:
                raise
            found[name] = error
    rivals = [n for n in found if isinstance(found[n], Trace) or changes_level(record.channels[n])]
    if len(rivals) > 1:
        listed = " and ".join(f"'{shown(name, 40)}'" for name in rivals[:12])
        raise InputError(
            f"the channels {listed} each hold a step. Name the one at the end of the line with "
            "channel=, or give its time and voltage as columns=."
        )
    if rivals and isinstance(trace := found[rivals[0]], Trace):
        return rivals[0], trace
    reasons = (f"Channel '{shown(n, 40)}': {found[n]}" for n in (rivals or list(found))[:4])
    listed = " ".join(reasons).replace(": no clear step", "")
    raise FitError(f"no clear step in any channel. {listed}")
