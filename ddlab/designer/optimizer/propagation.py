"""Many pulses of constant steps on many qubits at once, with exact derivatives.

Unlike geometry.rotations, the pairs here are in the laboratory's frame: the detuning is along z.
Arrays are (starts, members, steps), after the components of a pair or a vector.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ddlab._value import ComplexArray, DriveArray, FloatArray
from ddlab.geometry.rotations import multiply, running_product


class Propagation:
    """Step k is exp(-i (Re drive σx + Im drive σy + precession σz) / 2), in radians."""

    def __init__(self, drive: DriveArray, precession: FloatArray) -> None:
        self._drive, self._precession = drive, precession
        self._turn = np.sqrt(drive.real**2 + drive.imag**2 + precession**2 + 1e-200)
        self._cos = np.cos(self._turn / 4)
        self._sinc = np.sin(self._turn / 4) / self._turn
        whole = self._pair(2 * self._cos**2 - 1, 2 * self._cos * self._sinc)
        self.after = running_product(whole)

    def noise_directions(self, members: slice) -> FloatArray:
        """Where z has come from at the start and after each step."""
        directions = _from_z(self.after[:, :, members])
        first = np.zeros((*directions.shape[:-1], 1))
        first[2] = 1
        return np.concatenate([first, directions], axis=-1)

    def generators(self, precession_change: FloatArray | None) -> tuple[DriveArray, FloatArray]:
        """The small rotations, as if made before the pulse, that changes of each step amount to.

        The first is for the drive: its real part for x and its imaginary part for y. The second is
        for stretching the step by a share, during which its precession also changes as given.
        """
        half = self._pair(self._cos, self._sinc)
        half[..., 1:] = multiply(half[..., 1:], self.after[..., :-1])
        a, b = half[0].conj(), half[1]
        a2, b2 = a * a, b * b
        across, along = np.array([a2 - b2, 1j * (a2 + b2), 2 * a * b]), _from_z(half)
        own = (self._drive.conj() * across).real + self._precession * along
        # Across the step's own axis, a change is averaged over the turn.
        kept = 4 * self._cos * self._sinc
        lost = (1 - kept) / np.maximum(self._turn**2, 1e-12)
        if not np.iscomplexobj(self._drive):
            across = across.real
        by_drive = kept * across + (lost * self._drive) * own
        if precession_change is None:
            return by_drive, own
        own_share = 1 + precession_change * lost * self._precession
        return by_drive, own_share * own + (precession_change * kept) * along

    def _pair(self, cos: FloatArray, scale: FloatArray) -> ComplexArray:
        pair = np.empty((2, *cos.shape), complex)
        pair[0].real, pair[0].imag = cos, -scale * self._precession
        pair[1].real, pair[1].imag = scale * self._drive.imag, -scale * self._drive.real
        return pair


def _from_z(pair: ComplexArray) -> FloatArray:
    a, b = pair
    across = -2 * a * b
    return np.array([across.real, across.imag, 1 - 2 * (b.real**2 + b.imag**2)])


def cross(u: NDArray[Any], v: NDArray[Any]) -> NDArray[Any]:
    """Of vectors on the first axis; NumPy's own is several times slower on small arrays."""
    first = u[1] * v[2] - u[2] * v[1]
    result = np.empty((3, *first.shape), first.dtype)
    result[0] = first
    np.subtract(u[2] * v[0], u[0] * v[2], out=result[1])
    np.subtract(u[0] * v[1], u[1] * v[0], out=result[2])
    return result
