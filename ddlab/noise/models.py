"""The base of the noise models, their sums, and the models without a colour."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Annotated

import numpy as np
from numpy.typing import ArrayLike

from ddlab import _checks
from ddlab._units import format_quantity
from ddlab._value import FloatArray, Hertz, Seconds, Value
from ddlab.errors import InputError, InputTypeError, LimitError

MAX_DETUNING = 1e13
_EXPECTED = "a model from ddlab.noise, such as Quasistatic(t2_star=2e-6)"


class Noise(Value, ABC):
    """What disturbs the qubit. Independent sources add: `a + b`."""

    def spectrum(self, frequencies: ArrayLike) -> FloatArray:
        """The one-sided density of the detuning in Hz²/Hz, at `frequencies` in Hz.

        Quasistatic noise, gain error and T1/T2 have none and give zero.
        """
        values = _checks.real_array("frequencies", frequencies)
        if np.any(values < 0):
            raise InputError(
                f"Spectra are one-sided: frequencies must be zero or more, got {values.min():g}."
            )
        return self._density(values.ravel()).reshape(values.shape)[()]

    def scaled(self, factor: float) -> "Noise":
        """The same noise at `factor` times the amplitude: spectra and decay rates go as factor²."""
        return self._scaled(_checks.positive("factor", factor))

    @property
    def rms(self) -> float:
        """The standard deviation of the detuning in Hz; infinite for white noise."""
        return 0.0

    def _density(self, frequencies: FloatArray) -> FloatArray:
        return np.zeros_like(frequencies)

    @abstractmethod
    def _scaled(self, factor: float) -> "Noise": ...

    def __add__(self, other: "Noise") -> "Sum":
        return Sum((self, other))

    def __radd__(self, other: object) -> "Noise":
        # sum() starts from 0.
        return self if isinstance(other, int) and other == 0 else checked_noise(other) + self


def checked_noise(noise: object) -> Noise:
    if isinstance(noise, list | tuple):
        raise InputTypeError(f"noise must be {_EXPECTED}, not a list. Add models up: a + b.")
    return _checks.instance("noise", noise, Noise, _EXPECTED)  # type: ignore[type-abstract]


def parts_of(noise: Noise | None) -> tuple[Noise, ...]:
    """The independent sources in `noise`, none of which is a Sum."""
    if noise is None:
        return ()
    return noise.parts if isinstance(noise, Sum) else (noise,)


def strength(name: str, value: object, *, largest: float = MAX_DETUNING) -> float:
    number = _checks.non_negative(name, value)
    if number > largest:
        raise LimitError(f"{name}={number:g} is above the limit of {largest:g}. Check its unit.")
    return number


def lifetime(name: str, value: object) -> float:
    return _checks.duration(name, value, longest=math.inf)


@dataclass(frozen=True, eq=False, repr=False)
class Sum(Noise):
    """The independent noises `parts` together, as `a + b` returns them."""

    parts: tuple[Noise, ...]

    def __post_init__(self) -> None:
        if not isinstance(self.parts, list | tuple) or not self.parts:
            raise InputError("parts must be a list of one or more noise models.")
        self._set(parts=tuple(one for part in self.parts for one in parts_of(checked_noise(part))))

    @property
    def rms(self) -> float:
        return math.hypot(*(part.rms for part in self.parts))

    def _density(self, frequencies: FloatArray) -> FloatArray:
        return np.asarray(sum(part.spectrum(frequencies) for part in self.parts))

    def _scaled(self, factor: float) -> "Sum":
        return Sum(tuple(part.scaled(factor) for part in self.parts))

    def __repr__(self) -> str:
        return " + ".join(map(repr, self.parts))


@dataclass(frozen=True, eq=False, repr=False, init=False)
class Quasistatic(Noise):
    """A Gaussian detuning that holds still during a shot. Give `sigma` or `t2_star`.

    Attributes:
        sigma: The standard deviation in Hz.
        t2_star: The free-decay time in seconds, which is √2 / (2π sigma).
        mean: A fixed detuning in Hz. The means in a sum add up; for several lines use `Detunings`.
    """

    sigma: Hertz
    mean: Hertz = 0.0

    def __init__(
        self, *, sigma: Hertz | None = None, t2_star: Seconds | None = None, mean: Hertz = 0.0
    ) -> None:
        _checks.exactly_one(sigma=sigma, t2_star=t2_star)
        if sigma is None:
            sigma = 1 / (math.sqrt(2) * math.pi * lifetime("t2_star", t2_star))
        self._set(sigma=strength("sigma", sigma), mean=_checks.finite("mean", mean))
        strength("mean", abs(self.mean))

    @property
    def t2_star(self) -> float:
        """The 1/e time of free decay in seconds, 1/(√2 π σ)."""
        return 1 / (math.sqrt(2) * math.pi * self.sigma) if self.sigma else math.inf

    @property
    def rms(self) -> float:
        return self.sigma

    def _scaled(self, factor: float) -> "Quasistatic":
        return Quasistatic(sigma=factor * self.sigma, mean=factor * self.mean)

    def __repr__(self) -> str:
        mean = f", mean={format_quantity(self.mean, 'Hz')}" if self.mean else ""
        return f"Quasistatic(sigma={format_quantity(self.sigma, 'Hz')}{mean})"


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class White(Noise):
    """Detuning noise of one `density` in Hz²/Hz at all frequencies: T2 = 1/(π² density)."""

    density: Annotated[float, "Hz^2/Hz"]

    def __post_init__(self) -> None:
        self._set(density=strength("density", self.density))

    @property
    def rms(self) -> float:
        return math.inf if self.density else 0.0

    def _density(self, frequencies: FloatArray) -> FloatArray:
        return np.full_like(frequencies, self.density)

    def _scaled(self, factor: float) -> "White":
        return White(density=factor**2 * self.density)

    def __repr__(self) -> str:
        return f"White(density={self.density:.4g} Hz^2/Hz)"


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class GainError(Noise):
    """The drive is 1 + ε times too strong, where ε is Gaussian and holds still during a shot.

    Attributes:
        sigma: The standard deviation of ε: 0.01 is 1 %.
        mean: A fixed ε, as from a wrong calibration.
    """

    sigma: float = 0.0
    mean: float = 0.0

    def __post_init__(self) -> None:
        self._set(sigma=_checks.non_negative("sigma", self.sigma))
        self._set(mean=_checks.finite("mean", self.mean))
        for name, value in (("sigma", self.sigma), ("mean", self.mean)):
            if abs(value) > 1:
                raise LimitError(
                    f"{name}={value:g} is a gain error of more than 100 %. "
                    f"It is a fraction: write {value / 100:g} for {value:g} %."
                )

    def _scaled(self, factor: float) -> "GainError":
        return GainError(sigma=factor * self.sigma, mean=factor * self.mean)

    def __repr__(self) -> str:
        mean = f", mean={self.mean:.4g}" if self.mean else ""
        return f"GainError(sigma={self.sigma:.4g}{mean})"


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Decoherence(Noise):
    """Exponential relaxation to |0> and dephasing, which no pulse shape undoes.

    Attributes:
        t1: In seconds. Without it there is no relaxation.
        t2: The whole coherence time in seconds, at most 2·t1. Without it, it is 2·t1.
    """

    t1: Seconds | None = None
    t2: Seconds | None = None

    def __post_init__(self) -> None:
        for name, value in (("t1", self.t1), ("t2", self.t2)):
            endless = value is None or (isinstance(value, float) and value == math.inf)
            self._set(**{name: None if endless else lifetime(name, value)})
        if self.t1 is None and self.t2 is None:
            raise InputError("Give a finite t1, t2 or both.")
        if self.t1 and self.t2 and self.t2 > 2 * self.t1 * (1 + 1e-12):
            raise InputError(
                f"t2={self.t2:g} s is more than twice t1={self.t1:g} s, which no qubit can have. "
                "Leave t2 out for a qubit that t1 alone limits."
            )

    def _scaled(self, factor: float) -> "Decoherence":
        return Decoherence(t1=self.t1 and self.t1 / factor**2, t2=self.t2 and self.t2 / factor**2)

    def __repr__(self) -> str:
        times = (("t1", self.t1), ("t2", self.t2))
        given = (f"{name}={format_quantity(time, 's')}" for name, time in times if time)
        return f"Decoherence({', '.join(given)})"


def decay_rates(noise: Decoherence) -> tuple[float, float]:
    """1/T1 and 1/T2."""
    relaxation = 1 / noise.t1 if noise.t1 else 0.0
    return relaxation, 1 / noise.t2 if noise.t2 else relaxation / 2
