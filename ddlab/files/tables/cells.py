"""Numbers as spreadsheets spell them."""

import math
import re
from collections.abc import Iterable

_PLAIN = str.maketrans(
    dict.fromkeys("\u2212\u2013\uff0d", "-")
    | dict.fromkeys("\u00a0\u202f\u2009\u2019'", " ")
    | dict.fromkeys("dD", "e")  # Fortran's exponent
    | {"\uff0e": ".", "\u200b": None, "\u200e": None}
)


def _pattern(mark: str, groups: str) -> re.Pattern[str]:
    whole = rf"(?:\d+|[1-9]\d{{0,2}}(?:[{groups}]\d{{3}})+)"
    short = r"|\.\d+|\d+\." if mark == "." else ""
    return re.compile(rf"[+-]?(?:{whole}(?:[{mark}]\d+)?{short})(?:[eE][+-]?\d+)?")


OTHER_MARK = {".": ",", ",": "."}
_UNGROUPED = {mark: _pattern(mark, " ") for mark in OTHER_MARK}
_GROUPED = {mark: _pattern(mark, f" {other}") for mark, other in OTHER_MARK.items()}


def is_number(cell: str) -> bool:
    """Whether the cell is a number with either decimal mark."""
    return bool(_marks_of(cell))


def to_number(cell: str, mark: str, *, grouped: bool) -> float:
    """NaN for what is no number. If `grouped`, the other mark may set off thousands."""
    text = cell.translate(_PLAIN).strip()
    if not (_GROUPED if grouped else _UNGROUPED)[mark].fullmatch(text):
        return math.nan
    return float(text.replace(" ", "").replace(OTHER_MARK[mark], "").replace(",", "."))


def decimal_mark(cells: Iterable[str]) -> str | None:
    """The mark of the first cell that can be read in only one way, as 0,5 can and 1,250 cannot."""
    return next((marks for marks in map(_marks_of, cells) if len(marks) == 1), None)


def shows_grouping(cell: str) -> bool:
    """Whether the cell sets off thousands beyond doubt, as 1,250.5 and 1.250.000 do."""
    return cell.count(",") + cell.count(".") > 1 and is_number(cell)


def _marks_of(cell: str) -> str:
    text = cell.translate(_PLAIN).strip()
    return "".join(mark for mark, pattern in _GROUPED.items() if pattern.fullmatch(text))
