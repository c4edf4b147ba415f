"""The interface that every AWG shares, and the safety rules behind it."""

import math
import time
from abc import abstractmethod
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from typing import Any, ClassVar, TypeAlias

from pyvisa import VisaIOError
from pyvisa.constants import StatusCode
from qcodes.instrument import Instrument

from ddlab import _checks
from ddlab.compiler.program import Program
from ddlab.compiler.target import AwgSpec
from ddlab.errors import DdlabError, InputError, InstrumentError, InstrumentTimeoutError
from ddlab_drivers.channel import AwgChannel, CheckedBy, PerChannel, by_channel, channel_number
from ddlab_drivers.models import Model
from ddlab_drivers.playback import Playback
from ddlab_drivers.program_checks import check_meaning, check_program
from ddlab_drivers.station_instrument import StationInstrument, quantity

Channels: TypeAlias = tuple[int, ...]

# An upload gets `timeout` once, and once more for each this many samples.
SAMPLES_PER_TIMEOUT = 1_000_000


@dataclass(frozen=True)
class Setting:
    """Something on the instrument that decides what a code means at the connector.

    Attributes:
        name: What messages call it.
        wanted: The value that `read` must give.
        write: None if it is not ours to change, such as an offset that may be a bias.
        resolution: How far off a float may be, where that is more than one part in a million.
    """

    name: str
    wanted: object
    read: Callable[[], Any]
    write: Callable[[Any], object] | None = None
    resolution: float = 1e-9

    def _mismatch(self) -> str | None:
        found = self.read()
        if isinstance(self.wanted, float):
            same = math.isclose(found, self.wanted, rel_tol=1e-6, abs_tol=self.resolution)
        else:
            same = found == self.wanted
        return None if same else f"{self.name} reads {found}, not {self.wanted}"


class Deadline:
    """The time by which an operation has to be complete."""

    def __init__(self, seconds: float) -> None:
        self.seconds = seconds
        self._end = time.monotonic() + seconds

    def remaining(self) -> float:
        """The seconds left. Raises `TimeoutError` if there are none."""
        left = self._end - time.monotonic()
        if left <= 0:
            raise TimeoutError(f"no answer within {self.seconds:.3g} s")
        return left

    def wait_until(self, done: Callable[[], object]) -> None:
        """Poll until `done()` is true."""
        while not done():
            time.sleep(min(self.remaining(), 0.005))


