"""Keeps a drive, its AWG channels and its library's log in step."""

from contextlib import suppress
from weakref import WeakSet

from qcodes.instrument import Instrument

from ddlab._warn import warn_caller
from ddlab.errors import DdlabError, InstrumentError
from ddlab.hardware.target import idle_codes
from ddlab.store.library import Library
from ddlab_drivers.awg.base import Awg, port_of
from ddlab_drivers.awg.port import Port
from ddlab_drivers.drives.connections import Connections
from ddlab_drivers.drives.deployment import archiving
from ddlab_drivers.drives.deployment.deployed import Deployed
from ddlab_drivers.drives.deployment.runs import watch_runs
from ddlab_drivers.drives.deployment.stale_codes import check_codes

# On some AWGs one drive's start also starts the others.
_everyone: "WeakSet[Deployer]" = WeakSet()


class Deployer:
    """Uploads, logs, plays and stops for one drive or group.

    What the drive holds is worked out from the AWG's own record each time. So an interrupt at any
    point leaves the earlier deployment, the new one or none, and never a mixture.
    """

    def __init__(self, player: Instrument, connections: Connections) -> None:
        self.player = player
        self.connections = connections
        # Of the last upload, so that finding what is held never opens an instrument.
        self._uploaded_to: tuple[str, tuple[int, ...]] = "", ()
        self.library: Library | None = None
        self._last: Deployed | None = None
        self._on_its_way: Deployed | None = None
        self._logged: Deployed | None = None
        self._started = self._warned_of_idle = False
        _everyone.add(self)
        watch_runs()

    @property
    def last(self) -> Deployed | None:
        """The last deployment that reached the AWG, whether or not it is still there."""
        if self._is_loaded(self._on_its_way):
            self._last, self._on_its_way = self._on_its_way, None
        return self._last

    def held(self) -> Deployed | None:
        """The last deployment, unless ddlab has since put something else on its channels."""
        last = self.last
        return last if self._is_loaded(last) else None

    def confirmed(self) -> Deployed | None:
        """What is held, if the instrument says that it still has it, at the same settings."""
        held = self.held()
        return None if held is None or self._port.changes() else held

    def holder(self) -> "Deployer":
        """The group whose program on the AWG has this drive in it; or else this one."""
        for other in _everyone if self.held() is None else ():
            is_open = other.player.is_valid(other.player)
            if is_open and (held := other.held()) and self.player.name in held.layout.drives:
                return other
        return self

    def has(self, wanted: Deployed) -> bool:
        """Whether the instrument holds an equal deployment."""
        held = self.confirmed()
        return held is not None and all(
            getattr(held, key) == getattr(wanted, key)
            for key in ("program", "target", "name", "pulse")
        )

    def archive_in(self, library: Library | None) -> None:
        """Use this library from now on, beginning with what is held."""
        if library is not None and (held := self.held()):
            held = archiving.archived(held, library, self.connections.drives[0].noise)
            archiving.log(held, library, self.player.name)
            self._last = self._logged = held
        self.library = library

    def switch_to(self, new: Deployed) -> None:
        """Archive, upload and log, and play on if started. After an error all is as it was."""
        self._warn_of_idle(new)
        if self.library is not None:  # first, so that nothing plays that cannot be recorded
            new = archiving.archived(new, self.library, self.connections.drives[0].noise)
        last, before, playing = self.last, self.held(), self.is_playing()
        sent = False
        try:
            sent = self._upload(new)
            self._log()
            if playing:
                self.play()
        except Exception as error:
            if before is not None:
                error.add_note(self._put_back(before, playing))
            elif self.last is new:
                with suppress(DdlabError):
                    if sent:
                        self._port.unload()
                self._last = last
            raise
        except BaseException:
            with suppress(Exception):  # `play` tries again, and says what is wrong
                self._log()
            raise
        finally:
            # Or another drive's upload of the same codes would later pass for its arrival.
            self._last, self._on_its_way = self.last, None

    def play(self) -> None:
        """Start the drive's own deployment, or say why not."""
        port = self._port
        if self.held() is None and port.program() is not None:
            raise InstrumentError(
                f"The channels of {self.player.name} hold a program that it did not deploy. "
                f"Call {self.player.name}.deploy() first."
            )
        for deployer in (self, *self._started_with(port)):
            deployer.get_ready()
        self.connections.awg.play(self.connections.channels)
        self._started = True

    def get_ready(self) -> None:
        """Check that what is held may play, and see that it is logged."""
        if held := self.held():
            for drive in self.connections.drives:
                check_codes(drive.name, held, drive.line, drive.coupling)
            if held.layout.virtual_gates != self.connections.all_virtual_gates():
                warn_caller(
                    f"The virtual gates of {self.player.name} have changed since its program was "
                    "made, which still plays the earlier voltages. Deploy it again."
                )
            self._log()

    def halt(self) -> None:
        """Halt with the outputs left on, until the next `play`."""
        self._port.halt()

    def stop(self) -> None:
        self._started = False
        self.connections.awg.stop(self.connections.channels)

    def is_playing(self) -> bool:
        """Started here, and not switched off since by any means, the front panel included."""
        self._started = self._started and self._port.is_on()
        return self._started

    @property
    def _port(self) -> Port:
        return port_of(self.connections.awg, self.connections.channels)

    def _is_loaded(self, deployed: Deployed | None) -> bool:
        name, channels = self._uploaded_to
        if deployed is None or not Instrument.exist(name):
            return False
        awg = Instrument.find_instrument(name)
        return isinstance(awg, Awg) and port_of(awg, channels).program() == deployed.program

    def _started_with(self, port: Port) -> list["Deployer"]:
        awg = self.connections.awg
        others = [it for it in _everyone if it is not self and it.player.is_valid(it.player)]
        others = [it for it in others if it.held() and it.connections.awg is awg]
        groups = port.started_with() if others else []
        return [it for it in others if port_of(awg, it.connections.channels).channels in groups]

    def _upload(self, deployed: Deployed) -> bool:
        self._uploaded_to = self.connections.awg.name, self.connections.channels
        self._on_its_way = deployed
        try:
            sent = self.connections.awg.upload(deployed.program, self.connections.channels)
        except Exception:
            self._on_its_way = None
            raise
        self._last, self._on_its_way = deployed, None
        return sent

    def _log(self) -> None:
        held = self.held()
        if self.library is not None and held is not None and held is not self._logged:
            archiving.log(held, self.library, self.player.name)
            self._logged = held

    def _put_back(self, before: Deployed, playing: bool) -> str:
        name = self.player.name
        if self.held() is before:
            return f"{name} keeps its earlier pulse."
        try:
            sent = self._upload(before)
            self._log()
            if sent and playing:
                self.play()
        except DdlabError as error:
            outcome = "is back, but was not started" if self.held() is before else "is not back"
            return f"The earlier pulse of {name} {outcome}: {error}"
        return f"{name} has its earlier pulse in place again."

    def _warn_of_idle(self, new: Deployed) -> None:
        targets = [drive.target for drive in new.layout.drives.values()]
        target = max(targets, key=lambda it: idle_codes(it).any())
        awg, codes = target.awg, idle_codes(target)
        if self._warned_of_idle or not (self._port.rests_at_zero and codes.any()):
            return
        idle = " and ".join(f"{code * awg.volts_per_code:.3g} V" for code in codes)
        warn_caller(
            f"{self.player.name} idles at {idle}, but {awg.name} drops to 0 V between shots. "
            "Apply that from a DC source, and describe the coupling around it."
        )
        self._warned_of_idle = True
