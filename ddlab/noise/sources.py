"""A noise model sorted by how its parts act."""

import math
from dataclasses import dataclass

import numpy as np

from ddlab._value import FloatArray
from ddlab.noise.models import (
    Decoherence,
    GainError,
    Noise,
    Quasistatic,
    White,
    decay_rates,
    parts_of,
)
from ddlab.noise.spectra import Coloured


@dataclass(frozen=True)
class Damping:
    """Exponential decay of the Bloch vector: 1/T1 along the noise axis and 1/T2 across it."""

    along: float = 0.0
    across: float = 0.0

    def __bool__(self) -> bool:
        return bool(self.along or self.across)

    def with_white(self, density: float) -> "Damping":
        """White detuning noise is exactly a dephasing rate."""
        return Damping(self.along, self.across + np.pi**2 * density)

    def anisotropy(self, duration: float) -> float:
        """How far the decay is from commuting with rotations; `added_to` errs by less."""
        return abs(self.across - self.along) * duration

    def added_to(self, coherent: FloatArray, duration: float) -> FloatArray:
        """The infidelity with this decay, taken to be the same in all directions."""
        alone = -math.expm1(-(self.along + 2 * self.across) * duration / 3) / 2
        return alone + coherent * (1 - 2 * alone)


@dataclass(frozen=True)
class Sources:
    """Detunings in Hz. `gain` is the mean factor on the drive, and `gain_sigma` a share of it."""

    sigma: float
    mean: float
    gain_sigma: float
    gain: float
    white: float
    damping: Damping
    coloured: tuple[Coloured, ...]

    @classmethod
    def of(cls, noise: Noise) -> "Sources":
        parts = parts_of(noise)
        static = [part for part in parts if isinstance(part, Quasistatic)]
        gains = [part for part in parts if isinstance(part, GainError)]
        rates = [decay_rates(part) for part in parts if isinstance(part, Decoherence)]
        # Never quite zero, so that a spread about it can be given as a share.
        gain = 1 + sum(part.mean for part in gains) or 1e-30
        return cls(
            sigma=math.hypot(*(part.sigma for part in static)),
            mean=sum(part.mean for part in static),
            gain_sigma=math.hypot(*(part.sigma for part in gains)) / abs(gain),
            gain=gain,
            white=sum(part.density for part in parts if isinstance(part, White)),
            damping=Damping(sum(rate[0] for rate in rates), sum(rate[1] for rate in rates)),
            coloured=tuple(part for part in parts if isinstance(part, Coloured) and part.rms),
        )
