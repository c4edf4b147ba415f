"""Many small objects as the rows of one JSON dataset, since an HDF5 group for each is slow."""

import json
import math
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from ddlab.store.hdf5.tree import Dataset, Tree

KIND = "ddlab_kind"
OBJECT_TABLE = "object_table"

Describe: TypeAlias = Callable[[Any], tuple[str, dict[str, Any]]]


class ObjectTable:
    """`value` and all that it holds. Equal objects share a row, and the last row is `value`.

    Args:
        describe: Gives an object's kind and its fields.
    """

    def __init__(self, value: object, describe: Describe) -> None:
        self._describe = describe
        self._rows: dict[str, str] = {}  # the text of each row, and the text that refers to it
        self._by_identity: dict[int, str] = {}
        self._arrays: dict[tuple[str, tuple[int, ...], bytes], str] = {}
        self._flat: dict[np.dtype[Any], list[NDArray[Any]]] = {}
        self._sizes: dict[np.dtype[Any], int] = {}
        self._text(value)

    def __len__(self) -> int:
        return len(self._rows)

    def tree(self) -> Tree:
        text = "[" + ",\n".join(self._rows) + "]"
        arrays = {
            f"arrays_{number}": Dataset(np.concatenate(parts, dtype=dtype))
            for number, (dtype, parts) in enumerate(self._flat.items())
        }
        return {KIND: OBJECT_TABLE, "rows": Dataset(np.frombuffer(text.encode(), "u1")), **arrays}

    def _text(self, value: Any) -> str:
        kind = type(value)
        if kind is int or (kind is float and math.isfinite(value)):
            return repr(value)
        if known := self._by_identity.get(id(value)):
            return known
        if kind is tuple:
            text = f'{{"{KIND}":"list","items":[{",".join(map(self._text, value))}]}}'
            reference = self._row(text)
        elif value is None or kind in (bool, float, str):
            reference = json.dumps(value)
        elif isinstance(value, np.generic):
            return json.dumps(value.item())
        elif isinstance(value, np.ndarray) and value.dtype.kind in "biufc":
            reference = self._array(value)
        else:
            name, fields = self._describe(value)
            members = "".join([f',"{key}":{self._text(each)}' for key, each in fields.items()])
            reference = self._row(f'{{"{KIND}":"{name}"{members}}}')
        self._by_identity[id(value)] = reference
        return reference

    def _row(self, text: str) -> str:
        if text not in self._rows:
            self._rows[text] = f"[{len(self._rows)}]"
        return self._rows[text]

    def _array(self, array: NDArray[Any]) -> str:
        key = array.dtype.str, array.shape, array.tobytes()
        if key not in self._arrays:
            self._flat.setdefault(array.dtype, []).append(array.ravel())
            start = self._sizes.get(array.dtype, 0)
            self._sizes[array.dtype] = start + array.size
            dataset = f"arrays_{list(self._flat).index(array.dtype)}"
            row = {KIND: "array", "dataset": dataset, "start": start, "shape": array.shape}
            self._arrays[key] = self._row(json.dumps(row, separators=(",", ":")))
        return self._arrays[key]


def from_table(members: dict[str, Any], build: Callable[[str, dict[str, Any]], Any]) -> Any:
    """The value of an `ObjectTable`, given its datasets."""
    built: list[Any] = []

    def resolved(member: Any) -> Any:
        return built[member[0]] if isinstance(member, list) else member

    for row in json.loads(members["rows"].tobytes()):
        kind = row.pop(KIND)
        if kind == "list":
            built.append(tuple(map(resolved, row["items"])))
        elif kind == "array":
            flat = members[row["dataset"]][row["start"] :]
            built.append(flat[: math.prod(row["shape"])].reshape(row["shape"]))
        else:
            built.append(build(kind, {name: resolved(each) for name, each in row.items()}))
    return built[-1]
