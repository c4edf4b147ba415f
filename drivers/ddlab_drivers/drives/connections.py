"""Which channels of which AWG a drive or a group plays on, and what is behind each."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import Any, TypeVar

from ddlab.errors import InputError
from ddlab.hardware.awg_spec import AwgSpec
from ddlab.hardware.output import Output
from ddlab.hardware.target import Target
from ddlab.sequences.layout import Drive, Layout
from ddlab_drivers.awg.base import Awg, port_of
from ddlab_drivers.drives.level_channels import LevelChannel, VirtualGates
from ddlab_drivers.drives.wiring import WiredInstrument

T = TypeVar("T")


@dataclass
class Connections:
    """The drives and electrodes of one player.

    Attributes:
        name: The player's.
        members: Looks up its drives, each with its own connections. A station loads instruments
            in any order, so a group cannot do that when it is made.
    """

    name: str
    members: Callable[[], list[tuple[WiredInstrument, "Connections"]]]
    level_channels: dict[str, LevelChannel]
    virtual_gates: VirtualGates

    @property
    def drives(self) -> list[WiredInstrument]:
        return [drive for drive, _ in self.members()]

    @property
    def awg(self) -> Awg:
        first, *others = {drive.awg for drive in self.drives}
        if others:
            on = ", ".join(f"{drive.name} on {drive.awg.name}" for drive in self.drives)
            raise InputError(f"A DriveGroup plays on one AWG, but {self.name} has {on}.")
        return first

    @property
    def channels(self) -> tuple[Any, ...]:
        """In the order of a program's rows: the drives' and then the electrodes'."""
        driving = dict.fromkeys(drive.channels for drive in self.drives)
        electrodes = (electrode.channel for electrode in self.all_level_channels().values())
        return *(channel for own in driving for channel in own), *electrodes

    def all_level_channels(self) -> dict[str, LevelChannel]:
        return self._joined("level channel", lambda it: it.level_channels)

    def all_virtual_gates(self) -> VirtualGates:
        return self._joined("virtual gate", lambda it: it.virtual_gates)

    def layout(self) -> Layout:
        """Asks the instrument for its present ranges and limits."""
        awg, channels = self.awg, self.channels
        for name, electrode in self.all_level_channels().items():
            if channels.count(electrode.channel) > 1:
                raise InputError(
                    f"The level channel {name!a} of {self.name} is on channel {electrode.channel}, "
                    "which a drive or another electrode has too. Name each channel once."
                )
        port = port_of(awg, channels)
        specs = dict(zip(channels, port.specs(), strict=True))
        numbers = dict(zip(channels, port.channels, strict=True))
        drives = []
        for drive in self.drives:
            own = tuple(numbers[channel] for channel in drive.channels)
            spec = _shared_spec(awg, own, [specs[channel] for channel in drive.channels])
            target = Target(awg=spec, line=drive.line, coupling=drive.coupling)
            drives.append(Drive(drive.name, target, own))
        electrodes = self.all_level_channels().items()
        outputs = [Output(name, specs[it.channel], it.line) for name, it in electrodes]
        return Layout(drives, outputs, self.all_virtual_gates())

    def _joined(self, what: str, of: Callable[["Connections"], dict[str, T]]) -> dict[str, T]:
        """What the drives name themselves, and then the player's own, which take precedence."""
        joined: dict[str, T] = {}
        for _, member in self.members():
            for name, value in of(member).items():
                if joined.setdefault(name, value) != value and name not in of(self):
                    raise InputError(
                        f"The drives of {self.name} describe the {what} {name!a} differently. "
                        f"Make them alike, or describe it in {self.name}."
                    )
        return joined | of(self)


def _shared_spec(awg: Awg, channels: tuple[int, ...], specs: list[AwgSpec]) -> AwgSpec:
    """I and Q take one range, and the tighter of their limits."""
    if len({spec.full_scale for spec in specs}) > 1:
        awg.spec(channels)  # which refuses them, and says why
    return replace(
        specs[0],
        voltage_limit=_tightest(spec.voltage_limit for spec in specs),
        slew_limit=_tightest(spec.slew_limit for spec in specs),
        name=f"{awg.name}.{'+'.join(f'ch{number}' for number in channels)}",
    )


def _tightest(limits: Iterable[float | None]) -> float | None:
    return min(filter(None, limits), default=None)
