"""The base of ddlab's immutable objects, and the unit-carrying types of their fields."""

import dataclasses
import typing
from functools import cached_property
from typing import Annotated, Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

FloatArray: TypeAlias = NDArray[np.float64]
ComplexArray: TypeAlias = NDArray[np.complex128]
IntArray: TypeAlias = NDArray[np.integer[Any]]
# Real for a drive about one axis, complex where there is a quadrature.
DriveArray: TypeAlias = NDArray[Any]

# The library and the station-file reader take a field's unit from its annotation.
Seconds: TypeAlias = Annotated[float, "s"]
Hertz: TypeAlias = Annotated[float, "Hz"]
Volts: TypeAlias = Annotated[float, "V"]
Radians: TypeAlias = Annotated[float, "rad"]


class Value:
    """Base of frozen dataclasses (declare `eq=False`): read-only arrays, equality by content."""

    def _set(self, **fields: object) -> None:
        """Replace fields by their checked form, from `__post_init__`."""
        for name, value in fields.items():
            object.__setattr__(self, name, read_only(value))

    @cached_property
    def _content(self) -> tuple[object, ...]:
        fields = dataclasses.fields(self)  # type: ignore[arg-type]
        return tuple(_hashable(getattr(self, field.name)) for field in fields if field.compare)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Value) or type(self) is not type(other):
            return NotImplemented
        return self is other or self._content == other._content

    @cached_property
    def _hash(self) -> int:
        return hash((type(self), self._content))

    def __hash__(self) -> int:
        return self._hash

    def __getstate__(self) -> dict[str, object]:
        fields = dataclasses.fields(self)  # type: ignore[arg-type]
        return {field.name: getattr(self, field.name) for field in fields}

    def __setstate__(self, state: dict[str, object]) -> None:
        self._set(**state)


def read_only(value: Any) -> Any:
    """An array as a copy that nobody can change; anything else as it is."""
    if not isinstance(value, np.ndarray) or (value.base is None and not value.flags.writeable):
        return value
    frozen = value.copy()
    frozen.flags.writeable = False
    return frozen


def unit_of(hint: object) -> str:
    """The unit in a type annotation, such as `Seconds | None`; empty if it has none."""
    if typing.get_origin(hint) is Annotated:
        return str(typing.get_args(hint)[1])
    return next(filter(None, map(unit_of, typing.get_args(hint))), "")


def _hashable(value: object) -> object:
    if isinstance(value, np.ndarray):
        return value.shape, value.dtype.str, value.tobytes()
    if isinstance(value, tuple):
        return tuple(_hashable(item) for item in value)
    return value
