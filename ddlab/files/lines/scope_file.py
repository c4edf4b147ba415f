"""A scope's file as one time axis and named channels, whatever the signals are."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from ddlab import _checks
from ddlab._value import FloatArray
from ddlab.errors import InputError
from ddlab.files.lines.scope_settings import Settings, header_file, read_settings
from ddlab.files.tables.clock import sampling_step
from ddlab.files.tables.headings import TIME, VOLTAGE, Heading, hertz, seconds, volts
from ddlab.files.tables.table import Columns, Table, read_table
from ddlab.files.text import PathLike, as_path, shown

_MAX_RESAMPLED = 500_000
_COUNTERS = re.compile(r"index|sequence|sample|samples|n|nr|no|i|row|point")
_NAMELESS = re.compile(r"|volt(s|age)?|value|ampl(itude)?")
_OTHER_QUANTITY = re.compile(r"[mu]?a|amp(ere)?s?|[mk]?w|watts?|db\w*|%", re.IGNORECASE)
_OVER_RANGE = re.compile(r"[+-]?(∞|inf(inity)?)", re.IGNORECASE)


@dataclass(frozen=True)
class ScopeRecord:
    """`time` is evenly spaced and in seconds. `channels` are in the order of their columns."""

    name: str
    time: FloatArray
    channels: Mapping[str, FloatArray]


def read_scope(
    path: PathLike,
    *,
    channel: str | int | None = None,
    columns: Columns | None = None,
    time_unit: str | None = None,
    voltage_unit: str | None = None,
    decimal: str | None = None,
    in_volts: bool = True,
) -> ScopeRecord:
    """The channels of a scope's file in volts, with the keywords of `load_line`.

    With `in_volts=False` they stay in the file's unit, which it then need not state.
    """
    file = as_path(path)
    table = read_table(file, [TIME, VOLTAGE], decimal=decimal, lone_column=True)
    settings = read_settings(table.top, file, table.delimiter)
    if settings.segment_size:
        table = _rows(table, slice(settings.segment_size))
    first = table.columns[table.numeric[0]]
    if isinstance(first, list) and "x-axis" in first[1:]:  # Keysight appends an FFT's table
        table = _rows(table, slice(first.index("x-axis", 1)))
    time = _time_column(table, settings, header_file(file) is not None)
    signals = _signal_columns(table, time)
    table = _with_stated_channels(table, signals, settings)
    names = _names(table, signals)
    if columns is not None:
        if channel is not None:
            raise InputError("Pass either channel or columns, not both.")
        time, chosen = table.pick([TIME, VOLTAGE], columns)
        signals = [chosen]
    elif channel is not None:
        signals = [_column_of(channel, names, table.name)]
    else:
        signals = [k for k in signals if not _is_other_quantity(table.headings[k])] or signals
    if not signals:
        raise InputError(f"{table.name} has times but no channel.")

    table = _filled(table, signals)
    t = _times(table, time, settings, time_unit)
    values = np.array([_numbers(table, k) for k in signals])
    if in_volts:
        values *= [[table.scale(k, VOLTAGE, voltage_unit)] for k in signals]
    t, values = _evenly_spaced(table, time or 0, t, values)
    labels = [names.get(k, table.label(k)) for k in signals]
    return ScopeRecord(table.name, t, dict(zip(labels, values, strict=True)))


def _rows(table: Table, kept: slice) -> Table:
    columns = {k: column[kept] for k, column in table.columns.items()}
    return replace(table, columns=columns, rows=table.rows[kept])


def _filled(table: Table, signals: list[int]) -> Table:
    """Without the rows at either end that a scope leaves empty, being off its screen."""

    def is_full(row: int) -> bool:
        return all(str(table.columns[k][row]).strip() for k in signals)

    rows = range(len(table.rows))
    first, last = next(filter(is_full, rows), 0), next(filter(is_full, rows[::-1]), rows[-1])
    return _rows(table, slice(first, last + 1))


def _time_column(table: Table, settings: Settings, may_lack_one: bool) -> int | None:
    """By its heading, else by its unit, else the first; None if the file has only channels."""
    named = [k for k in table.find(TIME) if k in table.numeric]
    with_unit = [k for k in table.numeric if seconds(table.headings[k].unit)]
    if found := [k for k in named if k in with_unit] or named or with_unit:
        return found[0]
    first, *others = table.numeric
    if not others:
        return None
    if may_lack_one or settings.interval:
        values = _rows(table, slice(1000)).numbers(first)
        if np.any(np.diff(values) < 0) or values[0] == values[-1]:
            return None
    return first


def _signal_columns(table: Table, time: int | None) -> list[int]:
    """The columns of numbers, without counters and without the times that each channel repeats."""
    has_header = any(heading.text for heading in table.headings.values())

    def is_axis(k: int) -> bool:
        heading = table.headings[k]
        if TIME.is_named_by(heading) or seconds(heading.unit) or _COUNTERS.fullmatch(heading.name):
            return True
        if has_header and not heading.text and k == 0:
            return True
        return time is not None and list(table.columns[k][:50]) == list(table.columns[time][:50])

    return [k for k in table.numeric if k != time and not is_axis(k)]


def _with_stated_channels(table: Table, signals: list[int], settings: Settings) -> Table:
    """Fill in the names and units that the headings lack."""
    headings = dict(table.headings)
    units = [u for u in settings.voltage_units if volts(u) or _OTHER_QUANTITY.fullmatch(u)]
    if len(set(units)) == 1:
        units = units[:1] * len(signals)
    for place, k in enumerate(signals):
        heading = headings[k]
        if match := re.fullmatch(r"(CH\d)(m?V)", heading.text):
            heading = Heading(heading.text, match[1].lower(), match[2])
        if len(settings.names) == len(signals) and _NAMELESS.fullmatch(heading.name):
            stated = settings.names[place]
            heading = Heading(heading.text or stated, stated.lower(), heading.unit)
        if len(units) == len(signals) and heading.unit.lower() in ("", "value"):
            heading = replace(heading, unit=units[place])
        headings[k] = heading
    return replace(table, headings=headings)


def _names(table: Table, signals: list[int]) -> dict[int, str]:
    """As the file has them but for the unit, or 1, 2, ... where it does not tell them apart."""
    names = [re.sub(r" in$", "", table.headings[k].name) for k in signals]
    if not all(names) or len(set(names)) < len(names):
        return {k: str(place) for place, k in enumerate(signals, 1)}
    spelt = {}
    for k, name in zip(signals, names, strict=True):
        match = re.search(re.escape(name), table.headings[k].text, re.IGNORECASE)
        spelt[k] = match[0] if match else name.upper()
    return spelt


def _column_of(channel: str | int, names: Mapping[int, str], file: str) -> int:
    def bare(name: str) -> str:
        return re.sub(r"^(channel|kanal|ch|c(?=\d))", "", re.sub(r"[\W_]", "", name.lower()))

    wanted = channel if isinstance(channel, str) else str(_checks.integer("channel", channel))
    found = [k for k, name in names.items() if bare(name) == bare(wanted)]
    if len(found) != 1:
        listed = ", ".join(f"'{shown(name, 40)}'" for name in list(names.values())[:12])
        raise InputError(f"{file} has no single channel '{shown(wanted, 40)}'. It has {listed}.")
    return found[0]


def _is_other_quantity(heading: Heading) -> bool:
    return bool(_OTHER_QUANTITY.fullmatch(heading.unit))


def _numbers(table: Table, column: int) -> FloatArray:
    try:
        return table.numbers(column)
    except InputError:
        for row, cell in enumerate(table.columns[column]):
            if isinstance(cell, str) and _OVER_RANGE.fullmatch(cell.strip()):
                problem = "the signal is beyond the scope's range. Record it with a wider one."
                raise table.error(row, column, problem) from None
        raise


def _times(table: Table, column: int | None, settings: Settings, unit: str | None) -> FloatArray:
    """In seconds. A column's own heading outranks the settings, which may describe the screen."""
    heading = Heading() if column is None else table.headings[column]
    if hertz(heading.unit or settings.time_unit):
        raise InputError(f"{table.name} holds a spectrum. Save the channel itself, not its FFT.")
    written = np.arange(float(len(table.rows))) if column is None else table.numbers(column)
    if column is not None and seconds(heading.unit):
        return written * table.scale(column, TIME, unit)
    stated = seconds(settings.time_unit)
    if settings.interval and np.all(np.diff(written) == 1):  # it counts the samples
        interval = settings.interval * (stated or 1)
        given = 1.0 if unit is None else seconds(_checks.instance("time_unit", unit, str, "text"))
        if not any(math.isclose(given or 0, right) for right in (stated or 1, interval)):
            raise InputError(
                f"{table.name} states its own clock, of {interval:g} s a sample. Leave out "
                "time_unit."
            )
        return settings.start * (stated or 1) + written * interval
    if column is None:
        raise _no_clock(table)
    by_settings = settings.time_unit if stated else _unit_by_interval(written, settings.interval)
    if by_settings and not heading.unit:
        headings = {**table.headings, column: replace(heading, unit=by_settings)}
        table = replace(table, headings=headings)
    elif unit is None and (_COUNTERS.fullmatch(heading.name) or np.any(np.diff(written) < 0)):
        raise _no_clock(table)
    return written * table.scale(column, TIME, unit)


