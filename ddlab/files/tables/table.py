"""The one reader of users' tables: CSV, TSV, text, JSON columns, .npy and .npz."""

import io
import json
import re
import zipfile
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ddlab import _checks
from ddlab._value import FloatArray
from ddlab.errors import DdlabError, InputError, InputTypeError, LimitError
from ddlab.files.tables import cells
from ddlab.files.tables.headings import Heading, Quantity
from ddlab.files.tables.text_layout import MAX_ROWS, check_rows, find_column, find_table
from ddlab.files.text import MAX_BYTES, PathLike, as_path, decode, read_bytes, shown

Columns = Sequence[str | int]
_MAX_COLUMNS = 1000
_TOP_CHARACTERS = 20_000
_JSON_LIST = re.compile(r'\[[^\[\]"]*')
_NOT_PLAIN = re.compile(r"[^0-9eE+\-. ]")


@dataclass(frozen=True)
class Table:
    """Columns by their index, as text or as arrays. Only those that are asked for are parsed."""

    name: str
    headings: Mapping[int, Heading]
    columns: Mapping[int, Any]
    numeric: Sequence[int]
    rows: Sequence[int]  # as an editor or a spreadsheet numbers them
    decimal: str | None = None
    delimiter: str = ","
    top: str = ""  # the start of a text file, where an instrument writes its settings

    def find(self, quantity: Quantity) -> list[int]:
        return [k for k, heading in self.headings.items() if quantity.is_named_by(heading)]

    def pick(
        self, wanted: Sequence[Quantity], columns: Columns | None, *, skip: Iterable[int] = ()
    ) -> list[int]:
        """A column for each quantity: as the user says, else by name, by unit or by position."""
        if columns is not None:
            if isinstance(columns, str) or not isinstance(columns, Sequence) or len(columns) != 2:
                raise InputTypeError("columns must be two headings or numbers, such as (1, 3).")
            first, second = map(self._column_called, columns)
            if first == second:
                raise InputError("columns must name two different columns.")
            return [first, second]
        taken = set(skip)
        found = [[k for k in self.find(quantity) if k not in taken] for quantity in wanted]
        taken.update(*found)
        # A column without a heading, among others that have one, is a row counter.
        free = [k for k in self.numeric if k not in taken and self.headings[k].text]
        free = free if any(h.text for h in self.headings.values()) else list(self.numeric)
        for quantity, matches in zip(wanted, found, strict=True):
            if not matches:
                matches += [k for k in free if quantity.scale(self.headings[k].unit)]
                free = [k for k in free if k not in matches]
        missing = [matches for matches in found if not matches]
        if len(missing) == len(free):
            for matches, k in zip(missing, free, strict=True):
                matches.append(k)
        if any(len(matches) != 1 for matches in found) or found[0] == found[1]:
            raise InputError(
                f"{self.name}: cannot tell which columns hold "
                f"{' and '.join(quantity.keyword for quantity in wanted)}. It has {self._listing}. "
                "Choose two by heading or by number, as in columns=(1, 2)."
            )
        return [matches[0] for matches in found]

    def numbers(self, column: int) -> FloatArray:
        """The column as it is written, in its own unit."""
        written = self.columns[column]
        values = written if isinstance(written, np.ndarray) else self._parse(written)
        if (bad := np.flatnonzero(~np.isfinite(values))).size:
            cell = str(written[bad[0]]).strip()
            problem = f"'{shown(cell, 40)}' is not a finite number."
            if cells.is_number(cell) and np.isnan(values[bad[0]]):
                problem = (
                    f"'{shown(cell, 40)}' does not go with the decimal mark '{self._notation[0]}'. "
                    "Use one mark throughout, or pass decimal= if the other sets off thousands."
                )
            raise self.error(bad[0], column, problem if cell else "the cell is empty.")
        return np.asarray(values, float)

    def scale(self, column: int, quantity: Quantity, unit: str | None) -> float:
        """The factor from the column's unit to ours, by its heading or the user's `unit`."""
        argument, heading = f"{quantity.keyword}_unit", self.headings[column]
        stated = quantity.scale(heading.unit)
        if unit is None and stated is None:
            problem = f"the unit '{shown(heading.unit)}' is ambiguous or is no unit of "
            problem = problem + quantity.keyword if heading.unit else "there is no unit"
            raise InputError(
                f"{self.name}, {self.label(column)}: {problem}. {self._advice(column, quantity)}"
            )
        given = stated
        if unit is not None:
            given = quantity.scale(_checks.instance(argument, unit, str, "text"))
        if given is None:
            raise InputError(f"Cannot read {argument}='{shown(unit)}'. Give {quantity.choices}.")
        if stated is not None and not np.isclose(stated, given, atol=0):
            raise InputError(
                f"{self.name}, {self.label(column)}: the header contradicts "
                f"{argument}='{shown(unit)}'. Correct one of them."
            )
        return given

    def values(self, column: int, quantity: Quantity, unit: str | None) -> FloatArray:
        """The column in seconds, hertz, volts or radians."""
        return self.numbers(column) * self.scale(column, quantity, unit)

    def label(self, column: int) -> str:
        text = self.headings[column].text
        return f"column {column + 1}" + (f" ('{shown(text, 60)}')" if text else "")

    def error(self, index: int | np.integer[Any], column: int, problem: str) -> InputError:
        return InputError(
            f"{self.name}, row {self.rows[int(index)]}, {self.label(column)}: {problem}"
        )

    def _advice(self, column: int, quantity: Quantity) -> str:
        """How to give a missing unit. It names one only if the numbers leave no other."""
        argument, span = f"{quantity.keyword}_unit", ""
        with suppress(InputError):
            values = self.numbers(column)
            if not self.headings[column].unit and (unit := quantity.plausible(values)):
                return f"The numbers suggest {argument}='{unit}'. Pass that if it is right."
            span = f"The numbers run from {values.min():.4g} to {values.max():.4g}. "
            if values.size > 20 and np.all(np.diff(values) == 1):
                span += "If they only count the rows, no unit fits: save the real values instead. "
        return (
            f"{span}Pass their unit as {argument}= ({quantity.choices}), or write it in brackets "
            "in the heading."
        )

    @property
    def _listing(self) -> str:
        return ", ".join(self.label(k) for k in self.numeric[:12])

    def _column_called(self, key: str | int) -> int:
        if not isinstance(key, str):
            found = [k for k in self.columns if k + 1 == _checks.integer("columns", key, low=1)]
        else:
            wanted = key.strip().lower()
            found = [k for k, h in self.headings.items() if wanted in (h.text.lower(), h.name)]
        if len(found) != 1:
            raise InputError(
                f"{self.name} has no single column {shown(repr(key))}. It has {self._listing}."
            )
        return found[0]

    def _parse(self, written: list[str]) -> FloatArray:
        mark, grouped = self._notation
        joined = "".join(written)
        if mark == "," and "." not in joined:
            written, joined, mark = [cell.replace(",", ".") for cell in written], "", "."
        if mark == "." and not _NOT_PLAIN.search(joined or "".join(written)):
            try:
                return np.array(written, float)
            except ValueError:
                pass  # the slow way finds the cell
        return np.array([cells.to_number(cell, mark, grouped=grouped) for cell in written])

    @cached_property
    def _notation(self) -> tuple[str, bool]:
        """The decimal mark, and whether the other mark sets off thousands."""
        if self.decimal is not None:
            return self.decimal, True
        marked = [c for k in self.numeric for c in self.columns[k] if "," in c or "." in c]
        mark = cells.decimal_mark(marked)
        # Points are decimal unless semicolons hint at a locale in which they need not be.
        suspects = ",." if self.delimiter == ";" else ","
        for k in self.numeric if mark is None else ():
            for index, cell in enumerate(self.columns[k]):
                if any(suspect in cell for suspect in suspects) and cells.is_number(cell):
                    raise self.error(
                        index,
                        k,
                        f"the mark in '{shown(cell.strip())}' may be decimal or may set off "
                        "thousands. Pass decimal=',' or decimal='.'.",
                    )
        return mark or ".", any(map(cells.shows_grouping, marked))


