"""Nested dicts as HDF5 groups: scalars are attributes, arrays are datasets.

This uses h5py's low-level interface, which is several times faster for many small objects. Text
has a fixed length, because HDF5 keeps no checksum over the heap that holds variable-length text.
"""

import hashlib
import struct
from functools import cache
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from h5py import h5a, h5d, h5g, h5o, h5p, h5s, h5t
from numpy.typing import NDArray


class Dataset(NamedTuple):
    values: NDArray[Any]
    units: str = ""


# Values are None, bool, int, float, str, Dataset or Tree. One Tree may hang in several places.
Tree: TypeAlias = dict[str, Any]

_SCALAR, _NULL = h5s.create(h5s.SCALAR), h5s.create(h5s.NULL)
_NUMBERS: dict[type, np.dtype[Any]] = {
    bool: np.dtype("?"),
    int: np.dtype("<i8"),
    float: np.dtype("<f8"),
}


def digest(tree: Tree, known: dict[int, bytes] | None = None) -> bytes:
    """The SHA-256 that docs/reference/library-format.md defines. `known` caches it by `id`."""
    known = {} if known is None else known
    if id(tree) not in known:
        parts = []
        for name, value in sorted(tree.items()):
            if isinstance(value, dict):
                tag, data = b"group", digest(value, known)
            elif isinstance(value, Dataset):
                array, units = value
                tag = f"dataset {array.dtype.str} {list(array.shape)} {units}".encode()
                data = hashlib.sha256(array.ravel().view(np.uint8).data).digest()
            elif isinstance(value, str):
                tag, data = b"text", value.encode()
            elif isinstance(value, float):
                tag, data = b"float", struct.pack("<d", value)
            else:
                tag, data = b"word", str(value).encode()
            parts += [name.encode(), b"\0", tag, b"\0", data, b"\0"]
        known[id(tree)] = hashlib.sha256(b"".join(parts)).digest()
    return known[id(tree)]


def write(group: Any, tree: Tree, written: dict[int, Any] | None = None) -> None:
    """Fill a GroupID. A subtree that occurs again becomes a hard link to its first place."""
    written = {} if written is None else written
    for name, value in tree.items():
        key = name.encode()
        if isinstance(value, Dataset):
            array = np.asarray(value.values, order="C")
            kind, space = _stored_type(array.dtype), h5s.create_simple(array.shape)
            dataset = h5d.create(group, key, kind, space, dcpl=_untimed(h5p.DATASET_CREATE))
            dataset.write(h5s.ALL, h5s.ALL, array, mtype=kind)
            if value.units:
                _write_attribute(dataset, b"units", value.units)
        elif not isinstance(value, dict):
            _write_attribute(group, key, value)
        elif id(value) in written:
            h5o.link(written[id(value)], group, key)
        else:
            written[id(value)] = h5g.create(group, key, gcpl=_untimed(h5p.GROUP_CREATE))
            write(written[id(value)], value, written)


def read(group: Any, seen: dict[Any, Tree] | None = None) -> Tree:
    """All of a GroupID. What is linked from several places is read once."""
    seen = {} if seen is None else seen
    tree = read_attributes(group)
    for key in members(group):
        member = h5o.open(group, key.encode())
        if isinstance(member, h5d.DatasetID):
            array = np.empty(member.shape, member.dtype)
            member.read(h5s.ALL, h5s.ALL, array, mtype=_stored_type(array.dtype))
            array.flags.writeable = False
            tree[key] = Dataset(array, read_attributes(member).get("units", ""))
        else:
            address = h5o.get_info(member).addr
            if address not in seen:
                seen[address] = read(member, seen)
            tree[key] = seen[address]
    return tree


def members(group: Any) -> list[str]:
    """The names of the groups and datasets in a GroupID."""
    names: list[bytes] = []
    group.links.iterate(names.append)
    return [name.decode() for name in names]


def read_attributes(owner: Any) -> Tree:
    names: list[bytes] = []
    h5a.iterate(owner, names.append)
    return {name.decode(): _read_attribute(h5a.open(owner, name)) for name in names}


def _read_attribute(attribute: Any) -> object:
    if attribute.get_space().get_simple_extent_type() == h5s.NULL:
        return None
    kind = attribute.get_type()
    if isinstance(kind, h5t.TypeStringID) and not kind.is_variable_str():
        text = np.empty((), f"S{kind.get_size()}")
        attribute.read(text, mtype=kind)
        return text.item().decode()
    value = np.empty(attribute.shape, kind.dtype)
    attribute.read(value, mtype=_memory_type(value.dtype))
    return value.item()


def _write_attribute(owner: Any, key: bytes, value: object) -> None:
    if value is None:
        h5a.create(owner, key, h5t.IEEE_F64LE, _NULL)
        return
    if isinstance(value, str):
        array = np.array(value.encode())
        kind = _text_type(array.itemsize)
    else:
        array = np.array(value, _NUMBERS[type(value)])
        kind = _stored_type(array.dtype)
    h5a.create(owner, key, kind, _SCALAR).write(array, mtype=kind)


@cache
def _stored_type(dtype: np.dtype[Any]) -> Any:
    return h5t.py_create(dtype, logical=True)


@cache
def _memory_type(dtype: np.dtype[Any]) -> Any:
    return h5t.py_create(dtype)


@cache
def _text_type(size: int) -> Any:
    kind = h5t.C_S1.copy()
    kind.set_size(size)
    kind.set_cset(h5t.CSET_UTF8)
    kind.set_strpad(h5t.STR_NULLPAD)
    return kind


@cache
def _untimed(kind: Any) -> Any:
    properties = h5p.create(kind)
    properties.set_obj_track_times(False)
    return properties