def _unit_by_interval(written: FloatArray, interval: float | None) -> str:
    """The unit in which the column's times are `interval` seconds apart, if there is one."""
    spans = {u: np.ptp(written) * (seconds(u) or 0) for u in ("s", "ms", "us", "ns", "ps")}
    whole = (interval or 0) * (written.size - 1)
    return next((unit for unit, span in spans.items() if abs(span - whole) < 0.02 * whole), "")


def _no_clock(table: Table) -> InputError:
    return InputError(
        f"{table.name} has no column of increasing times and states no sample interval. Save it "
        "again with the time values, or keep the scope's header file in the same folder."
    )


def _evenly_spaced(
    table: Table, column: int, t: FloatArray, values: FloatArray
) -> tuple[FloatArray, FloatArray]:
    if t.size < 2:
        return t, values
    pairs = t.size // 2 * 2
    if pairs > 2 and np.array_equal(t[:pairs:2], t[1:pairs:2]) and np.all(np.diff(t[::2]) > 0):
        # Peak detection gives the lowest and the highest value at each time.
        t, values = t[:pairs:2], (values[:, :pairs:2] + values[:, 1:pairs:2]) / 2
    if (step := sampling_step(t)) is not None:
        return t[0] + step * np.arange(t.size), values
    gaps = np.diff(t)
    if gaps.min() <= 0:
        raise table.error(np.argmax(gaps <= 0) + 1, column, "times must increase from row to row.")
    count = math.ceil(min(np.ptp(t) / np.quantile(gaps, 0.05), _MAX_RESAMPLED))
    even = np.linspace(t[0], t[-1], max(count, t.size))
    return even, np.array([np.interp(even, t, row) for row in values])
