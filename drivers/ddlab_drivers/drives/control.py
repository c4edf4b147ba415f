"""Makes a drive's deployments from its parameters or a user's item, and switches between them."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Protocol

from ddlab.compiler.gate import Gate
from ddlab.hardware.couplings import Coupling
from ddlab.hardware.target import Target
from ddlab.noise.models import Noise
from ddlab.packing.packer import pack_on
from ddlab.packing.program import Program
from ddlab.sequences.sequence import Items, Sequence, as_sequence
from ddlab_drivers.drives.deployment.deployed import Deployed
from ddlab_drivers.drives.deployment.deployer import Deployer
from ddlab_drivers.drives.deployment.preparing import prepared
from ddlab_drivers.drives.pulse_settings import PulseSettings


class _Drive(Protocol):
    """The public members of `QubitDrive` that its control uses."""

    shot: Callable[[Sequence], Items] | None
    coupling: Coupling
    noise: Noise | None

    def deploy(self) -> Program: ...
    def stop(self) -> None: ...


class DriveControl:
    """The inside of one `QubitDrive`, as `control_of` gives it.

    Args:
        first_settings: The pulse parameters until something is deployed.
        switch_to: Archives and uploads, and brings the drive's parameters up to date.
    """

    def __init__(
        self,
        drive: _Drive,
        deployer: Deployer,
        first_settings: PulseSettings,
        *,
        switch_to: Callable[[Deployed], Program],
    ) -> None:
        self._drive = drive
        self._deployer = deployer
        self._first_settings = first_settings
        self.switch_to = switch_to

    @property
    def settings(self) -> PulseSettings:
        """The pulse parameters. Taken from the last upload, so no interrupt can part the two."""
        last = self._deployer.last
        return (last and last.parameters) or self._first_settings

    def is_playing(self) -> bool:
        """Whether the drive was started, and its outputs are still on."""
        return self._deployer.is_playing()

    def from_settings(self, settings: PulseSettings, name: str) -> Deployed:
        """Compile and pack the pulse that `settings` describe. Nothing is uploaded."""
        layout = self._deployer.connections.layout()
        target = layout.drive("").target
        item = self.as_shot(settings.train(target, self._drive.noise), target)
        program = pack_on(as_sequence(item), layout)
        return Deployed(
            item=item,
            program=program,
            layout=layout,
            name=name,
            parameters=settings,
            is_own=False,
            noise=self._drive.noise,
        )

    def as_shot(self, gates: Gate | Sequence, target: Target) -> Gate | Sequence:
        """`gates` inside the drive's `shot`, if it has one."""
        if self._drive.shot is None:
            return gates
        whole = self._drive.shot(gates if isinstance(gates, Sequence) else Sequence(gates))
        return as_sequence(whole).compiled(target)

    def from_item(self, given: object, name: str, *, recompile: bool = False) -> Deployed:
        """Compile and pack a user's own item, as far as it needs that. Nothing is uploaded."""
        new = prepared(given, self._deployer.connections.layout(), name, recompile=recompile)
        return replace(new, parameters=self.settings)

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

    def retune(self, coupling: Coupling) -> None:
        """Take on a coupling and compile whatever is deployed for it, or do neither."""
        holder = self._deployer.holder()
        earlier, held = self._drive.coupling, holder.held()
        try:
            self._drive.coupling = coupling
            if held is None:
                holder.connections.layout()  # refuses what the AWG could not play
            elif holder is not self._deployer:
                layout = holder.connections.layout()
                holder.switch_to(prepared(held.item, layout, held.name, recompile=True))
                holder.player.parameters["record_id"].get()
            elif held.is_own:
                self.switch_to(self.from_item(held.item, held.name, recompile=True))
            else:
                self.switch_to(self.from_settings(self.settings, held.name))
        except BaseException:
            if holder.held() is held or holder.held() is None:
                self._drive.coupling = earlier
            raise
