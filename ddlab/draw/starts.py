"""Curves to start from, laid out on the board."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from ddlab.errors import InputError
from ddlab.geometry.by_angle import by_angle
from ddlab.geometry.curve import Curve
from ddlab.geometry.families import bernoulli, deformed_gerono, gerono
from ddlab.store.record import Record

_WIDTH, _HEIGHT = 2.1, 1.6

FAMILIES: dict[str, Callable[[], Curve]] = {
    "Bernoulli lemniscate: identity, order 2": partial(bernoulli, 1),
    "Gerono lemniscate: identity, order 2": partial(gerono, 1),
    "Bernoulli lobe: pi/2, order 1": partial(by_angle, "bernoulli", math.pi / 2),
    "Gerono lobe: pi/2, order 1": partial(by_angle, "gerono", math.pi / 2),
    "Zero area: pi/2, order 2": partial(by_angle, "zero_area", math.pi / 2),
    "Zero area: pi, order 2": partial(by_angle, "zero_area", math.pi),
    "Deformed Gerono: identity, order 3": partial(deformed_gerono, 4),
}


def curve_of(record: Record) -> Curve:
    """The curve of a record's design."""
    pulse = record.pulse
    if pulse is None or np.iscomplexobj(pulse.turns) or pulse.peak_rabi == math.inf:
        raise InputError(
            f"Record {record.name!a} has no smooth plane curve: it is a sequence, or has a "
            "quadrature or instantaneous rotations. Start from another one."
        )
    return pulse.curve


def on_board(curve: Curve) -> Curve:
    """The same shape, lying on its side in the middle of the board."""
    x, y = curve.points(257)
    z = x - x[0] + 1j * (y - y[0])
    tilt = float(np.angle(np.sum((z - z.mean()) ** 2))) / 2
    z = z * np.exp(-1j * tilt)
    scale = 1 / max(np.ptp(z.real) / _WIDTH, np.ptp(z.imag) / _HEIGHT)
    return replace(
        curve,
        length=float(curve.length * scale),
        heading=curve.heading - tilt,
        start_x=float(-scale * (z.real.min() + z.real.max()) / 2),
        start_y=float(-scale * (z.imag.min() + z.imag.max()) / 2),
    )
