"""The clock and the units that a scope writes above or beside its samples, or in a second file."""

import re
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path

from ddlab.files.tables import cells
from ddlab.files.tables.headings import hertz, seconds
from ddlab.files.text import decode, read_bytes

_INTERVAL = r"sampl(?:e|ing) ?(?:interval|period)|x ?inc(?:rement)?|tinc|(?:signal|h)?resolution"
_RATE = r"sampl(?:e|ing) ?(?:rate|frequency)"
_START = r"x ?org|x ?origin|xstart|t0"
_TIME_UNIT = r"(?:horizontal|x|h) ?units?"
_VOLTAGE_UNIT = r"(?:vertical|y|v|base) ?units?"
_NUMBER = re.compile(r"([+-]?\d+(?:[.,]\d+)?(?:e[+-]?\d+)?) ?([^\W\d]*(?:/s)?)", re.IGNORECASE)
_CHANNEL = re.compile(r"(?:ch|channel|c|math|ref) ?\d", re.IGNORECASE)
_VOLTS_BY_LAYOUT = re.compile(r"\bCH\dV\b|Record Length\W+\d+\W+Points", re.IGNORECASE)
_MAX_HEADER_BYTES = 1_000_000


@dataclass(frozen=True)
class Settings:
    """What the file states; None or empty for what it does not.

    Attributes:
        interval: The time from one sample to the next, in `time_unit` or else in seconds.
        start: The time of the first sample, in the same unit.
        voltage_units: One for all channels, or one for each.
        names: The channels' names, in the order of their columns.
        segment_size: The rows of one acquisition, in a file that holds several.
    """

    interval: float | None = None
    start: float = 0.0
    time_unit: str = ""
    voltage_units: tuple[str, ...] = ()
    names: tuple[str, ...] = ()
    segment_size: int | None = None


def header_file(path: Path) -> Path | None:
    """Rohde & Schwarz saves the samples as name.Wfm.csv and the settings as name.csv."""
    match = re.fullmatch(r"(.+)\.wfm(\.csv)", path.name, re.IGNORECASE)
    return path.with_name(match[1] + match[2]) if match else None


def read_settings(top: str, path: Path, delimiter: str) -> Settings:
    """The settings in `top`, which is the start of the file at `path`."""
    if (header := header_file(path)) and header.is_file():
        top = decode(read_bytes(header, most=_MAX_HEADER_BYTES), header)
    # A comma separates cells unless something else does.
    separator = ";\t" if delimiter in ";\t" else ",;\t"
    rows = [[c.strip(' "#') for c in re.split(f"[{separator}]", line)] for line in top.split("\n")]
    # These two makers write seconds and volts without saying so.
    si = header is not None or bool(
        re.search(r"^\W*(LECROY.*Waveform|Segment\W+TrigTime)", top, re.I | re.M)
    )
    interval, start = _number(rows, _INTERVAL), _number(rows, _START)
    if interval is None and (rate := _number(rows, _RATE)):
        interval = 1 / rate
    for names, values in pairwise(rows[:20]):
        # Rigol's are headings, with their values in the row of units.
        below = {name.lower(): value for name, value in zip(names, values, strict=False)}
        if {"start", "increment"} <= below.keys():
            interval, start = _parsed(below["increment"]), _parsed(below["start"])
    size = re.search(r"^Segments\W+(?!1\D)\d+\W+SegmentSize\W+(\d+)", top, re.MULTILINE)
    units = [u for cell in _values(rows, _VOLTAGE_UNIT) for u in re.sub(r"\w+:", "", cell).split()]
    # So do Rigol's DHO series and Tektronix's Windows scopes, for the channels.
    if not units and _VOLTS_BY_LAYOUT.search(top):
        units = ["V"]
    names = _values(rows, "source|channel data|channel")
    return Settings(
        interval if interval and interval > 0 else None,
        start or 0.0,
        next(iter(_values(rows, _TIME_UNIT)), "s" * si),
        tuple(units or ["V"] * si),
        tuple(name for name in names if _CHANNEL.fullmatch(name)),
        int(size[1]) if size else None,
    )


def _values(rows: list[list[str]], key: str) -> list[str]:
    """What follows `key` in the first row that has it: after a colon or =, or in the next cells."""
    pattern = re.compile(rf"(?:{key})\s*(?:[(\[](.*)[)\]])?\s*(?:[:=]\s*(.*?):?)?", re.IGNORECASE)
    for row in rows:
        found = []
        for k, cell in enumerate(row):
            if match := pattern.fullmatch(cell):
                # An empty cell parts the settings from the samples beside them.
                after = [*row[k + 1 :], ""]
                values = [match[2]] if match[2] else after[: after.index("")]
                found += [f"{value} {match[1] or ''}".strip() for value in values]
        if found:
            return found
    return []


def _number(rows: list[list[str]], key: str) -> float | None:
    return next(map(_parsed, _values(rows, key)), None)


def _parsed(text: str) -> float | None:
    """A number such as 2e-10, CH1:0.000002 or 1.25 GSa/s, without its prefix."""
    match = _NUMBER.fullmatch(re.sub(r"^\w+:\s*", "", text).split(" CH")[0])
    if not match:
        return None
    unit = re.sub("Sa?/s|SPS", "Hz", match[2])
    scale = (seconds(unit) or hertz(unit)) if unit else 1.0
    number = cells.to_number(match[1], "," if "," in match[1] else ".", grouped=False)
    return number * scale if scale and abs(number) < 1e30 else None
