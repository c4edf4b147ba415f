"""Noise models. Detunings are in hertz, spectra are one-sided, and models add with `+`."""

from ddlab.fidelity.noise import Decoherence, GainError, Noise, Quasistatic, Sum, White
from ddlab.fidelity.spectra import OneOverF, Spectrum, Telegraph

__all__ = [
    "Decoherence",
    "GainError",
    "Noise",
    "OneOverF",
    "Quasistatic",
    "Spectrum",
    "Sum",
    "Telegraph",
    "White",
]
