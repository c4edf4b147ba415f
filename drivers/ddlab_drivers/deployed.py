"""What a drive has put on its AWG, with its predictions."""

from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache
from itertools import islice
from typing import Any

from ddlab.compiler.gate import Gate
from ddlab.compiler.program import Program
from ddlab.compiler.sequence import Sequence
from ddlab.compiler.target import Target
from ddlab.errors import DdlabError, InputError, LimitError
from ddlab.fidelity.noise import Noise, Quasistatic
from ddlab.fidelity.predict import predict
from ddlab.fidelity.prediction import Prediction
from ddlab.fidelity.schedule import Playable
from ddlab.pulses.pulse import join
from ddlab.store.entries import _asked_angle, _distinct_parts
from ddlab.store.library import Library
from ddlab.store.record import Record
from ddlab_drivers.pulse_settings import PulseSettings
from ddlab_drivers.settings import to_setting

MAX_SNAPSHOT_GATES = 24

_NOISELESS = Quasistatic(sigma=0)
_predicted = lru_cache(maxsize=256)(predict)


@dataclass(frozen=True, eq=False, kw_only=True)
class Deployed:
    """A compiled item and the program that plays it.

    Attributes:
        pulse: The parameters that it was made from; None for a user's own item.
        name: What its record is to be called.
        record: One that holds exactly what is played.
        origin: The id of the record that was handed over, which may be just a design.
    """

    item: Gate | Sequence
    program: Program
    target: Target
    name: str
    pulse: PulseSettings | None = None
    record: Record | None = None
    origin: str | None = None
    _whole: dict[Noise, Prediction] = field(default_factory=dict)

    def archived(self, library: Library, noise: Noise | None) -> "Deployed":
        """With a record in `library` that holds exactly these codes."""
        record = self.record
        if record and (record._catalogue.path == library.path or record in library):
            return self
        notes = [f"Deployed from record {self.origin}."] if self.origin else []
        if self._scale != 1:
            notes.append(f"At amplitude_scale={self._scale:g}; judged against the unscaled angle.")
        predictions = []
        if isinstance(self.item, Gate) and noise is not None:
            with suppress(LimitError):  # too hard to predict is no reason not to play it
                predictions = self.gate_predictions(noise)
        record = library.add(
            self.item,
            name=self.name,
            predictions=predictions,
            program=self.program,
            notes=" ".join(notes),
            reuse=True,
        )
        return replace(self, record=record)

    @cached_property
    def gates(self) -> list[Gate]:
        """The distinct gates."""
        if self.pulse is not None:
            return [self.pulse.gate(self.target)]
        parts = [self.item] if isinstance(self.item, Gate) else [*_distinct_parts(self.item, set())]
        gates = [part for part in parts if isinstance(part, Gate)]
        if len(gates) < len(parts):
            raise InputError(
                "This record's program was packed from ideal pulses, for a line and a coupling "
                "that it does not name, so it cannot be predicted. Deploy record.item instead."
            )
        return gates

    def gate_predictions(self, noise: Noise | None, most: int | None = None) -> list[Prediction]:
        """One for each distinct gate."""
        judged = (self._judged(gate, 1) for gate in islice(self.gates, most))
        return [_predicted(subject, noise or _NOISELESS) for subject in judged]

    def prediction(self, noise: Noise | None) -> Prediction:
        """Of all the gates and waits together. This can take seconds."""
        noise = noise or _NOISELESS
        if noise not in self._whole:
            _ = self.gates  # refuses ideal pulses
            train = self.item if self.pulse is None else self.pulse.train(self.target)
            if self.target._slow_stages:
                train = Sequence(train)  # a gate alone is predicted without them
            repeats = 1 if self.pulse is None else self.pulse.repeats
            self._whole[noise] = _predicted(self._judged(train, repeats), noise)
        return self._whole[noise]

    def check_current(self, line: object, coupling: object) -> None:
        """Refuse to predict codes that were made for what the drive no longer believes."""
        if (line, coupling) != (self.target.line, self.target.coupling):
            raise InputError(
                "The drive's line or coupling has changed since this was compiled, so its "
                "predictions no longer hold. Compile it again, or call deploy()."
            )

    def snapshot(self, line: object, coupling: object, noise: Noise | None) -> dict[str, Any]:
        """Plain data with no samples. Of predictions, it computes only those of single gates."""
        record = self.record
        summary: dict[str, Any] = {
            "record_id": record and record.id,
            "record_name": record and record.name,
            "library": record and str(record._catalogue.path),
            "pulse": None if self.pulse is None else dict(vars(self.pulse)),
            "instrument": self.target.awg.name,
            "samples": self.program.samples,
            "duration": (self.program.samples - self.program.padding) / self.target.awg.sample_rate,
            "peak_volts": self.program.peak_volts,
            "predictions": [],
        }
        try:
            self.check_current(line, coupling)
            each = self.gate_predictions(noise, MAX_SNAPSHOT_GATES)
            stored = record.predictions if record else ()
        except DdlabError as error:
            return summary | {"not_predicted": str(error)}
        for gate, prediction in zip(self.gates, each, strict=False):
            angle = _asked_angle(gate.pulse) if self.pulse is None else self.pulse.angle
            about = {"angle": angle, "axis": gate.pulse.axis, "duration": gate.duration}
            summary["predictions"].append({"of": "gate", **about, **_plain(prediction)})
        whole = self._whole.get(noise or _NOISELESS)
        if whole is not None and isinstance(self.item, Sequence):
            summary["predictions"].append({"of": "sequence", **_plain(whole)})
        summary["predictions"] += [{"of": "record", **_plain(p)} for p in stored if p not in each]
        return summary

    @property
    def _scale(self) -> float:
        return 1.0 if self.pulse is None else self.pulse.amplitude_scale

    def _judged(self, item: Gate | Sequence, repeats: int) -> Playable:
        """`item`, with the error that an amplitude scale adds counted against it."""
        if self.pulse is None or self._scale == 1 or not repeats:
            return item
        unscaled = self.pulse.design(self.target.coupling)
        delivered = join([item.delivered], axis=unscaled.axis)
        return replace(delivered, intended_angle=repeats * unscaled._goal)


def _plain(prediction: Prediction) -> dict[str, Any]:
    return {
        "infidelity": float(prediction.infidelity),
        "stderr": float(prediction.stderr),
        "method": prediction.method,
        "seed": prediction.seed,
        "noise": to_setting(prediction.noise, arrays=False),
    }
