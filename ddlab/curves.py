"""Plane curves: arc length becomes time, and curvature becomes drive."""

from ddlab.geometry.curve import Curve
from ddlab.geometry.families import bernoulli, deformed_gerono, gerono, zero_area
from ddlab.geometry.own_curves import from_function, from_points

__all__ = [
    "Curve",
    "bernoulli",
    "deformed_gerono",
    "from_function",
    "from_points",
    "gerono",
    "zero_area",
]
