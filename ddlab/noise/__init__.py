"""Noise models. Detunings are in hertz, spectra are one-sided, and models add with `+`.

It holds the models and their spectra, and imports no other layer.
"""

from ddlab.noise.models import Decoherence, GainError, Noise, Quasistatic, Sum, White
from ddlab.noise.resonances import Detunings, Spectator
from ddlab.noise.spectra import OneOverF, Spectrum, Telegraph

__all__ = [
    "Decoherence",
    "Detunings",
    "GainError",
    "Noise",
    "OneOverF",
    "Quasistatic",
    "Spectator",
    "Spectrum",
    "Sum",
    "Telegraph",
    "White",
]
