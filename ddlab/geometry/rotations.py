"""Rotations of a qubit as pairs (a, b) that stand for the matrix [[a, -b*], [b, a*]].

The frame is the paper's: the drive is along z and the noise along x. A Hadamard gate on both
sides turns that into the laboratory frame, so a quadrature drive is along -y here.
"""

import math
from itertools import count
from typing import TypeAlias

import numpy as np

from ddlab._value import ComplexArray, DriveArray, FloatArray
from ddlab.geometry.panels import Grid, gauss_rule

# Arrays of pairs have the pair on their first axis.
IDENTITY = np.array([1, 0], complex)
# An angle about the drive's own axis, or a pair for a rotation about any other.
Goal: TypeAlias = float | ComplexArray


def pair_of(goal: Goal) -> ComplexArray:
    return goal if isinstance(goal, np.ndarray) else np.array([np.exp(0.5j * goal).conjugate(), 0])


def multiply(left: ComplexArray, right: ComplexArray) -> ComplexArray:
    (a, b), (c, d) = left, right
    return np.array([a * c - b.conj() * d, b * c + a.conj() * d])


def adjoint(pair: ComplexArray) -> ComplexArray:
    return np.array([pair[0].conj(), -pair[1]])


def running_product(steps: ComplexArray) -> ComplexArray:
    """Entry k is steps[k] ... steps[0], along the last axis, in linear time."""
    length = steps.shape[-1]
    if length == 1:
        return steps
    products = steps.copy()
    products[..., 1::2] = running_product(multiply(steps[..., 1::2], steps[..., : length - 1 : 2]))
    products[..., 2::2] = multiply(steps[..., 2::2], products[..., 1 : length - 1 : 2])
    return products


def noiseless(grid: Grid) -> tuple[ComplexArray, ComplexArray]:
    """The propagator without noise at each node, (2, panels, nodes), and at the end, (2,)."""
    rule = grid.rule
    if not np.iscomplexobj(grid.drive):
        a = np.exp(-0.5j * grid.phase())
        angle = np.sum(grid.drive @ rule.weights)
        return np.array([a, np.zeros_like(a)]), np.array([np.exp(-0.5j * angle), 0])
    return propagated(generator_of(grid.drive), np.abs(grid.drive).max() / 2)


def generator_of(drive: DriveArray) -> ComplexArray:
    """-iH for a drive, as a pair."""
    return np.array([-0.5j * drive.real, -0.5 * drive.imag])


def propagated(generator: ComplexArray, size: float) -> tuple[ComplexArray, ComplexArray]:
    """The propagator of a (2, panels, nodes) `generator` that is nowhere larger than `size`."""
    rule = gauss_rule(generator.shape[-1])
    # The series of each panel's own propagator; panels turn little, so it is short.
    term = generator
    rate = generator.copy()
    for _ in range(next(n for n in count(1) if size ** (n + 2) / math.factorial(n + 2) < 1e-17)):
        term = multiply(generator, term @ rule.to_integral)
        rate += term
    ends = running_product(IDENTITY[:, None] + rate @ rule.weights)
    starts = np.concatenate([IDENTITY[:, None], ends[:, :-1]], axis=1)
    within = IDENTITY[:, None, None] + rate @ rule.to_integral
    return multiply(within, starts[:, :, None]), ends[:, -1]


def toggled_noise(propagator: ComplexArray) -> ComplexArray:
    """U† (-iσx) U: the direction of the noise as the driven qubit sees it."""
    a, b = propagator
    return np.array([-2j * (a * b.conj()).real, -1j * (a * a - b * b)])


def vector_of(pair: ComplexArray) -> FloatArray:
    """The three parts of a pair that vanish for the identity."""
    return np.array([pair[0].imag, pair[1].real, pair[1].imag])
