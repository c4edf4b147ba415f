"""One qubit's drive: its pulse as QCoDeS parameters."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

from qcodes.parameters import Parameter
from qcodes.validators import Strings

from ddlab import _checks
from ddlab.compiler.gate import Gate
from ddlab.errors import InputError, InputTypeError, InstrumentError
from ddlab.files.text import PathLike
from ddlab.hardware.target import Target
from ddlab.packing.program import Program
from ddlab.pulses.pulse import Pulse
from ddlab.sequences.layout import DRIVE_NAMES
from ddlab.sequences.sequence import Items, Sequence
from ddlab.store.library import Library
from ddlab.store.record import Record
from ddlab_drivers.drives.control import DriveControl
from ddlab_drivers.drives.deployed import Deployed
from ddlab_drivers.drives.deployer import Deployer
from ddlab_drivers.drives.dond_point import dond_point
from ddlab_drivers.drives.pulse_settings import PARAMETERS, PulseSettings
from ddlab_drivers.drives.wiring import WiredInstrument


class QubitDrive(WiredInstrument):
    """AWG channels tied to a line, a coupling and a noise model, with a pulse to sweep.

    Setting a pulse parameter compiles and uploads the pulse. If that fails, all stays as it was.

    Args:
        awg: The name of a MockAWG or of one of ddlab's drivers.
        channels: One channel, or I and Q.
        coupling: Such as `{type: Linear, rabi_per_volt: 400e6}`, or the object itself.
        line: Such as `{type: SinglePole, rise_time: 1e-9}`; a list is a chain. By default ideal.
        noise: Such as `{type: Quasistatic, t2_star: 2e-6}`; a list is a sum.
        pulse: The first values of the pulse parameters, such as `{angle: pi, duration: 80 ns}`.
        level_channels: Further channels of the AWG by name, such as `{plunger: 3}`, for `Level`.
        library: The folder in which every deployment is archived and logged.

    Attributes:
        shot: A function from gates to the items of a whole shot, with its trigger, levels and
            markers. It is applied to the parameters' pulse and to calibrations.
    """

    angle: Parameter
    axis: Parameter
    order: Parameter
    duration: Parameter
    max_rabi: Parameter
    min_rabi: Parameter
    rise_time: Parameter
    amplitude_scale: Parameter
    repeats: Parameter
    wait: Parameter
    correct: Parameter

    def __init__(
        self,
        name: str,
        *,
        pulse: Mapping[str, object] | None = None,
        level_channels: Mapping[str, int] | None = None,
        library: Library | PathLike | None = None,
        **kwargs: Any,
    ) -> None:
        super().__init__(name, **kwargs)
        self._levels = _level_channels(name, level_channels)
        first_pulse = PulseSettings().changed(_mapping(f"{name}.pulse", pulse, "{angle: pi}"))
        self._deployer = Deployer(self, self._awg_name, (*self.channels, *self._levels.values()))
        self._control = DriveControl(
            self, self._deployer, self._levels, first_pulse, after_switch=self._refresh
        )
        self._point: object = None  # the dond point whose values were last deployed
        self.shot: Callable[[Sequence], Items] | None = None
        self._deployer.archive_in(_library(library))

        for key, description in PARAMETERS.items():
            read, write = partial(self._value_of, key), partial(self._set, key)
            setattr(self, key, self.add_parameter(key, get_cmd=read, set_cmd=write, **description))
        self.infidelity = self.add_parameter(
            "infidelity",
            label="Predicted infidelity",
            get_cmd=lambda: self._predictable().prediction(self.noise).infidelity,
            snapshot_value=False,
            docstring="Of all the deployed gates and waits together, under the drive's noise.",
        )
        self.gate_infidelity = self.add_parameter(
            "gate_infidelity",
            label="Predicted gate infidelity",
            get_cmd=self._worst_gate,
            snapshot_value=False,
            docstring="Of one deployed gate; of the worst, if there are several.",
        )
        self.record_id = self.add_parameter(
            "record_id",
            label="Record",
            get_cmd=lambda: _record_id(self._deployer.confirmed()),
            vals=Strings(),
            docstring="The library's id of what is deployed; empty if it has none.",
        )
        self._refresh()

    @property
    def library(self) -> Library | None:
        """Where deployments are archived and logged. Assign a Library, a folder or None."""
        return self._deployer.library

    @library.setter
    def library(self, library: Library | PathLike | None) -> None:
        self._deployer.archive_in(_library(library))
        self._refresh()

    def target(self) -> Target:
        """All that `ddlab.compile` needs to know of this drive."""
        spec = self.awg.spec(self._deployer.outputs)
        return Target(awg=spec, line=self.line, coupling=self.coupling)

    def deploy(
        self,
        item: Pulse | Gate | Sequence | Record | None = None,
        *,
        name: str | None = None,
        **pulse: object,
    ) -> Program:
        """Compile, archive and upload. No output is switched on, but a started drive plays on.

        Args:
            item: Your own pulse, gate, sequence or record. It stays until a pulse parameter is
                set. Without it, the parameters' pulse is deployed.
            name: For its record in the drive's library; by default the drive's name.
            pulse: New values for any of the pulse parameters, all in one upload.
        """
        if item is not None and pulse:
            raise InputError(
                f"{', '.join(pulse)} cannot change an item of your own. Give one or the other."
            )
        name = self.name if name is None else name
        if item is not None:
            return self._control.switch_to(self._control.from_item(item, name))
        settings = self._control.settings.changed(pulse)
        for key in pulse:
            self.parameters[key].validate(getattr(settings, key))  # limits from the station file
        return self._control.switch_to(self._control.from_settings(settings, name))

    def play(self) -> None:
        """Switch the outputs on and play what was deployed, and from now on each new deployment."""
        self._deployer.play()

    def stop(self) -> None:
        """Halt the AWG's channels and switch them off."""
        self._deployer.stop()

    def snapshot_base(self, *args: Any, **kwargs: Any) -> dict[Any, Any]:
        self._refresh()
        try:
            held, doubt = self._deployer.confirmed(), {}
        except InstrumentError as error:  # no reason to lose the rest of a run's snapshot
            held, doubt = self._deployer.held(), {"not_confirmed": str(error)}
        self.record_id.cache.set(_record_id(held))
        deployed = held and held.snapshot(self.line, self.coupling, self.noise) | doubt
        return super().snapshot_base(*args, **kwargs) | {"deployed": deployed}

    def _station_settings(self) -> dict[str, Any]:
        return super()._station_settings() | {
            "pulse": dict(vars(self._control.settings)),
            "level_channels": dict(self._levels),
            "library": None if self.library is None else str(self.library.path),
        }

    def _value_of(self, key: str) -> object:
        return getattr(self._control.settings, key)

    def _set(self, key: str, value: object) -> None:
        """The first of a `dond` point's parameters deploys the values of them all."""
        point, later = dond_point(self.parameters[key])
        values = {key: value}
        for other, new in later.items():
            if other.instrument is self and other.name in PARAMETERS and not other.step:
                other.validate(new)
                raw = other._from_value_to_raw_value(new)  # noqa: SLF001 (QCoDeS has no other way)
                values[other.name] = raw
        repeated, self._point = point is not None and point is self._point, point
        new = self._control.from_settings(self._control.settings.changed(values), self.name)
        if not (repeated and self._deployer.has(new)):
            self._control.switch_to(new)

    def _predictable(self) -> Deployed:
        held = self._deployer.confirmed()
        if held is None:
            raise InstrumentError(f"{self.name} has nothing deployed. Call {self.name}.deploy().")
        held.check_current(self.line, self.coupling)
        return held

    def _worst_gate(self) -> float:
        predictions = self._predictable().gate_predictions(self.noise)
        if not predictions:
            raise InputError(f"What {self.name} has deployed holds no gate.")
        return max(prediction.infidelity for prediction in predictions)

    def _refresh(self) -> None:
        """Bring the cached values up to date, since a dataset's snapshot reads only those."""
        for key in PARAMETERS:
            self.parameters[key].get()
        self.record_id.cache.set(_record_id(self._deployer.held()))


def control_of(drive: QubitDrive) -> DriveControl:
    """What calibrations and `save_station` may know and do of a drive, beyond its public face."""
    return drive._control  # noqa: SLF001 (the one way in, so that it stays internal)


def _record_id(deployed: Deployed | None) -> str:
    return deployed.record.id if deployed and deployed.record else ""


def _library(given: Library | PathLike | None) -> Library | None:
    return given if given is None or isinstance(given, Library) else Library(given)


def _level_channels(drive: str, given: object) -> dict[str, Any]:
    levels = _mapping(f"{drive}.level_channels", given, "{plunger: 3}")
    for name, channel in levels.items():
        if name in DRIVE_NAMES:
            raise InputError(f"{drive}.level_channels: {name!a} names the drive's own channel.")
        if channel is None or isinstance(channel, Mapping | list):
            raise InputTypeError(
                f"{drive}.level_channels gives each name one channel number, as in "
                f"{{{name}: 3}}; got {_checks.brief(channel)} for {name!a}."
            )
    return levels


def _mapping(name: str, given: object, example: str) -> dict[str, Any]:
    kind: Any = Mapping
    return {} if given is None else dict(_checks.instance(name, given, kind, f"like {example}"))
