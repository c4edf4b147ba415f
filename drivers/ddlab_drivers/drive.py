"""One qubit's drive: its pulse as QCoDeS parameters, and the record of what it plays."""

import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from typing import Any

from qcodes.parameters import Parameter
from qcodes.validators import Strings

from ddlab import _checks
from ddlab.compiler.channels import DRIVE_NAMES
from ddlab.compiler.compile import compile
from ddlab.compiler.gate import Gate
from ddlab.compiler.packer import pack
from ddlab.compiler.program import Program
from ddlab.compiler.sequence import Items, Sequence
from ddlab.compiler.target import Target
from ddlab.errors import DdlabError, DdlabWarning, InputError, InstrumentError
from ddlab.pulses.pulse import Pulse
from ddlab.store.library import Library
from ddlab.store.record import Record
from ddlab.store.text import PathLike
from ddlab_drivers import runs
from ddlab_drivers.deployed import Deployed
from ddlab_drivers.pulse_settings import PARAMETERS, PulseSettings
from ddlab_drivers.wiring import WiredInstrument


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
        levels = _mapping(f"{name}.level_channels", level_channels, "{plunger: 3}")
        if taken := set(levels) & set(DRIVE_NAMES):
            raise InputError(
                f"{name}.level_channels: {taken.pop()!a} names the drive's own channel."
            )
        self._levels: dict[str, int] = levels
        self._outputs = (*self.channels, *levels.values())
        self._pulse = PulseSettings().changed(_mapping(f"{name}.pulse", pulse, "{angle: pi}"))
        self._deployed: Deployed | None = None
        self._started = self._warned_of_idle = False
        self._point: tuple[object, set[str]] = None, set()
        self.shot: Callable[[Sequence], Items] | None = None
        self.library = library
        runs.watcher()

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
            get_cmd=self._record_id,
            vals=Strings(),
            docstring="The library's id of what is deployed; empty if it has none.",
        )
        self._refresh()

    @property
    def library(self) -> Library | None:
        """Where deployments are archived and logged. Assign a Library, a folder or None."""
        return self._library

    @library.setter
    def library(self, library: Library | PathLike | None) -> None:
        if library is not None and not isinstance(library, Library):
            library = Library(library)
        if library is not None and (held := self._held()):
            self._deployed = held.archived(library, self.noise)
            self._log(self._deployed, library)
            self.record_id.get()
        self._library = library

    def target(self) -> Target:
        """All that `ddlab.compile` needs to know of this drive."""
        return Target(awg=self.awg.spec(self._outputs), line=self.line, coupling=self.coupling)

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
            return self._switch_to(self._from_item(item, name))
        settings = self._pulse.changed(pulse)
        for key in pulse:
            self.parameters[key].validate(getattr(settings, key))  # limits from the station file
        return self._switch_to(self._from_settings(settings, name))

    def play(self) -> None:
        """Switch the outputs on and play what was deployed, and from now on each new deployment."""
        self.awg.play(self._outputs)
        self._started = True

    def stop(self) -> None:
        """Halt the AWG's channels and switch them off."""
        self._started = False
        self.awg.stop(self._outputs)

    def snapshot_base(self, *args: Any, **kwargs: Any) -> dict[Any, Any]:
        self.record_id.get()
        held = self._held()
        deployed = held and held.snapshot(self.line, self.coupling, self.noise)
        return super().snapshot_base(*args, **kwargs) | {"deployed": deployed}

    def _init(self, *, arrays: bool) -> dict[str, Any]:
        return super()._init(arrays=arrays) | {
            "pulse": dict(vars(self._pulse)),
            "level_channels": dict(self._levels),
            "library": None if self.library is None else str(self.library.path),
        }

    def _value_of(self, key: str) -> object:
        return getattr(self._pulse, key)

    def _set(self, key: str, value: object) -> None:
        """The first of a `dond` point's parameters deploys the values of them all."""
        parameter = self.parameters[key]
        point, later = runs.dond_point(parameter)
        if point is not None and point is self._point[0] and key in self._point[1]:
            return
        ahead = {}
        for other, new in later.items():
            if other.instrument is self and other.name in PARAMETERS and not other.step:
                other.validate(new)
                ahead[other.name] = other._from_value_to_raw_value(new)
        self._switch_to(self._from_settings(self._pulse.changed({key: value} | ahead), self.name))
        self._point = point, set(ahead)

    def _from_settings(self, settings: PulseSettings, name: str) -> Deployed:
        target = self.target()
        item = self._as_shot(settings.train(target), target)
        program = pack(item, target, level_channels=self._levels)
        return Deployed(item=item, program=program, target=target, name=name, pulse=settings)

    def _as_shot(self, gates: Gate | Sequence, target: Target) -> Gate | Sequence:
        if self.shot is None:
            return gates
        whole = self.shot(gates if isinstance(gates, Sequence) else Sequence(gates))
        return Sequence(whole).compiled(target)

    def _from_item(self, given: Pulse | Gate | Sequence | Record, name: str) -> Deployed:
        target = self.target()
        record = given if isinstance(given, Record) else None
        item: Any = record.item if record else given
        kinds: Any = Pulse | Gate | Sequence
        _checks.instance("What is deployed", item, kinds, "a Record, a Pulse, a Gate or a Sequence")
        origin = record.id if record else None
        program = self._kept_program(record, target) if record else None
        if program is None or isinstance(item, Pulse):
            if not isinstance(item, Gate):
                item = compile(item, target) if isinstance(item, Pulse) else item.compiled(target)
            program = pack(item, target, level_channels=self._levels)  # checks a gate's target
            if record and not _holds(record, program):
                record = None
        return Deployed(
            item=item, program=program, target=target, name=name, record=record, origin=origin
        )

    def _kept_program(self, record: Record, target: Target) -> Program | None:
        """A record's own program, if its codes mean the same here. It does not name level rows."""
        program = record.program
        if program is None or program.awg != target.awg or self._levels:
            return None
        if record.target is not None and record.target._differences(target):
            return None
        return program if program.channels == self.coupling.channels else None

    def _switch_to(self, new: Deployed) -> Program:
        self._warn_of_idle(new.target)
        if self.library is not None:  # first, so that nothing plays that cannot be recorded
            new = new.archived(self.library, self.noise)
        before, playing = self._held(), self._is_playing()
        try:
            self.awg.upload(new.program, self._outputs)
            if self.library is not None:
                self._log(new, self.library)
            if playing:
                self.awg.play(self._outputs)
        except Exception as error:
            if before is not None:
                error.add_note(self._put_back(before, playing))
            raise
        self._deployed, self._pulse = new, new.pulse or self._pulse
        self._refresh()
        return new.program

    def _warn_of_idle(self, target: Target) -> None:
        if self._warned_of_idle or not (self.awg._rests_at_zero and target._idle_codes.any()):
            return
        idle = (f"{code * target.awg.volts_per_code:.3g} V" for code in target._idle_codes)
        warnings.warn(
            f"{self.name} idles at {' and '.join(idle)}, but {target.awg.name} drops to 0 V "
            "between shots. Apply that from a DC source, and describe the coupling around it.",
            DdlabWarning,
            stacklevel=4,
        )
        self._warned_of_idle = True

    def _put_back(self, before: Deployed, playing: bool) -> str:
        try:
            if self.awg.upload(before.program, self._outputs) and playing:
                self.awg.play(self._outputs)
        except DdlabError as error:
            return f"The earlier pulse of {self.name} could not be put back: {error}"
        return f"{self.name} has its earlier pulse in place again."

    def _log(self, deployed: Deployed, library: Library) -> None:
        assert deployed.record is not None
        settings = {"drive": self.name} | (vars(deployed.pulse) if deployed.pulse else {})
        for guid in runs.open_runs() or [None]:  # type: ignore[list-item]
            library.log_deployment(
                deployed.record, instrument=deployed.target.awg.name, guid=guid, settings=settings
            )

    def _held(self) -> Deployed | None:
        """The last deployment, unless something else has since gone to its channels."""
        if self._deployed is None or not self.exist(self._awg_name):
            return None
        loaded = self.awg._loaded.get(self.awg._numbers(self._outputs))
        return self._deployed if loaded and loaded[0] == self._deployed.program else None

    def _is_playing(self) -> bool:
        """Started here, and not switched off since by any means, the front panel included."""
        if self._started:
            awg = self.awg
            with awg._talking(f"Reading the outputs of {awg.name}"):
                self._started = awg._is_on(awg._numbers(self._outputs))
        return self._started

    @contextmanager
    def _borrowed(self) -> Iterator[None]:
        """Afterwards the earlier pulse is back, and the outputs are off if they were."""
        before, playing = self._held(), self._is_playing()
        try:
            yield
        finally:
            if not playing:
                self.stop()
            if self._held() is not before:
                if before is None or before.pulse is not None:
                    self.deploy()
                else:
                    self._switch_to(before)

    def _revise(self, coupling: object, noise: object) -> None:
        """Take on a calibration and compile the parameters' pulse for it, or do neither."""
        earlier, held = (self.coupling, self.noise), self._held()
        try:
            self.coupling, self.noise = coupling, noise
            if held is not None and held.pulse is not None:
                self.deploy()
        except BaseException:
            self.coupling, self.noise = earlier
            raise

    def _predictable(self) -> Deployed:
        held = self._held()
        if held is None:
            raise InstrumentError(f"{self.name} has nothing deployed. Call {self.name}.deploy().")
        held.check_current(self.line, self.coupling)
        return held

    def _worst_gate(self) -> float:
        predictions = self._predictable().gate_predictions(self.noise)
        if not predictions:
            raise InputError(f"What {self.name} has deployed holds no gate.")
        return max(prediction.infidelity for prediction in predictions)

    def _record_id(self) -> str:
        held = self._held()
        return held.record.id if held and held.record else ""

    def _refresh(self) -> None:
        """Bring the cached values up to date, since a dataset's snapshot reads only those."""
        for key in (*PARAMETERS, "record_id"):
            self.parameters[key].get()


def _holds(record: Record, program: Program) -> bool:
    """Whether the record has these very codes, and not just a design or another packing."""
    if record.program is None:
        return record.kind == "gate"
    return record.kind != "pulse" and record.program == program


def _mapping(name: str, given: object, example: str) -> dict[str, Any]:
    kind: Any = Mapping
    return {} if given is None else dict(_checks.instance(name, given, kind, f"like {example}"))
