"""How a curve or a pulse was made, kept for the archive."""

from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from ddlab._value import FloatArray, Value, read_only

Setting: TypeAlias = "bool | int | float | str | FloatArray | Recipe"


@dataclass(frozen=True, eq=False, repr=False)
class Recipe(Value):
    """The name of a family or a request, and its parameters: `recipe["alpha"]`."""

    kind: str
    parameters: tuple[tuple[str, Setting], ...] = ()

    def __post_init__(self) -> None:
        self._set(parameters=tuple((name, read_only(value)) for name, value in self.parameters))

    @classmethod
    def of(cls, kind: str, /, **parameters: "Setting | None") -> "Recipe":
        """A recipe from keywords; those that are None are left out."""
        return cls(kind, tuple((key, v) for key, v in parameters.items() if v is not None))

    def __getitem__(self, name: str) -> Setting:
        return dict(self.parameters)[name]

    def __repr__(self) -> str:
        listed = ", ".join(f"{name}={brief(value)}" for name, value in self.parameters)
        return f"{self.kind}({listed})"


def brief(value: Setting) -> str:
    if isinstance(value, np.ndarray):
        return f"<{value.size} values>"
    if (
        isinstance(value, Recipe)
        and sum(isinstance(v, np.ndarray) for _, v in value.parameters) > 2
    ):
        return f"{value.kind}(...)"  # a table, of which a line of text can say nothing
    return f"{value:.6g}" if isinstance(value, float) else repr(value)