def read_table(
    path: PathLike,
    known: Sequence[Quantity],
    *,
    decimal: str | None = None,
    most_rows: int = MAX_ROWS,
    lone_column: bool = False,
) -> Table:
    """Read a table by its content, whatever its suffix. `known` helps to spot the header.

    With `lone_column`, one column of numbers counts as a table.
    """
    if decimal is not None and decimal not in (".", ","):
        raise InputError(f"decimal must be '.' or ',', got {shown(repr(decimal))}.")
    file = as_path(path)
    data, name = read_bytes(file), shown(file)
    if data.startswith((b"\x93NUMPY", b"PK\x03\x04")):
        return _from_numpy(data, name, most_rows)
    text = decode(data, file)
    if re.match(r'\s*\{\s*"', text):
        return _from_json(text, name, most_rows)
    top = text[:_TOP_CHARACTERS]
    if lone_column and (rows := find_column(text, name, most_rows)):
        column, numbers = [cell for _, (cell,) in rows], [number for number, _ in rows]
        return Table(name, {0: Heading()}, {0: column}, [0], numbers, decimal, top=top)

    def is_known(heading: Heading) -> bool:
        return any(q.is_named_by(heading) or q.scale(heading.unit) for q in known)

    headings, rows, numeric, delimiter = find_table(text, name, is_known, most_rows)
    width = max(len(headings), 0 if headings else numeric[-1] + 1)
    for number, row in rows:
        if len(row) > width and any(map(cells.is_number, row[width:])):
            raise InputError(
                f"{name}, row {number}: {len(row)} cells, but the table has {width} columns. If "
                "numbers have decimal commas, separate the columns by semicolons or tabs."
            )
    return Table(
        name,
        dict(enumerate(headings or [Heading()] * width)),
        {k: [row[k] if k < len(row) else "" for _, row in rows] for k in range(width)},
        [k for k in numeric if k < width],
        [number for number, _ in rows],
        decimal,
        delimiter,
        top,
    )


