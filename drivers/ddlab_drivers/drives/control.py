"""Makes a drive's deployments from its parameters or a user's item, and switches between them."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from typing import Any, Protocol

from ddlab import _checks
from ddlab.compiler.compile import compile
from ddlab.compiler.gate import Gate
from ddlab.hardware.couplings import Coupling
from ddlab.hardware.target import Target
from ddlab.noise.models import Noise
from ddlab.packing.packer import pack
from ddlab.packing.program import Program
from ddlab.pulses.pulse import Pulse
from ddlab.sequences.sequence import Items, Sequence
from ddlab.store.record import Record
from ddlab_drivers.drives.archiving import has_codes, stored_program
from ddlab_drivers.drives.deployed import Deployed
from ddlab_drivers.drives.deployer import Deployer
from ddlab_drivers.drives.pulse_settings import PulseSettings


class _Drive(Protocol):
    """The public members of `QubitDrive` that its control uses."""

    shot: Callable[[Sequence], Items] | None
    coupling: Coupling
    noise: Noise | None

    def target(self) -> Target: ...
    def deploy(self) -> Program: ...
    def stop(self) -> None: ...


class DriveControl:
    """The inside of one `QubitDrive`, as `control_of` gives it.

    Args:
        levels: The AWG's channel for each name that a `Level` may use.
        first_settings: The pulse parameters until something is deployed.
        after_switch: Called after each attempt to deploy, whether or not it succeeded.
    """

    def __init__(
        self,
        drive: _Drive,
        deployer: Deployer,
        levels: Mapping[str, int],
        first_settings: PulseSettings,
        *,
        after_switch: Callable[[], None],
    ) -> None:
        self._drive = drive
        self._deployer = deployer
        self._levels = levels
        self._first_settings = first_settings
        self._after_switch = after_switch

    @property
    def settings(self) -> PulseSettings:
        """The pulse parameters. Taken from the last upload, so no interrupt can part the two."""
        last = self._deployer.last
        return self._first_settings if last is None else last.parameters

    def is_playing(self) -> bool:
        """Whether the drive was started, and its outputs are still on."""
        return self._deployer.is_playing()

    def from_settings(self, settings: PulseSettings, name: str) -> Deployed:
        """Compile and pack the pulse that `settings` describe. Nothing is uploaded."""
        target = self._drive.target()
        item = self.as_shot(settings.train(target), target)
        program = pack(item, target, level_channels=self._levels)
        return Deployed(item=item, program=program, target=target, name=name, parameters=settings)

    def as_shot(self, gates: Gate | Sequence, target: Target) -> Gate | Sequence:
        """`gates` inside the drive's `shot`, if it has one."""
        if self._drive.shot is None:
            return gates
        whole = self._drive.shot(gates if isinstance(gates, Sequence) else Sequence(gates))
        return Sequence(whole).compiled(target)

    def from_item(self, given: Pulse | Gate | Sequence | Record, name: str) -> Deployed:
        """Compile and pack a user's own item, as far as it needs that. Nothing is uploaded."""
        target = self._drive.target()
        record = given if isinstance(given, Record) else None
        item: Any = record.item if record else given
        kinds: Any = Pulse | Gate | Sequence
        _checks.instance("What is deployed", item, kinds, "a Record, a Pulse, a Gate or a Sequence")
        # A stored program does not name its level rows.
        program = stored_program(record, target) if record and not self._levels else None
        if program is None:
            if not isinstance(item, Gate):
                item = compile(item, target) if isinstance(item, Pulse) else item.compiled(target)
            program = pack(item, target, level_channels=self._levels)  # checks a gate's target
        return Deployed(
            item=item,
            program=program,
            target=target,
            name=name,
            parameters=self.settings,
            is_own=True,
            record=record if record and has_codes(record, program) else None,
            origin=record.id if record else None,
        )

    def switch_to(self, new: Deployed) -> Program:
        """Archive and upload, and bring the drive's parameters up to date whatever happens."""
        try:
            self._deployer.switch_to(new)
        finally:
            self._after_switch()
        return new.program

    @contextmanager
    def restoring_afterwards(self) -> Iterator[None]:
        """Afterwards the earlier pulse is back, and the outputs are off if they were."""
        before, playing = self._deployer.held(), self._deployer.is_playing()
        try:
            yield
        finally:
            if not playing:
                self._drive.stop()
            if self._deployer.held() is not before:
                if before is not None and before.is_own:
                    self.switch_to(replace(before, parameters=self.settings))
                else:
                    self._drive.deploy()

    def take_calibration(self, coupling: Coupling, noise: Noise | None) -> None:
        """Take on a calibration and compile the parameters' pulse for it, or do neither."""
        earlier, held = (self._drive.coupling, self._drive.noise), self._deployer.held()
        try:
            self._drive.coupling, self._drive.noise = coupling, noise
            if held is not None and held.pulse is not None:
                self._drive.deploy()
        except BaseException:
            self._drive.coupling, self._drive.noise = earlier
            raise
