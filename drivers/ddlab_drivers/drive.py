"""One qubit's drive: AWG channels, the line from them, the coupling and the noise."""

from collections.abc import Iterable, Mapping
from typing import Any

from ddlab import _checks
from ddlab.compiler.gate import Gate
from ddlab.compiler.packer import pack
from ddlab.compiler.program import Program
from ddlab.compiler.sequence import Sequence
from ddlab.compiler.target import Target
from ddlab.errors import InputError
from ddlab.pulses.pulse import Pulse
from ddlab.store.record import Record
from ddlab_drivers.awg import Awg
from ddlab_drivers.settings import build_coupling, build_line, build_noise, to_setting
from ddlab_drivers.station_instrument import StationInstrument


class QubitDrive(StationInstrument):
    """AWG channels tied to a line, a coupling and a noise model.

    Args:
        awg: The name of a MockAWG or of one of ddlab's drivers.
        channels: One channel, or I and Q.
        coupling: Such as `{type: Linear, rabi_per_volt: 400e6}`, or the object itself.
        line: Such as `{type: SinglePole, rise_time: 1e-9}`; a list is a chain. By default ideal.
        noise: Such as `{type: Quasistatic, t2_star: 2e-6}`; a list is a sum.
        level_channels: Further channels of the AWG by name, such as `{plunger: 3}`, for `Level`.
    """

    def __init__(
        self,
        name: str,
        *,
        awg: str | Awg,
        channels: int | Iterable[int],
        coupling: object,
        line: object = None,
        noise: object = None,
        level_channels: Mapping[str, int] | None = None,
        **kwargs: Any,
    ) -> None:
        super().__init__(name, **kwargs)
        self._awg = awg  # QCoDeS holds instruments weakly, so one that is handed over is kept here
        self._awg_name = awg.name if isinstance(awg, Awg) else awg
        _checks.instance(f"{name}.awg", self._awg_name, str, "the name of an AWG")
        many = isinstance(channels, Iterable) and not isinstance(channels, str)
        self.channels: tuple[Any, ...] = tuple(channels) if many else (channels,)  # type: ignore[arg-type]
        self.level_channels = dict(level_channels or {})
        self._outputs = (*self.channels, *self.level_channels.values())
        self.line = build_line(line, f"{name}.line")
        self.coupling = build_coupling(coupling, f"{name}.coupling")
        self.noise = build_noise(noise, f"{name}.noise")
        if len(self.channels) != self.coupling.channels:
            raise InputError(
                f"{name} has {len(self.channels)} in channels, but its "
                f"{type(self.coupling).__name__} coupling takes {self.coupling.channels}."
            )

    @property
    def awg(self) -> Awg:
        """The AWG that plays this drive."""
        found = self._find("awg", self._awg)
        if not isinstance(found, Awg):
            raise InputError(
                f"{self.name} has awg: {found.name!r}, which is a {type(found).__name__}. Name the "
                f"ddlab driver that has instrument: {found.name!r} instead."
            )
        return found

    def target(self) -> Target:
        """All that `ddlab.compile` needs to know of this drive."""
        return Target(awg=self.awg.spec(self._outputs), line=self.line, coupling=self.coupling)

    def deploy(self, item: Pulse | Gate | Sequence | Record) -> Program:
        """Pack and upload a gate, a sequence or a record; a pulse is compiled first."""
        target = self.target()
        program = None
        if isinstance(item, Record):
            program, item = self._kept_program(item, target), item.item
        if program is None:
            if isinstance(item, Pulse | Gate):
                item = Sequence([item])
            _checks.instance("What is deployed", item, Sequence, "a Pulse, a Gate or a Sequence")
            program = pack(item, target, level_channels=self.level_channels)
        self.awg.upload(program, self._outputs)
        return program

    def _kept_program(self, record: Record, target: Target) -> Program | None:
        """A record's own program, if its codes mean the same here. It does not name level rows."""
        program = record.program
        if program is None or program.awg != target.awg or self.level_channels:
            return None
        if record.target is not None and record.target._differences(target):
            return None
        return program if program.channels == self.coupling.channels else None

    def play(self) -> None:
        """Switch the outputs on and play what was deployed, once."""
        self.awg.play(self._outputs)

    def stop(self) -> None:
        """Halt the AWG's channels and switch them off."""
        self.awg.stop(self._outputs)

    def snapshot_base(self, *args: Any, **kwargs: Any) -> dict[Any, Any]:
        parts = {"line": self.line, "coupling": self.coupling, "noise": self.noise}
        settings = {key: to_setting(part, arrays=False) for key, part in parts.items()}
        wiring = {"awg": self._awg_name, "channels": list(self.channels)}
        return super().snapshot_base(*args, **kwargs) | {"settings": wiring | settings}
