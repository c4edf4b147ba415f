"""A z rotation that takes no time."""

from dataclasses import dataclass

import numpy as np

from ddlab import _checks
from ddlab._value import ComplexArray, Radians, Value


@dataclass(frozen=True, eq=False)
class FrameChange(Value):
    """The rotation exp(-i angle σz / 2), made by turning every later pulse's axis by -angle.

    `angle` is in radians. This virtual z rotation takes no time.
    """

    angle: Radians

    def __post_init__(self) -> None:
        self._set(angle=_checks.angle("angle", self.angle))

    @property
    def unitary(self) -> ComplexArray:
        """The intended gate, as a 2×2 matrix."""
        return np.diag(np.exp(np.array([-0.5j, 0.5j]) * self.angle))
