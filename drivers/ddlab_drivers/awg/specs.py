"""What some channels of an AWG allow as one program, together and each on its own."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from ddlab.errors import InputError
from ddlab.hardware.awg_spec import AwgSpec
from ddlab.packing.program import Program, outputs_of
from ddlab_drivers.awg.channel import AwgChannel

_LIMITS = ("voltage_limit", "slew_limit")


class Specs(NamedTuple):
    """The channels of one program.

    Attributes:
        shared: Their clock and memory, with the widest of their full scales and limits.
        rows: The same with each channel's own name, full scale and limits.
    """

    shared: AwgSpec
    rows: tuple[AwgSpec, ...]

    @classmethod
    def of(cls, shared: AwgSpec, channels: Sequence[AwgChannel], names: Sequence[str]) -> "Specs":
        """A driver may have tightened the limits of `shared`, so those still hold."""
        rows = (
            replace(
                shared,
                name=name,
                full_scale=channel.full_scale(),
                voltage_limit=_least(shared.voltage_limit, channel.voltage_limit()),
                slew_limit=_least(shared.slew_limit, channel.slew_limit()),
            )
            for channel, name in zip(channels, names, strict=True)
        )
        return cls(shared, tuple(rows))

    @classmethod
    def made_for(cls, program: Program) -> "Specs":
        rows = tuple(output.awg for output in outputs_of(program))
        widest = max(row.full_scale for row in rows)
        same = widest == program.awg.full_scale
        unlimited = {"full_scale": widest, "voltage_limit": None, "slew_limit": None}
        return cls(program.awg if same else replace(program.awg, **unlimited), rows)  # type: ignore[arg-type]

    @property
    def tightest(self) -> AwgSpec:
        """One spec that is safe on every channel, if they share a full scale."""
        return replace(
            self.shared,
            voltage_limit=_least(*(row.voltage_limit for row in self.rows)),
            slew_limit=_least(*(row.slew_limit for row in self.rows)),
        )


def widest_full_scale(name: str, channels: Sequence[AwgChannel], *, may_differ: bool) -> float:
    """Refuses a channel that has none."""
    scales = [channel.full_scale() for channel in channels]
    if None in scales or (len(set(scales)) > 1 and not may_differ):
        raise InputError(
            f"{name} needs {'a full_scale for each channel' if may_differ else 'one full_scale'}, "
            f"in peak volts into 50 ohms, but has {' and '.join(map(str, scales))}. "
            "Give it in the station file."
        )
    return float(max(scales))


def with_widest_limits(spec: AwgSpec, channels: Sequence[AwgChannel]) -> AwgSpec:
    found = {key: [channel.parameters[key]() for channel in channels] for key in _LIMITS}
    return replace(spec, **{key: None if None in v else max(v) for key, v in found.items()})  # type: ignore[arg-type]


def _least(*limits: float | None) -> float | None:
    return min(filter(None, limits), default=None)