def _from_numpy(data: bytes, name: str, most_rows: int) -> Table:
    try:
        if data.startswith(b"PK"):
            members = zipfile.ZipFile(io.BytesIO(data)).infolist()
            if not all(member.filename.endswith(".npy") for member in members):
                raise InputError(f"{name} is a workbook or an archive. Save the table as CSV.")
            if sum(member.file_size for member in members) > MAX_BYTES:
                raise LimitError(f"{name} unpacks to more than the limit of {MAX_BYTES:,} bytes.")
        loaded = np.load(io.BytesIO(data), allow_pickle=False)
        if not isinstance(loaded, np.ndarray):
            loaded = dict(loaded) if len(loaded) != 1 else loaded[loaded.files[0]]
    except DdlabError:
        raise
    except Exception as error:  # NumPy, zipfile and zlib each have their own
        raise InputError(f"{name} is no readable array of numbers: {shown(error)}") from error
    if isinstance(loaded, dict):
        return _from_arrays(loaded.items(), name, most_rows)
    if loaded.dtype.names:
        return _from_arrays(
            ((field, loaded[field]) for field in loaded.dtype.names), name, most_rows
        )
    if loaded.ndim != 2 or not 2 <= min(loaded.shape) <= _MAX_COLUMNS:
        raise InputError(f"{name} must have shape (n, 2) or (2, n), got {loaded.shape}.")
    by_column = loaded if loaded.shape[0] < loaded.shape[1] else loaded.T
    return _from_arrays((("", column) for column in by_column), name, most_rows)


def _from_json(text: str, name: str, most_rows: int) -> Table:
    # Counted first, since parsing takes many times the text's memory.
    check_rows(max(text.count("["), text.count("{")) - _MAX_COLUMNS, most_rows, name)
    for numbers in _JSON_LIST.finditer(text):
        check_rows(text.count(",", *numbers.span()) + 1, most_rows, name)

    def unique(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        if len(content := dict(pairs)) < len(pairs):
            raise ValueError("a key appears twice")
        return content

    try:
        content = json.loads(text, object_pairs_hook=unique)
        arrays = [(key, np.asarray(v)) for key, v in content.items() if v is not None]
    except (ValueError, RecursionError) as error:
        raise InputError(f"{name} is not JSON with a list for each column: {error}.") from error
    return _from_arrays(arrays, name, most_rows)


def _from_arrays(named: Iterable[tuple[str, Any]], name: str, most_rows: int) -> Table:
    """Lists become columns, and a single number fills one. Other single values are remarks."""
    arrays = [(key, a) for key, a in named if a.ndim or a.dtype.kind in "iuf"]
    for key, array in arrays:
        if array.ndim > 1 or array.dtype.kind not in "iuf":
            raise InputError(
                f"{name}: '{shown(key or 'the array')}' must be a list of real numbers."
            )
    lengths = sorted({array.size for _, array in arrays if array.ndim})
    if len(lengths) != 1 or not lengths[0]:
        raise InputError(f"{name} must hold lists of numbers of one length, got lengths {lengths}.")
    check_rows(lengths[0], most_rows, name)
    return Table(
        name,
        {k: Heading.of(key) for k, (key, _) in enumerate(arrays)},
        {k: np.broadcast_to(array, lengths) for k, (_, array) in enumerate(arrays)},
        [k for k, (_, array) in enumerate(arrays) if array.ndim],
        range(1, lengths[0] + 1),
    )
