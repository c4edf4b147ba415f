"""What the page can ask for. Requests and answers are plain data.

A request holds a `sketch` and the text of the page's fields: `duration`, `axis` and `t2_star`. A
sketch is {x, y, smoothing}, {family} or {record}, and once it is snapped also has `snap`:
{order, angle, one_sided}.
"""

import json
import secrets
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import lru_cache
from typing import Protocol

from ddlab import _checks
from ddlab._units import format_angle, format_quantity, parse_angle, parse_quantity
from ddlab.compiler.compile import compile
from ddlab.compiler.gate import Gate, check_plays_on
from ddlab.designer.close import close
from ddlab.draw import starts, views
from ddlab.draw.stroke import smoothed
from ddlab.draw.views import Json
from ddlab.errors import DdlabError, DdlabWarning, InputError, InstrumentError, LimitError
from ddlab.files.exports.sample_files import csv_text
from ddlab.geometry.curve import Curve
from ddlab.hardware.target import Target
from ddlab.noise.models import Noise, Quasistatic
from ddlab.pulses.pulse import Pulse
from ddlab.store.library import Library

MAX_SAMPLES = 20_000
MAX_RECORDS = 200
_KEPT_GATES = 16


class Drive(Protocol):
    """What the page needs of a `ddlab_drivers.QubitDrive`."""

    @property
    def name(self) -> str: ...

    @property
    def noise(self) -> Noise | None: ...

    def target(self) -> Target: ...

    def deploy(self, item: Gate, /, *, name: str) -> object: ...


