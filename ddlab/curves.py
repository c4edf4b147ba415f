"""Plane curves: arc length becomes time, and curvature becomes drive."""

from ddlab.geometry.by_angle import by_angle
from ddlab.geometry.curve import Curve
from ddlab.geometry.families import bernoulli, deformed_gerono, gerono, zero_area
from ddlab.geometry.own_curves import from_function, from_points
from ddlab.geometry.polar_integrals import p_integral, q_integral

__all__ = [
    "Curve",
    "bernoulli",
    "by_angle",
    "deformed_gerono",
    "from_function",
    "from_points",
    "gerono",
    "p_integral",
    "q_integral",
    "zero_area",
]
