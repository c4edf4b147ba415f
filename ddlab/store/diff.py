"""Where two records differ."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from ddlab._value import Value
from ddlab.sequences.containers import Sweep
from ddlab.store.kinds import stored_fields
from ddlab.store.record import Record


class Difference(NamedTuple):
    """Numbers, text and None stand as they are; anything larger is described in words."""

    field: str
    first: Any
    second: Any
    units: str = ""


def differences(first: Record, second: Record) -> list[Difference]:
    """Leaves out ids and times, and what follows from the rest: the program, the delivered shape
    and the report's early stages.
    """
    found: list[Difference] = []
    for name in ("name", "notes", "ddlab_version"):
        found += _compare(name, getattr(first, name), getattr(second, name))
    found += _compare("tags", ", ".join(first.tags), ", ".join(second.tags))
    found += _compare("angle", first.angle, second.angle, "rad")
    found += _compare("order", first.order, second.order)
    found += _compare(first.kind, first.item, second.item)
    found += _compare("predictions", first.predictions, second.predictions)
    return found


def _compare(path: str, a: Any, b: Any, units: str = "") -> Iterator[Difference]:
    if isinstance(a, Sweep) and isinstance(b, Sweep):
        yield from _compare_sweeps(path, a, b)
    elif isinstance(a, Value) and type(a) is type(b):
        for name, unit in stored_fields(type(a)).items():
            if not (path.endswith(".delivered") and name in ("widths", "turns")):
                yield from _compare(f"{path}.{name}", getattr(a, name), getattr(b, name), unit)
    elif isinstance(a, tuple) and isinstance(b, tuple):
        left, right = _members(path, a), _members(path, b)
        done = set()
        for key in left | right:
            pair = left.get(key), right.get(key)
            # A sequence may hold the same two gates a thousand times.
            if not isinstance(pair[0], Value) or (id(pair[0]), id(pair[1])) not in done:
                done.add((id(pair[0]), id(pair[1])))
                yield from _compare(key, *pair, units)
    elif isinstance(a, np.ndarray) and isinstance(b, np.ndarray) and a.shape == b.shape:
        if count := np.count_nonzero(a != b):
            most = f"{np.abs(a.astype(complex) - b).max():.3g} {units}".rstrip()
            yield Difference(path, _described(a), f"{count:,} differ, by up to {most}")
    elif isinstance(a, np.ndarray) or isinstance(b, np.ndarray) or a != b:
        yield Difference(path, _described(a), _described(b), units)


def _compare_sweeps(path: str, a: Sweep, b: Sweep) -> Iterator[Difference]:
    """One change to a shot shows in every point, so only the first such point is spelled out."""
    yield from _compare(f"{path}.name", a.name, b.name)
    yield from _compare(f"{path}.unit", a.unit, b.unit)
    yield from _compare(f"{path}.values", a.values, b.values, a.unit)
    pairs = enumerate(zip(a.points, b.points, strict=False))
    if changed := [number for number, (one, other) in pairs if one != other]:
        first = changed[0]
        yield from _compare(f"{path}.points[{first}]", a.points[first], b.points[first])
        if more := len(changed) - 1:
            yield Difference(f"{path}.points", f"{len(a.points):,} points", f"{more:,} more differ")


def _members(path: str, items: tuple[Any, ...]) -> dict[str, Any]:
    if path.endswith(".parameters"):
        return {f"{path.removesuffix('.parameters')}.{name}": value for name, value in items}
    if path.endswith(".report.stages"):
        return {f"{path}[-1]": items[-1]}
    return {f"{path}[{number}]": item for number, item in enumerate(items)}


def _described(value: object) -> object:
    if isinstance(value, np.ndarray):
        return f"{'x'.join(map(str, value.shape))} values"
    return repr(value) if isinstance(value, Value | tuple) else value