class Workbench:
    """Answers requests from any thread. One at a time reaches the drive and the library."""

    ACTIONS = ("setup", "preview", "assess", "save", "csv", "deploy")

    def __init__(
        self, library: Library, *, drive: Drive | None = None, noise: Noise | None = None
    ) -> None:
        self._library, self._drive = library, drive
        self._noise = noise or (None if drive is None else drive.noise)
        self._gates: dict[str, Gate] = {}
        self._lock = threading.RLock()
        self._closed = False
        self._cached_curve = lru_cache(maxsize=16)(lambda text: self._build(json.loads(text)))

    def close(self) -> None:
        """Wait for any save or upload to finish, and refuse later ones."""
        self._closed = True
        with self._lock:
            pass

    def setup(self, _: Json) -> Json:
        """What there is to start from, and where results go."""
        with self._turn() as notes:
            try:
                records = [r for r in self._library.find(latest=True) if r.kind != "sequence"]
            except OSError as error:  # drawing needs no library
                records = []
                notes.append(str(error))
            duration = starts.USUAL_DURATION
            if self._drive is not None:
                with suppress(DdlabError):  # the first assessment says what is wrong with it
                    duration = starts.playable_duration(self._drive.target(), MAX_SAMPLES)
        return {
            "families": list(starts.FAMILIES),
            "records": [{"id": r.id, "name": r.name} for r in records[::-1][:MAX_RECORDS]],
            "library": str(self._library.path),
            "drive": None if self._drive is None else self._drive.name,
            "duration": format_quantity(duration, "s").replace("µ", "u"),
            "has_noise": self._noise is not None,
            "warnings": notes,
        }

    def preview(self, request: Json) -> Json:
        """The curve and its pulse, quickly enough to follow a stroke.

        With `adopt`, a record's own duration and axis are used, and come back as `fields`.
        """
        fields = {}
        if request.get("adopt"):
            with self._turn():
                pulse = self._library[_text(_part(request, "sketch"), "record")].pulse
            if pulse is not None:
                fields["duration"] = format_quantity(pulse.duration, "s", 12)
                fields["axis"] = format_angle(pulse.axis) if pulse.axis else "0"
        curve = self._curve(request)
        try:
            shown = views.shape(curve, self._pulse(request | fields))
        except InputError as error:  # a half-typed field must not wipe the board
            shown = {"problem": str(error)}
        return views.outline(curve) | shown | {"fields": fields}

    def assess(self, request: Json) -> Json:
        """The comparison with plain pulses and, given a drive, the gate and its id."""
        pulse, noise = self._pulse(request), self._chosen_noise(request)
        gate, output = None, None
        with self._turn() as notes:
            if self._drive is not None:
                try:
                    gate = _compiled(pulse, self._drive.target())
                    output = views.output(gate) | {"gate": self._keep(gate)}
                except DdlabError as error:
                    output = {"problem": str(error)}
            comparison = views.comparison(gate or pulse, noise)
        return {"comparison": comparison, "output": output, "warnings": notes}

    def save(self, request: Json) -> Json:
        """Add the design to the library, with its prediction."""
        pulse, noise = self._pulse(request), self._chosen_noise(request)
        with self._turn():
            record = self._library.add(pulse, name=_name(request), noise=noise, tags="drawn")
            saved = f'Saved "{record.name}", revision {record.revision}, of order {record.order}'
        return {"message": f"{saved}, as record {record.id[:8]}."}

    def csv(self, request: Json) -> Json:
        """The design's Rabi frequency or, given the id of a `gate`, its volts."""
        return {"csv": csv_text(self._gate(request) if "gate" in request else self._pulse(request))}

    def deploy(self, request: Json) -> Json:
        """Upload the very gate that `assess` showed. No output is switched on."""
        with self._turn():
            if self._drive is None:
                raise InputError("There is nothing to deploy to. Start ddlab draw with --station.")
            gate, name = self._gate(request), _name(request)
            check_plays_on(gate, self._drive.target())
            self._drive.deploy(gate, name=name)
        peak = format_quantity(gate.report.peak_volts, "V")
        return {
            "message": f'Uploaded "{name}" to {gate.target.awg.name}, with a peak of {peak}. '
            "No output was switched on."
        }

    @contextmanager
    def _turn(self) -> Iterator[list[str]]:
        """Sole use of the drive and the library. Afterwards the list holds ddlab's warnings."""
        notes: list[str] = []
        with self._lock, warnings.catch_warnings(record=True) as caught:
            if self._closed:
                raise InstrumentError("ddlab draw is stopping. Start it again to go on.")
            warnings.simplefilter("always", DdlabWarning)
            yield notes
            notes += dict.fromkeys(
                str(one.message) for one in caught if issubclass(one.category, DdlabWarning)
            )

    def _curve(self, request: Json) -> Curve:
        return self._cached_curve(json.dumps(_part(request, "sketch")))

    def _build(self, sketch: Json) -> Curve:
        if "family" in sketch:
            family = _checks.choice("family", sketch["family"], starts.FAMILIES)
            curve = starts.on_board(starts.FAMILIES[family]())
        elif "record" in sketch:
            with self._turn():
                curve = starts.on_board(starts.curve_of(self._library[_text(sketch, "record")]))
        else:
            curve = smoothed(sketch.get("x"), sketch.get("y"), sketch.get("smoothing"))
        return curve if sketch.get("snap") is None else _snapped(curve, _part(sketch, "snap"))

    def _pulse(self, request: Json) -> Pulse:
        return Pulse.from_curve(
            self._curve(request),
            duration=parse_quantity(_text(request, "duration"), "s"),
            axis=parse_angle(_text(request, "axis") or "0"),
        )

    def _chosen_noise(self, request: Json) -> Noise:
        t2_star = _text(request, "t2_star")
        if t2_star:
            return Quasistatic(t2_star=parse_quantity(t2_star, "s"))
        if self._noise is None:
            raise InputError("Give the qubit's T2*, such as 2 us, to predict the infidelity.")
        return self._noise

    def _keep(self, gate: Gate) -> str:
        key = secrets.token_hex(8)
        self._gates = dict([*self._gates.items(), (key, gate)][-_KEPT_GATES:])
        return key

    def _gate(self, request: Json) -> Gate:
        gate = self._gates.get(_text(request, "gate"))
        if gate is None:
            raise InputError("This gate is no longer at hand. Retype the duration to compile it.")
        return gate


def _snapped(curve: Curve, goal: Json) -> Curve:
    order = _checks.integer("order", goal.get("order"))
    angle = parse_angle(text) if (text := _text(goal, "angle")) else None
    floor = 0 if _checks.flag("one_sided", goal.get("one_sided", False)) else None
    # Only a pulse takes a floor, and one of zero is the same at any duration.
    pulse = close(Pulse.from_curve(curve, duration=1.0), order=order, angle=angle, min_rabi=floor)
    return starts.laid_over(pulse.curve, curve)


def _compiled(pulse: Pulse, target: Target) -> Gate:
    samples = pulse.duration * target.awg.sample_rate
    if samples > MAX_SAMPLES:
        raise LimitError(
            f"This duration is {samples:,.0f} samples, and the page compiles up to "
            f"{MAX_SAMPLES:,}. Save the pulse and use ddlab deploy --record."
        )
    return compile(pulse, target)


def _part(request: Json, key: str) -> Json:
    return _checks.instance(key, request.get(key), dict, "an object")


def _text(request: Json, key: str) -> str:
    return _checks.instance(key, request.get(key, ""), str, "text").strip()


def _name(request: Json) -> str:
    if name := _text(request, "name"):
        return name
    raise InputError("Give the pulse a name first, by which the library will know it.")