class Awg(StationInstrument):
    """An AWG with four verbs: `spec`, `upload`, `play` and `stop`. Channels count from 1.

    A driver lists its `_models` and fills in the hooks at the end of this class.

    Args:
        model: Which of the driver's models this is.
        instrument: The name of the QCoDeS instrument that holds the connection.
        sample_rate: In Hz.
        full_scale: Peak volts into 50 Ω. Like the two limits, it is one number or a mapping from
            channel to number. A channel without one is never used.
        voltage_limit: No sample goes beyond ± this many volts.
        slew_limit: In V/s.
        markers: How many markers of each channel to use; by default those that cost no DAC bits.
        limits: Figures to use in place of the model's, such as `{max_samples: 16e6}`.
        timeout: Seconds for an operation. An upload gets as much again per million samples.
    """

    _models: ClassVar[tuple[Model, ...]]
    # Between shots the output drops to 0 V, in place of holding the program's last sample.
    _rests_at_zero: ClassVar[bool] = False

    def __init__(
        self,
        name: str,
        *,
        model: str | None = None,
        instrument: str | Instrument | None = None,
        sample_rate: float | str | None = None,
        full_scale: PerChannel = None,
        voltage_limit: PerChannel = None,
        slew_limit: PerChannel = None,
        markers: int | None = None,
        limits: Mapping[str, float] | None = None,
        timeout: float | str = 10.0,
        **kwargs: Any,
    ) -> None:
        super().__init__(name, **kwargs)
        known = {each.name: each for each in self._models}
        if model is None and len(known) == 1:
            model = self._models[0].name
        self._model = known[_checks.choice("model", model, known)]._with_limits(limits)
        self._connection = instrument
        self._markers = self._model._checked_markers(markers)
        self._timeout = _checks.positive("timeout", quantity("timeout", timeout, "s"))
        self._loaded: dict[Channels, tuple[Program, Any]] = {}
        self._unclean: set[Channels] = set()

        low, high = self._model.min_rate, self._model.max_rate
        if sample_rate is None and low != high:
            raise InputError(f"{name} needs a sample_rate, in hertz, up to {high:g}.")
        rate = high if sample_rate is None else quantity("sample_rate", sample_rate, "S/s")
        self.sample_rate = self.add_parameter(
            "sample_rate",
            label="Sample rate",
            unit="Hz",
            vals=CheckedBy(self._model._checked_rate),
            set_cmd=None,
            initial_value=self._model._checked_rate(rate),
            docstring="The clock of all channels. The next upload sets it on the instrument.",
        )
        if full_scale is None and self._model.min_full_scale == self._model.max_full_scale:
            full_scale = self._model.max_full_scale
        count = self._model.channels
        scales = by_channel("full_scale", full_scale, "V", count)
        volts = by_channel("voltage_limit", voltage_limit, "V", count)
        slews = by_channel("slew_limit", slew_limit, "V/s", count)
        self._channels = {
            n: AwgChannel(
                self,
                n,
                full_scale=scales.get(n),
                voltage_limit=volts.get(n),
                slew_limit=slews.get(n),
            )
            for n in range(1, count + 1)
        }
        for channel in self._channels.values():
            self.add_submodule(channel.short_name, channel)

    def get_idn(self) -> dict[str, str | None]:
        return super().get_idn() | {"model": f"{type(self).__name__} ({self._model.name})"}

    def spec(self, channels: int | Iterable[int]) -> AwgSpec:
        """What the compiler must know of these channels, with the tightest of their limits."""
        numbers = self._numbers(channels)
        name = self._name_of(numbers)
        chosen = [self._channels[number] for number in numbers]
        scales = [channel.full_scale() for channel in chosen]
        if None in scales or len(set(scales)) > 1:
            raise InputError(
                f"{name} needs one full_scale, in peak volts into 50 ohms, but has "
                f"{' and '.join(map(str, scales))}. Give it in the station file."
            )
        spec = self._model.spec(
            sample_rate=self.sample_rate(), full_scale=scales[0], markers=self._markers
        )
        spec = replace(
            spec,
            voltage_limit=min(filter(None, (c.voltage_limit() for c in chosen)), default=None),
            slew_limit=min(filter(None, (c.slew_limit() for c in chosen)), default=None),
            name=name,
        )
        with self._talking(f"Reaching {name}"):
            self._clean_up()
            return self._narrowed(spec, numbers)

    def upload(self, program: Program, channels: int | Iterable[int]) -> bool:
        """Load a program, one row of codes per channel, and say whether it had to be sent.

        No output is switched on or off. A program that is playing on these channels is halted
        first, and the new one waits for `play`. After a failure the channels hold no program.
        """
        numbers = self._numbers(channels)
        spec = self.spec(numbers)
        check_program(program, spec, len(numbers))
        with self._talking(f"The upload to {spec.name}"):
            held = self._loaded.get(numbers)
            unchanged = held is not None and held[0] == program
            payload = None if unchanged else self._encode(program, numbers)
            wrong = self._wrong_settings(spec, numbers)
            if fixed := [text for setting, text in wrong if setting.write is None]:
                raise InstrumentError(
                    f"On {spec.name}, {'; '.join(fixed)}. ddlab does not change that: "
                    "set it on the instrument, or correct the station file."
                )
            if held and unchanged:
                if not wrong and self._holds(held[1], numbers):
                    return False
                payload = self._encode(program, numbers)
        self._replace(program, payload, spec, numbers)
        return True

    def play(self, channels: int | Iterable[int]) -> None:
        """Switch these outputs on and play their program once, from its start."""
        numbers = self._numbers(channels)
        spec = self.spec(numbers)
        if numbers not in self._loaded:
            raise InstrumentError(f"{spec.name} holds no program. Deploy or upload one first.")
        program, receipt = self._loaded[numbers]
        check_meaning(program, spec)
        with self._talking(f"Playing {spec.name}"):
            wrong = [text for _, text in self._wrong_settings(spec, numbers)]
            if wrong or not self._holds(receipt, numbers):
                raise InstrumentError(
                    f"{spec.name} has changed since the upload: "
                    f"{'; '.join(wrong) or 'the program is gone'}. Deploy or upload it again."
                )
            self._start(numbers)

    def stop(self, channels: int | Iterable[int]) -> None:
        """Halt these channels and switch their outputs off. The program stays loaded."""
        numbers = self._numbers(channels)
        with self._talking(f"Stopping {self._name_of(numbers)}"):
            with suppress(Exception):  # nothing may stand in the way of switching off
                self._clean_up()
            try:
                self._switch_off(numbers)
            finally:
                self._halt(numbers)

    def _replace(self, program: Program, payload: Any, spec: AwgSpec, channels: Channels) -> None:
        old = [group for group in self._loaded if set(group) & set(channels)]
        seconds = self._timeout * (1 + program.memory * len(channels) / SAMPLES_PER_TIMEOUT)
        try:
            with self._talking(f"The upload to {spec.name}"):
                for group in old:
                    del self._loaded[group]
                    if group != channels:
                        self._halt(group)
                        self._discard(group)
                # Halted first: a new range must not rescale the old program on a live output.
                self._halt(channels)
                self._apply_settings(spec, channels)
                receipt = self._send(payload, channels, Deadline(seconds))
                self._loaded[channels] = program, receipt
        except BaseException as error:
            self._loaded.pop(channels, None)
            self._unclean |= {channels, *old}
            with suppress(Exception):
                self._clean_up()
            outcome = (
                "The instrument could not be reached to remove what was sent, so do not start it "
                "by hand. The next call cleans up."
                if self._unclean
                else f"{spec.name} now holds no program; it is safe to try again."
            )
            if isinstance(error, DdlabError):
                raise type(error)(f"{error} {outcome}") from error.__cause__
            error.add_note(f"The upload was interrupted. {outcome}")
            raise

    def _clean_up(self) -> None:
        if self._unclean:
            self._recover()
        for channels in sorted(self._unclean):
            self._halt(channels)
            self._discard(channels)
            self._unclean.remove(channels)

    def _wrong_settings(self, spec: AwgSpec, channels: Channels) -> list[tuple[Setting, str]]:
        settings = self._settings(spec, channels)
        return [(setting, text) for setting in settings if (text := setting._mismatch())]

    def _apply_settings(self, spec: AwgSpec, channels: Channels) -> None:
        written = False
        for setting in self._settings(spec, channels):
            if setting.write and setting._mismatch():
                setting.write(setting.wanted)
                written = True
        # All are read again, since one setting can move another.
        if written and (wrong := self._wrong_settings(spec, channels)):
            raise InstrumentError(
                f"{spec.name} did not take its settings: {'; '.join(text for _, text in wrong)}. "
                "Put values that it has in the station file."
            )

    @contextmanager
    def _talking(self, action: str) -> Iterator[None]:
        """Turn a vendor's exception into one of ours."""
        try:
            yield
        except DdlabError:
            raise
        except Exception as error:
            cause = " ".join(str(error.args[0] if error.args else repr(error)).split()).rstrip(".")
            if isinstance(error, OSError) and error.strerror:
                cause = error.strerror
            if isinstance(error, TimeoutError) or (
                isinstance(error, VisaIOError) and error.error_code == StatusCode.error_timeout
            ):
                raise InstrumentTimeoutError(
                    f"{action} timed out: {cause}. Check the connection, or raise timeout."
                ) from error
            raise InstrumentError(f"{action} failed: {cause}.") from error

    def _numbers(self, channels: int | Iterable[int]) -> Channels:
        listed = _checks.one_or_several(channels)
        count = self._model.channels
        numbers = tuple(channel_number(f"A channel of {self.name}", n, count) for n in listed)
        if not numbers or len(set(numbers)) < len(numbers):
            raise InputError(f"channels must name each channel once, got {list(numbers)}.")
        return numbers

    def _name_of(self, channels: Channels) -> str:
        return f"{self.name}.{'+'.join(f'ch{number}' for number in channels)}"

    @property
    def _instrument(self) -> Any:
        """The user's QCoDeS instrument. It is looked up each time, so reconnecting just works."""
        if self._connection is None:
            raise InputError(
                f"{self.name} needs instrument: the name of the QCoDeS instrument that it uses."
            )
        return self._find("instrument", self._connection)

    # The hooks. They may raise anything, and touch no channel that they are not given.

    @abstractmethod
    def _settings(self, spec: AwgSpec, channels: Channels) -> Iterable[Setting]:
        """Rate, range, resolution, offset and the like, in the order in which to write them."""

    def _encode(self, program: Program, channels: Channels) -> Any:
        """Build what `_send` takes, or refuse the program. It changes nothing on the instrument."""
        return program

    @abstractmethod
    def _send(self, payload: Any, channels: Channels, deadline: Deadline) -> Any:
        """Replace the halted channels' program, wait, read errors, verify, and arm it last.

        Returns a small receipt for `_holds`.
        """

    @abstractmethod
    def _holds(self, receipt: Any, channels: Channels) -> bool:
        """Whether the instrument still has that upload, armed."""

    @abstractmethod
    def _discard(self, channels: Channels) -> None:
        """Disarm the halted channels and delete whatever `_send` put there, whole or in part."""

    @abstractmethod
    def _start(self, channels: Channels) -> None:
        """Switch the outputs on and run from the first step."""

    @abstractmethod
    def _halt(self, channels: Channels) -> None:
        """Stop the sequencer, and leave the output switches alone."""

    @abstractmethod
    def _switch_off(self, channels: Channels) -> None:
        """Switch the outputs off."""

    def _is_on(self, channels: Channels) -> bool:
        """Whether all these outputs are on now. A sweep restarts only outputs that say so."""
        return False

    def _recover(self) -> None:
        """Make the connection usable after a transfer broke off."""

    def _narrowed(self, spec: AwgSpec, channels: Channels) -> AwgSpec:
        """`spec` with the limits that the instrument states, or that these channels share."""
        return spec

    def _playback(self, channel: int) -> Playback:
        """What the channel really has armed. Only a mock or an emulator can tell."""
        raise InstrumentError(
            f"{self.name} cannot report what it plays; only MockAWG and the emulators can."
        )
