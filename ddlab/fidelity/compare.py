"""Whether a shaped pulse is worth its length."""

import math
from dataclasses import dataclass

from ddlab import _checks
from ddlab._units import format_angle, format_quantity
from ddlab._value import Value
from ddlab.compiler.gate import Gate
from ddlab.fidelity import plain
from ddlab.fidelity.predict import predict
from ddlab.fidelity.prediction import Prediction
from ddlab.noise.models import Noise
from ddlab.pulses.pulse import Pulse, goal_angle

# Closer than this share, or than this many standard errors, predictions cannot be told apart.
_TIE_SHARE = 0.1
_TIE_ERRORS = 3
_ROUNDING = 1e-26  # a smaller infidelity is as good as zero
_TITLES = {
    "pulse": "this pulse",
    "same_duration": "plain, same duration",
    "same_peak": "plain, same peak",
}


@dataclass(frozen=True, eq=False)
class Contender(Value):
    """One pulse or gate of a comparison, and its prediction."""

    subject: Pulse | Gate
    prediction: Prediction

    @property
    def infidelity(self) -> float:
        """The predicted infidelity."""
        return self.prediction.infidelity


def _beats(one: Contender, other: Contender) -> bool:
    error = math.hypot(one.prediction.stderr, other.prediction.stderr)
    margin = max(_TIE_SHARE * one.infidelity, _TIE_ERRORS * error, _ROUNDING)
    return other.infidelity - one.infidelity > margin


@dataclass(frozen=True, eq=False, repr=False)
class Comparison(Value):
    """What `compare` returns. Print it.

    Attributes:
        pulse: The pulse or gate that was given.
        same_duration: A square pulse as long as the design.
        same_peak: A square pulse as high as `pulse`; None if that peak is zero or infinite.
    """

    pulse: Contender
    same_duration: Contender
    same_peak: Contender | None

    @property
    def winner(self) -> str:
        """One of "pulse", "same_duration" and "same_peak", or "tie".

        It is a tie if the pulse and the better plain one are within 10 % or three standard errors.
        """
        name, rival = self._rival
        if _beats(rival, self.pulse):
            return name
        return "pulse" if _beats(self.pulse, rival) else "tie"

    @property
    def verdict(self) -> str:
        """The outcome in a sentence."""
        name, rival = self._rival
        which = f"plain pulse of the {name.replace('_', ' ')}"
        if self.winner == "tie":
            return f"No clear winner: the {which} does about as well."
        low, high = sorted([self.pulse.infidelity, rival.infidelity])
        factor = f"{float(f'{high / low:.3g}'):,g} times " if low > _ROUNDING else ""
        if self.winner == "pulse":
            return f"This pulse wins: its infidelity is {factor}lower than that of the {which}."
        return f"The {which} wins: its infidelity is {factor}lower than this pulse's."

    @property
    def _rival(self) -> tuple[str, Contender]:
        """The better plain pulse."""
        return min(list(contenders_of(self).items())[1:], key=lambda item: item[1].infidelity)

    def __repr__(self) -> str:
        rows = [("", "angle", "duration", "peak Rabi", "infidelity", "method")]
        for name, one in contenders_of(self).items():
            received, error = plain.received(one.subject), one.prediction.stderr
            rows.append(
                (
                    _TITLES[name],
                    format_angle(goal_angle(received)),
                    format_quantity(received.duration, "s"),
                    format_quantity(received.peak_rabi, "Hz"),
                    f"{one.infidelity:.2e}" + (f" +- {error:.0e}" if error else ""),
                    one.prediction.method,
                )
            )
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        lines = [f"Under {self.pulse.prediction.noise!r}:"]
        lines += ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
        if isinstance(self.pulse.subject, Gate):
            lines.append("All are as delivered through one target; durations include its settling.")
        if self.same_peak and plain.is_identity(plain.received(self.pulse.subject)):
            lines.append("For an identity, one plain pulse waits and the other makes whole turns.")
        return "\n".join([*lines, self.verdict])


def contenders_of(comparison: Comparison) -> dict[str, Contender]:
    """Those that it has, by the name of their attribute, the given pulse first."""
    return {name: one for name in _TITLES if (one := getattr(comparison, name)) is not None}


def compare(
    pulse_or_gate: Pulse | Gate, /, noise: Noise, *, method: str = "auto", seed: int | None = 0
) -> Comparison:
    """Set a pulse beside a square one of the same duration and a short one of the same peak.

    The square pulses take the shortest way to the same gate that the drive allows. For a Gate,
    they go through its target. For an identity, one is a wait and the other fills the same time
    with whole turns. `method` and `seed` are those of `predict`.
    """
    if not isinstance(pulse_or_gate, Gate):
        _checks.instance("pulse_or_gate", pulse_or_gate, Pulse, "a Pulse or a Gate")

    def judged(subject: Pulse | Gate) -> Contender:
        return Contender(subject, predict(subject, noise, method=method, seed=seed))

    given, slow = judged(pulse_or_gate), judged(plain.same_duration(pulse_or_gate))
    short = plain.same_peak(pulse_or_gate)
    return Comparison(given, slow, None if short is None else judged(short))
