"""Rotation pairs (see geometry.rotations) as vectors and as maps of the Bloch sphere.

A pair is w - i(xσx + yσy + zσz). Vectors have x, y, z on their first axis, and maps are 4×4
matrices on their last two, acting on (x, y, z, 1).
"""

import numpy as np

from ddlab._value import ComplexArray, FloatArray
from ddlab.geometry.rotations import multiply
from ddlab.noise.sources import Damping


def vector(pair: ComplexArray) -> FloatArray:
    return np.array([-pair[1].imag, pair[1].real, -pair[0].imag])


def exponential(half_turn: FloatArray) -> ComplexArray:
    """exp(-i v·σ) for vectors v."""
    x, y, z = half_turn
    size = np.sqrt(x * x + y * y + z * z + 1e-300)
    scale = np.sin(size) / size
    pair = np.empty((2, *size.shape), complex)
    pair.real[0], pair.imag[0] = np.cos(size), -scale * z
    pair.real[1], pair.imag[1] = scale * y, -scale * x
    return pair


def axis_turn(axis: float | FloatArray) -> ComplexArray:
    """The rotation about the noise axis that takes a drive along 0 to one along `axis`."""
    return np.array([np.cos(axis / 2), -1j * np.sin(axis / 2)])


def product(steps: ComplexArray) -> ComplexArray:
    """steps[:, -1] ... steps[:, 0]."""
    while (count := steps.shape[1]) > 1:
        joined = multiply(steps[:, 1::2], steps[:, : count - 1 : 2])
        if count % 2:
            joined[:, -1] = multiply(steps[:, -1], joined[:, -1])
        steps = joined
    return steps[:, 0]


def map_product(steps: FloatArray) -> FloatArray:
    """steps[-1] ... steps[0]."""
    while (count := len(steps)) > 1:
        joined = steps[1::2] @ steps[: count - 1 : 2]
        if count % 2:
            joined[-1] = steps[-1] @ joined[-1]
        steps = joined
    return np.asarray(steps[0])


def bloch_map(pair: ComplexArray) -> FloatArray:
    w, (x, y, z) = pair[0].real, vector(pair)
    two = 2 / (w * w + x * x + y * y + z * z)
    rows = np.zeros((4, 4, *w.shape))
    rows[0, :3] = 1 - two * (y * y + z * z), two * (x * y - w * z), two * (x * z + w * y)
    rows[1, :3] = two * (x * y + w * z), 1 - two * (x * x + z * z), two * (y * z - w * x)
    rows[2, :3] = two * (x * z - w * y), two * (y * z + w * x), 1 - two * (x * x + y * y)
    rows[3, 3] = 1
    return np.ascontiguousarray(np.moveaxis(rows, (0, 1), (-2, -1)))


def rotation(pair: ComplexArray) -> FloatArray:
    return bloch_map(pair)[..., :3, :3]


def half_decay(damping: Damping, first: FloatArray, second: FloatArray) -> FloatArray:
    """The map of half of each step's decay, from ∫n dt and ∫n nᵀ dt of its noise direction n."""
    times, axes = np.linalg.eigh(second)
    total = times.sum(axis=1, keepdims=True)
    exponents = np.maximum((damping.across * (total - times) + damping.along * times) / 2, 1e-300)
    maps = np.zeros((len(second), 4, 4))
    maps[:, :3, :3] = np.einsum("sik,sk,sjk->sij", axes, np.exp(-exponents), axes)
    kept = -np.expm1(-exponents) / exponents
    maps[:, :3, 3] = damping.along / 2 * np.einsum("sik,sk,sjk,sj->si", axes, kept, axes, first)
    maps[:, 3, 3] = 1
    return maps


def damped_product(steps: ComplexArray, halves: FloatArray) -> FloatArray:
    """The map of (2, steps, n) rotations, each between the two halves of its step's decay."""
    return map_product(halves[:, None] @ bloch_map(steps) @ halves[:, None])


def infidelity(error: ComplexArray) -> FloatArray:
    """Of an error rotation, without a subtraction from one."""
    missed = np.sum(vector(error) ** 2, axis=0)
    return np.asarray(2 / 3 * missed / (missed + error[0].real ** 2))


def map_infidelity(error: FloatArray) -> FloatArray:
    return np.asarray((3 - np.trace(error[..., :3, :3], axis1=-2, axis2=-1)) / 6)
