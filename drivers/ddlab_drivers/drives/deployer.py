"""Keeps a drive, its AWG channels and its library's log in step."""

import warnings
from contextlib import suppress
from weakref import WeakSet

from ddlab.errors import DdlabError, DdlabWarning, InstrumentError
from ddlab.hardware.target import idle_codes
from ddlab.store.library import Library
from ddlab_drivers.awg.base import port_of
from ddlab_drivers.awg.port import Port
from ddlab_drivers.drives import archiving
from ddlab_drivers.drives.deployed import Deployed
from ddlab_drivers.drives.runs import watch_runs
from ddlab_drivers.drives.stale_codes import check_codes
from ddlab_drivers.drives.wiring import WiredInstrument

# On some AWGs one drive's start also starts the others.
_everyone: "WeakSet[Deployer]" = WeakSet()


class Deployer:
    """Uploads, logs, plays and stops for one drive.

    What the drive holds is worked out from the AWG's own record each time. So an interrupt at any
    point leaves the earlier deployment, the new one or none, and never a mixture.
    """

    def __init__(self, drive: WiredInstrument, awg_name: str, outputs: tuple[int, ...]) -> None:
        self.drive = drive
        self._awg_name = awg_name
        self.outputs = outputs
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
            held = archiving.archived(held, library, self.drive.noise)
            archiving.log(held, library, self.drive.name)
            self._last = self._logged = held
        self.library = library

    def switch_to(self, new: Deployed) -> None:
        """Archive, upload and log, and play on if started. After an error all is as it was."""
        self._warn_of_idle(new)
        if self.library is not None:  # first, so that nothing plays that cannot be recorded
            new = archiving.archived(new, self.library, self.drive.noise)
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

    def play(self) -> None:
        """Start the drive's own deployment, or say why not."""
        port = self._port
        if self.held() is None and port.program() is not None:
            raise InstrumentError(
                f"The channels of {self.drive.name} hold a program that it did not deploy. "
                f"Call {self.drive.name}.deploy() first."
            )
        for deployer in (self, *self._started_with(port)):
            deployer.get_ready()
        self.drive.awg.play(self.outputs)
        self._started = True

    def get_ready(self) -> None:
        """Check that what is held may play, and see that it is logged."""
        if held := self.held():
            check_codes(self.drive.name, held, self.drive.line, self.drive.coupling)
            self._log()

    def stop(self) -> None:
        self._started = False
        self.drive.awg.stop(self.outputs)

    def is_playing(self) -> bool:
        """Started here, and not switched off since by any means, the front panel included."""
        self._started = self._started and self._port.is_on()
        return self._started

    @property
    def _port(self) -> Port:
        return port_of(self.drive.awg, self.outputs)

    def _is_loaded(self, deployed: Deployed | None) -> bool:
        if deployed is None or not self.drive.exist(self._awg_name):
            return False
        return self._port.program() == deployed.program

    def _started_with(self, port: Port) -> list["Deployer"]:
        awg = self.drive.awg
        others = [it for it in _everyone if it is not self and it.drive.is_valid(it.drive)]
        others = [it for it in others if it.held() and it.drive.awg is awg]
        groups = port.started_with() if others else []
        return [it for it in others if port_of(awg, it.outputs).channels in groups]

    def _upload(self, deployed: Deployed) -> bool:
        self._on_its_way = deployed
        try:
            sent = self.drive.awg.upload(deployed.program, self.outputs)
        except Exception:
            self._on_its_way = None
            raise
        self._last, self._on_its_way = deployed, None
        return sent

    def _log(self) -> None:
        held = self.held()
        if self.library is not None and held is not None and held is not self._logged:
            archiving.log(held, self.library, self.drive.name)
            self._logged = held

    def _put_back(self, before: Deployed, playing: bool) -> str:
        name = self.drive.name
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
        awg, codes = new.target.awg, idle_codes(new.target)
        if self._warned_of_idle or not (self._port.rests_at_zero and codes.any()):
            return
        idle = " and ".join(f"{code * awg.volts_per_code:.3g} V" for code in codes)
        warnings.warn(
            f"{self.drive.name} idles at {idle}, but {awg.name} drops to 0 V between shots. "
            "Apply that from a DC source, and describe the coupling around it.",
            DdlabWarning,
            stacklevel=5,
        )
        self._warned_of_idle = True
