"""The member of a curve family that makes a given gate."""

import math
from dataclasses import replace

from ddlab import _checks
from ddlab._units import format_angle
from ddlab.errors import InputError
from ddlab.geometry.curve import Curve
from ddlab.geometry.families import bernoulli, gerono, zero_area
from ddlab.geometry.recipe import Recipe

# Towards the ends of its range a family flattens into a line, and its peak grows without bound.
MARGIN = 0.01 * math.pi
_SAME_ANGLE = 1e-9
_LEMNISCATES = {"bernoulli": bernoulli, "gerono": gerono}


def by_angle(family: str, angle: float) -> Curve:
    """The curve of `family` that turns by `angle` rad, modulo 2π; mirrored where it must be.

    "bernoulli" and "gerono" give one lobe, of first order, and for the identity the whole
    lemniscate; they cannot make π. "zero_area" gives a second-order curve whose pulse starts and
    ends at zero; it cannot make the identity. `curve.angle` is the turn that it really makes.
    """
    family = _checks.choice("family", family, [*_LEMNISCATES, "zero_area"])
    wrapped = math.remainder(_checks.angle("angle", angle), 2 * math.pi)
    size = abs(wrapped)
    in_range = MARGIN - _SAME_ANGLE <= size <= math.pi - MARGIN + _SAME_ANGLE
    if family == "zero_area":
        if math.pi - size < _SAME_ANGLE:
            a = math.copysign(2 / 3, -angle)  # the gentlest of the published 3π curves
            return zero_area(a, -a)
        if in_range:
            a = 2 * math.pi / 5 / math.tan(wrapped / 2)  # a negative a mirrors the curve
            return zero_area(a, -6 * a)
    elif size < _SAME_ANGLE:
        return _LEMNISCATES[family](1.0)
    elif in_range:
        lobe = _LEMNISCATES[family](1 / math.tan(size / 2), half=True)  # turns by 2π - size
        return lobe if wrapped < 0 else _mirrored(lobe)
    raise InputError(
        f"No {family} curve turns by angle={format_angle(angle)}. Modulo 2 pi, the family reaches "
        f"{format_angle(MARGIN)} to {format_angle(math.pi - MARGIN)} of either sign, and exactly "
        f"{'pi' if family == 'zero_area' else '0'}. ddlab.design reaches every angle."
    )


def _mirrored(curve: Curve) -> Curve:
    recipe = Recipe.of("mirrored", of=curve.recipe)
    return replace(curve, turns=-curve.turns, heading=math.pi - curve.heading, recipe=recipe)
