"""All that the compiler knows of a set-up."""

import math
from dataclasses import dataclass, field, fields
from functools import cached_property
from typing import Annotated

import numpy as np

from ddlab import _checks
from ddlab._units import format_quantity
from ddlab._value import Hertz, IntArray, Value, Volts, read_only
from ddlab.errors import InputError, LimitError
from ddlab.hardware.couplings import Coupling
from ddlab.hardware.lines import Chain, HighPass, Ideal, Line, Relaxation

# A relaxation longer than both of these is left to the sequence to compensate.
_SLOW_TIME = 2e-9
_SLOW_SAMPLES = 2


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class AwgSpec(Value):
    """The clock, the DAC and the limits of an AWG channel. A limit of None is no limit.

    Attributes:
        sample_rate: In Hz.
        bits: Codes run over ±(2^(bits-1) - 1).
        full_scale: The peak volts into 50 Ω at the largest code.
        granularity: A waveform's length is a multiple of this.
        min_samples: The shortest waveform.
        max_samples: The waveform memory of one channel.
        max_waveforms: How many different waveforms a channel holds.
        max_steps: The length of the sequencer's table.
        max_repeats: How often one step can repeat its waveform.
        markers: Marker outputs per channel.
        voltage_limit: No sample goes beyond ± this many volts.
        slew_limit: No two neighbouring samples differ by more than this, in V/s.
        name: What messages call the channel.
    """

    sample_rate: Hertz
    bits: int
    full_scale: Volts
    granularity: int = 1
    min_samples: int = 1
    max_samples: int | None = None
    max_waveforms: int | None = None
    max_steps: int | None = None
    max_repeats: int | None = None
    markers: int = 0
    voltage_limit: Volts | None = None
    slew_limit: Annotated[float, "V/s"] | None = None
    name: str = field(default="the AWG", compare=False)

    def __post_init__(self) -> None:
        self._set(
            sample_rate=_checks.positive("sample_rate", self.sample_rate),
            bits=_checks.integer("bits", self.bits, low=2, high=32),
            full_scale=_checks.positive("full_scale", self.full_scale),
            granularity=_checks.integer("granularity", self.granularity, low=1),
            min_samples=_checks.integer("min_samples", self.min_samples, low=1),
            markers=_checks.integer("markers", self.markers, high=8),
            name=_checks.instance("name", self.name, str, "text"),
        )
        for name in ("max_samples", "max_waveforms", "max_steps", "max_repeats"):
            if (value := getattr(self, name)) is not None:
                self._set(**{name: _checks.integer(name, value, low=1)})
        for name in ("voltage_limit", "slew_limit"):
            if (value := getattr(self, name)) is not None:
                self._set(**{name: _checks.positive(name, value)})
        if not 1e3 <= self.sample_rate <= 1e13:
            raise InputError(
                f"sample_rate must lie from 1e3 to 1e13, got {self.sample_rate:g}. "
                "It is in hertz: write 1.2e9 for 1.2 GS/s."
            )
        if self._code_limit < 1:
            raise InputError(f"voltage_limit={self.voltage_limit:g} V is less than one DAC code.")
        if self._step_limit < 1:
            raise InputError(
                f"slew_limit={self.slew_limit:g} V/s is less than one DAC code per sample. "
                "Write 1e8 for 0.1 V/ns."
            )

    @property
    def max_code(self) -> int:
        """The code that gives `full_scale`."""
        return int(2 ** (self.bits - 1) - 1)

    @property
    def volts_per_code(self) -> float:
        """The DAC's step."""
        return self.full_scale / self.max_code

    @property
    def _code_limit(self) -> int:
        """The largest code within both the full scale and the voltage limit."""
        if self.voltage_limit is None or self.voltage_limit >= self.full_scale:
            return self.max_code
        code = round(self.voltage_limit / self.volts_per_code)
        return code - (code * self.volts_per_code > self.voltage_limit)

    @property
    def _step_limit(self) -> float:
        """The most whole codes between neighbouring samples."""
        if self.slew_limit is None:
            return math.inf
        return math.floor(self.slew_limit / self.sample_rate / self.volts_per_code)

    def __repr__(self) -> str:
        given = [f.name for f in fields(self) if getattr(self, f.name) != f.default]
        return f"AwgSpec({', '.join(f'{name}={getattr(self, name)!r}' for name in given)})"


@dataclass(frozen=True, eq=False, kw_only=True)
class Target(Value):
    """An AWG, the line from it to the qubit, and the coupling there."""

    awg: AwgSpec
    line: Line = field(default_factory=Ideal)
    coupling: Coupling

    def __post_init__(self) -> None:
        _checks.instance("awg", self.awg, AwgSpec, "an AwgSpec")
        _checks.instance("line", self.line, Line, "a line from ddlab.lines")
        _checks.instance("coupling", self.coupling, Coupling, "one from ddlab.couplings")  # type: ignore[type-abstract]
        if abs(self.coupling._carrier_frequency) >= self.awg.sample_rate / 2:
            raise LimitError(
                f"intermediate_frequency={format_quantity(self.coupling._carrier_frequency, 'Hz')} "
                f"must be below half the sample rate of {self.awg.name}, "
                f"{format_quantity(self.awg.sample_rate, 'S/s')}."
            )
        if any(self.coupling._idle_volts) and not self.line._gain:
            raise InputError(
                "A HighPass line cannot hold an idle voltage or a mixer offset. Apply it through "
                "the bias tee's DC port, and describe the coupling around that point."
            )
        idle = np.abs(self._idle_codes).max()
        if idle > self.awg._code_limit:
            raise LimitError(
                f"Idling takes {idle * self.awg.volts_per_code:.3g} V but {self.awg.name} reaches "
                f"{self.awg._code_limit * self.awg.volts_per_code:.3g} V."
            )

    @cached_property
    def _idle_codes(self) -> IntArray:
        """Each channel's code between pulses."""
        volts = np.array(self.coupling._idle_volts) / (self.line._gain or 1)
        codes: IntArray = read_only(np.rint(volts / self.awg.volts_per_code).astype(np.int64))
        return codes

    @cached_property
    def _slow_stages(self) -> tuple[Relaxation, ...]:
        """The stages that outlast a gate. A Sequence compensates them."""
        return tuple(s for s in self.line._stages if is_slow(s, self.awg.sample_rate))  # type: ignore[misc]

    @cached_property
    def _fast_line(self) -> Line:
        """The stages that a gate is compiled against."""
        return fast_part(self.line, self.awg.sample_rate)

    def _differences(self, other: "Target") -> list[str]:
        """Why codes for this target would drive the qubit differently on `other`."""
        pairs = {
            name: (getattr(self.awg, name), getattr(other.awg, name))
            for name in ("sample_rate", "bits", "full_scale")
        }
        pairs |= {"line": (self.line, other.line), "coupling": (self.coupling, other.coupling)}
        return [f"{name} {a!r} against {b!r}" for name, (a, b) in pairs.items() if a != b]


def is_slow(stage: Line, sample_rate: float) -> bool:
    if not isinstance(stage, Relaxation):
        return False
    threshold = max(_SLOW_TIME, _SLOW_SAMPLES / sample_rate)
    return isinstance(stage, HighPass) or stage.time_constant > threshold


def fast_part(line: Line, sample_rate: float) -> Line:
    return Chain(stage for stage in line._stages if not is_slow(stage, sample_rate))
