"""Models of the line between the AWG and the qubit. Rise times are 10–90 %."""

from ddlab.hardware.line_fit import LineFit
from ddlab.hardware.lines import (
    Attenuation,
    Bessel,
    Chain,
    Delay,
    Droop,
    Gaussian,
    HighPass,
    Ideal,
    Line,
    Overshoot,
    SinglePole,
    Tabulated,
)

__all__ = [
    "Attenuation",
    "Bessel",
    "Chain",
    "Delay",
    "Droop",
    "Gaussian",
    "HighPass",
    "Ideal",
    "Line",
    "LineFit",
    "Overshoot",
    "SinglePole",
    "Tabulated",
]
