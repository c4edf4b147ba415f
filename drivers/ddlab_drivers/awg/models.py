"""The limits of named AWG models.

The figures come from the source of open drivers, not from data sheets. `unconfirmed` lists those
that no such source settles; a station file overrides any of them under `limits`.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from ddlab import _checks
from ddlab._units import format_quantity
from ddlab.errors import LimitError
from ddlab.hardware.awg_spec import AwgSpec
from ddlab_drivers.station.values import quantity, whole_number

_REAL = {"min_rate": "S/s", "max_rate": "S/s", "min_full_scale": "V", "max_full_scale": "V"}
_WHOLE = (
    "bits",
    "granularity",
    "min_samples",
    "max_samples",
    "max_waveforms",
    "max_steps",
    "max_repeats",
)


@dataclass(frozen=True, kw_only=True)
class Model:
    """What one type of AWG can do. The fields that `AwgSpec` also has mean the same here.

    Attributes:
        min_rate, max_rate: In Hz.
        rate_halves: The rate is `max_rate` divided by a power of two.
        min_full_scale, max_full_scale: Peak volts into 50 Ω, so half of Vpp.
        markers_cost_bits: Each marker in use takes one bit from the DAC.
        unconfirmed: The names of the fields whose values are assumptions.
    """

    name: str
    channels: int
    min_rate: float
    max_rate: float
    bits: int
    min_full_scale: float
    max_full_scale: float
    rate_halves: bool = False
    markers: int = 0
    markers_cost_bits: bool = False
    granularity: int = 1
    min_samples: int = 1
    max_samples: int | None = None
    max_waveforms: int | None = None
    max_steps: int | None = None
    max_repeats: int | None = None
    unconfirmed: tuple[str, ...] = ()

    def spec(self, *, sample_rate: float, full_scale: float, markers: int | None = None) -> AwgSpec:
        """A channel at these settings. By default it uses the markers that cost no resolution."""
        markers = self._checked_markers(markers)
        return AwgSpec(
            sample_rate=self._checked_rate(sample_rate),
            bits=self.bits - markers * self.markers_cost_bits,
            full_scale=self._checked_full_scale(full_scale),
            granularity=self.granularity,
            min_samples=self.min_samples,
            max_samples=self.max_samples,
            max_waveforms=self.max_waveforms,
            max_steps=self.max_steps,
            max_repeats=self.max_repeats,
            markers=markers,
            name=f"the {self.name}",
        )

    def _with_limits(self, limits: Mapping[str, float] | None) -> "Model":
        """This model with some figures replaced, for an option or a corrected assumption."""
        if limits is None:
            return self
        changes: dict[str, Any] = {}
        for key, value in _checks.instance("limits", limits, Mapping, "a mapping").items():  # type: ignore[type-abstract]
            if _checks.choice("A key of limits", key, [*_REAL, *_WHOLE]) in _REAL:
                changes[key] = _checks.positive(key, quantity(key, value, _REAL[key]))
            else:
                changes[key] = whole_number(key, value, low=1)
        return replace(self, **changes)

    def _checked_markers(self, markers: int | None) -> int:
        if markers is None:
            return 0 if self.markers_cost_bits else self.markers
        return whole_number(f"markers of the {self.name}", markers, high=self.markers)

    def _checked_rate(self, sample_rate: float) -> float:
        rate = self._within("sample_rate", sample_rate, self.min_rate, self.max_rate, "S/s")
        nearest = self.max_rate / 2 ** round(math.log2(self.max_rate / rate))
        if self.rate_halves and rate != nearest:
            raise LimitError(
                f"sample_rate of the {self.name} must be {self.max_rate:g} divided by a power of "
                f"two, got {rate:g}. The nearest is {nearest:.12g}."
            )
        return rate

    def _checked_full_scale(self, volts: float) -> float:
        return self._within("full_scale", volts, self.min_full_scale, self.max_full_scale, "V")

    def _within(self, name: str, value: float, low: float, high: float, unit: str) -> float:
        number = _checks.positive(name, value)
        if not low <= number <= high:
            first, last = format_quantity(low, unit), format_quantity(high, unit)
            hint = "peak volts into 50 ohms, half of Vpp" if unit == "V" else "hertz"
            raise LimitError(
                f"{name} of the {self.name} must be "
                f"{first if low == high else f'from {first} to {last}'}, got {number:g}. "
                f"It is in {hint}."
            )
        return number


_GENERIC = Model(
    name="generic",
    channels=4,
    min_rate=1e3,
    max_rate=100e9,
    bits=14,
    min_full_scale=0.001,
    max_full_scale=10.0,
    markers=2,
    max_samples=16_000_000,
    max_waveforms=16_384,
    max_steps=16_384,
    max_repeats=2**32 - 1,
)
_AWG70002A = Model(
    name="AWG70002A",
    channels=2,
    min_rate=1.49e3,
    max_rate=25e9,
    bits=10,
    min_full_scale=0.125,
    max_full_scale=0.25,
    markers=2,
    markers_cost_bits=True,
    min_samples=2400,
    max_samples=2_000_000_000,
    max_steps=16_383,
    max_repeats=2**20,
    unconfirmed=("max_samples",),
)
_AWG70001A = replace(
    _AWG70002A,
    name="AWG70001A",
    channels=1,
    max_rate=50e9,
    min_samples=4800,
    granularity=2,
    unconfirmed=("min_samples", "max_samples"),
)
_AWG5208 = replace(
    _AWG70002A,
    name="AWG5208",
    channels=8,
    max_rate=2.5e9,
    bits=16,
    min_full_scale=0.0125,
    max_full_scale=0.75,  # with option DC; the driver asks for it
    markers=4,
    unconfirmed=("granularity", "max_samples"),
)
_AWG5014C = Model(
    name="AWG5014C",
    channels=4,
    min_rate=10e6,
    max_rate=1.2e9,
    bits=14,
    min_full_scale=0.01,
    max_full_scale=2.25,
    markers=2,
    min_samples=250,
    max_samples=16_200_000,
    max_steps=8000,
    max_repeats=65_536,
)
_33522B = Model(
    name="33522B",
    channels=2,
    min_rate=1e3,
    max_rate=250e6,
    bits=16,
    min_full_scale=0.0005,
    max_full_scale=5.0,
    min_samples=8,
    max_samples=1_000_000,
    max_steps=512,
    max_repeats=1_000_000,
    unconfirmed=("min_full_scale", "granularity"),
)
_33622A = replace(
    _33522B,
    name="33622A",
    max_rate=1e9,
    bits=14,
    min_samples=32,
    max_samples=4_000_000,
    unconfirmed=(*_33522B.unconfirmed, "bits", "max_samples"),
)
_HDAWG8 = Model(
    name="HDAWG8",
    channels=8,
    min_rate=2.4e9 / 2**13,
    max_rate=2.4e9,
    rate_halves=True,
    bits=16,
    min_full_scale=0.1,
    max_full_scale=2.5,
    markers=1,
    markers_cost_bits=True,
    granularity=16,
    min_samples=128,  # 32 would load, but can end before the sequencer has gone round a loop
    max_samples=64_000_000,
    max_waveforms=128,  # so many fit the cache whatever their lengths
    max_steps=1024,  # so many fit the 16,384 instructions
    max_repeats=2**31 - 1,
    unconfirmed=("min_full_scale", "markers_cost_bits", "min_samples"),
)
_QCM = Model(
    name="QCM",
    channels=4,
    min_rate=1e9,
    max_rate=1e9,
    bits=16,
    min_full_scale=2.5,
    max_full_scale=2.5,
    markers=1,
    min_samples=56,  # 4 would load, but a loop with two marker edges takes the sequencer so long
    max_samples=16_384,
    max_waveforms=1024,
    max_steps=1024,  # so many fit the 16,384 instructions, with a few marker edges in each
    max_repeats=2**31 - 1,
)

MODELS = {
    model.name: model
    for model in (
        _GENERIC,
        _AWG70001A,
        _AWG70002A,
        replace(_AWG70001A, name="AWG70001B"),
        replace(_AWG70002A, name="AWG70002B"),
        replace(_AWG5208, name="AWG5202", channels=2),
        replace(_AWG5208, name="AWG5204", channels=4),
        _AWG5208,
        _AWG5014C,
        replace(_33522B, name="33511B", channels=1, max_rate=160e6),
        replace(_33522B, name="33512B", max_rate=160e6),
        replace(_33522B, name="33521B", channels=1),
        _33522B,
        replace(_33622A, name="33611A", channels=1, max_rate=660e6),
        replace(_33622A, name="33612A", max_rate=660e6),
        replace(_33622A, name="33621A", channels=1),
        _33622A,
        replace(_HDAWG8, name="HDAWG4", channels=4),
        _HDAWG8,
        _QCM,
    )
}


def models(*prefixes: str) -> tuple[Model, ...]:
    """The models whose names start with one of `prefixes`."""
    return tuple(model for name, model in MODELS.items() if name.startswith(prefixes))
