"""Sharp lines beside the qubit's own: discrete detunings, and a neighbour on the same drive."""

import math
from dataclasses import dataclass, replace
from typing import Annotated

import numpy as np
from numpy.typing import ArrayLike

from ddlab import _checks
from ddlab._units import format_quantity
from ddlab._value import FloatArray, Hertz
from ddlab.errors import InputError
from ddlab.noise.models import Noise, strength

MAX_VALUES = 4096
MAX_STRENGTH = 100.0
_LISTED = 6


@dataclass(frozen=True, eq=False, repr=False, init=False)
class Detunings(Noise):
    """Each shot has one of these detunings, such as the lines of a hyperfine triplet.

    Add a `Quasistatic` to give the lines a width. Two `Detunings` add as two independent nuclei do.

    Attributes:
        values: In Hz.
        weights: How often each occurs; equally often by default. They are scaled to a sum of 1.

    Examples:
        >>> Detunings([-2.16e6, 0, 2.16e6])
        Detunings([-2.16 MHz, 0 Hz, 2.16 MHz])
    """

    values: Annotated[FloatArray, "Hz"]
    weights: FloatArray

    def __init__(
        self, values: Annotated[ArrayLike, "Hz"], weights: ArrayLike | None = None
    ) -> None:
        hertz = _checks.vector("values", values, longest=MAX_VALUES)
        strength("values", np.abs(hertz).max())
        shares = np.ones(hertz.size)
        if weights is not None:
            shares = _checks.vector("weights", weights, longest=MAX_VALUES)
        if shares.size != hertz.size:
            raise InputError(f"values has {hertz.size} detunings but weights has {shares.size}.")
        if shares.min() < 0 or not shares.any():
            raise InputError(
                "weights are how often each detuning occurs: none may be negative, and one must "
                f"be above zero. Got {_checks.brief(weights)}."
            )
        if shares.max() > 1 or abs(shares.sum() - 1) > 1e-12:  # stored weights come back unchanged
            shares = shares / shares.max()
            shares /= shares.sum()
        self._set(values=hertz, weights=shares)

    @property
    def rms(self) -> float:
        return math.sqrt(self.weights @ (self.values - self.weights @ self.values) ** 2)

    def _scaled(self, factor: float) -> "Detunings":
        return Detunings(factor * self.values, self.weights)

    def __repr__(self) -> str:
        if self.values.size > _LISTED:
            low, high = (format_quantity(f(self.values), "Hz") for f in (np.min, np.max))
            return f"Detunings({self.values.size:,} values from {low} to {high})"
        values = ", ".join(format_quantity(value, "Hz") for value in self.values)
        weights = ", ".join(f"{weight:.3g}" for weight in self.weights)
        return f"Detunings([{values}]{f', weights=[{weights}]' if np.ptp(self.weights) else ''})"


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Spectator(Noise):
    """A neighbouring qubit on the same line. 2/3 of its chance to flip adds to the infidelity.

    It shares the drive's gain error, but none of the qubit's detuning or decay. The phase that it
    picks up does not count, since a frame change undoes it.

    Attributes:
        detuning: How far its frequency lies above the qubit's, in Hz.
        strength: Its Rabi frequency as a multiple of the qubit's.
        sigma: The standard deviation of its detuning from shot to shot, in Hz.

    Examples:
        >>> Spectator(detuning=12e6, strength=0.8)
        Spectator(detuning=12 MHz, strength=0.8)
    """

    detuning: Hertz
    strength: float = 1.0
    sigma: Hertz = 0.0

    def __post_init__(self) -> None:
        self._set(
            detuning=_checks.finite("detuning", self.detuning),
            strength=strength("strength", self.strength, largest=MAX_STRENGTH),
            sigma=strength("sigma", self.sigma),
        )
        strength("detuning", abs(self.detuning))

    def _scaled(self, factor: float) -> "Spectator":
        return replace(self, strength=factor * self.strength)

    def __repr__(self) -> str:
        share = f", strength={self.strength:.4g}" if self.strength != 1 else ""
        sigma = f", sigma={format_quantity(self.sigma, 'Hz')}" if self.sigma else ""
        return f"Spectator(detuning={format_quantity(self.detuning, 'Hz')}{share}{sigma})"
