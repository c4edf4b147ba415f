"""The ready-made pulses that a search has to beat, and the final choice by `predict`."""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial

from ddlab._units import format_angle
from ddlab.designer.design import MAX_ORDER, design
from ddlab.designer.drive_limits import MARGIN, DriveLimits
from ddlab.designer.plain import plain
from ddlab.errors import DdlabError, LimitError
from ddlab.fidelity.composites import composites
from ddlab.fidelity.predict import predict
from ddlab.fidelity.prediction import Prediction
from ddlab.noise.models import Noise
from ddlab.pulses.pulse import Pulse

_FEW, _MANY = 512, 8192  # trajectories, where `predict` needs any
_TIE = 0.01
_ROUNDING = 1e-26  # a smaller infidelity is as good as zero


class Judge:
    """`predict`, with few trajectories unless two pulses are too close to tell apart."""

    def __init__(self, noise: Noise) -> None:
        self._noise = noise
        self._made: dict[tuple[Pulse, int], Prediction] = {}

    def infidelity(self, pulse: Pulse) -> float:
        return self._prediction(pulse, _FEW).infidelity

    def prefers(self, challenger: Pulse, holder: Pulse, by: float = 0.0) -> bool:
        """Whether the challenger's infidelity is lower by the share `by`, which may be negative."""
        for trajectories in (_FEW, _MANY):
            new, old = (self._prediction(pulse, trajectories) for pulse in (challenger, holder))
            lead = (1 - by) * max(old.infidelity, _ROUNDING) - max(new.infidelity, _ROUNDING)
            error = math.hypot(new.stderr, old.stderr)
            if abs(lead) >= 3 * error:
                break
        return lead > (error if by > 0 else 0)

    def _prediction(self, pulse: Pulse, trajectories: int) -> Prediction:
        if (pulse, trajectories) not in self._made:
            self._made[pulse, trajectories] = predict(pulse, self._noise, trajectories=trajectories)
        return self._made[pulse, trajectories]


class Rivals:
    """The plain, composite and designed pulses within the limits.

    Attributes:
        starts: Those, and the composites with too sharp edges, for the search to start from.
    """

    def __init__(self, angle: float, limits: DriveLimits, axes: int, judge: Judge) -> None:
        self._angle, self._limits, self._judge = angle, limits, judge
        self._refusal: LimitError | None = None
        self._plain: Pulse | None = None
        try:
            self._plain = self._meant(plain(math.remainder(angle, math.tau), limits, 0.0))
        except LimitError as error:
            self._refusal = error
        square = []
        if limits.lowest < 0:
            square = composites(angle, min(limits.highest, -limits.lowest) / MARGIN, axes=axes)
        if limits.duration:
            fitting = [pulse for pulse in square if pulse.duration <= limits.duration]
            square = [pulse.scaled(duration=limits.duration) for pulse in fitting]
        others = self._designs(partial(design, angle, **vars(limits)), first=1, surely=2)
        if axes == 2:
            robust = partial(design, angle, **vars(limits), gain_order=1)
            others += self._designs(robust, first=0, surely=2)
        self.starts = [*filter(None, [self._plain]), *square, *others]
        if limits.rise_time == 0:
            others += map(self._meant, square)
        self._pulses = sorted([*filter(None, [self._plain]), *others], key=lambda p: p.duration)

    @property
    def least(self) -> float:
        """The least infidelity among them."""
        return min(map(self._judge.infidelity, self._pulses), default=0.1)

    def best_with(self, found: list[Pulse]) -> Pulse:
        """`found` is in the search's order, which already prefers the short and the smooth."""
        judge = self._judge
        best = found[0] if found else None
        for pulse in found[1:]:
            best = pulse if judge.prefers(pulse, best or pulse, by=_TIE) else best
        ready = None
        for pulse in self._pulses:
            if best is None or judge.infidelity(pulse) < 2 * judge.infidelity(best) + _ROUNDING:
                ready = pulse if ready is None or judge.prefers(pulse, ready) else ready
        if best is None and ready is None:
            raise self._refusal or LimitError(f"Found no rotation by {format_angle(self._angle)}.")
        if best is None or ready is None:
            return best or ready  # type: ignore[return-value]
        return ready if judge.prefers(ready, best, by=-_TIE * (ready is self._plain)) else best

    def _designs(self, make: Callable[..., Pulse], first: int, surely: int) -> list[Pulse]:
        """Up to the order `surely`, and from there on for as long as a higher order is better."""
        pulses: list[Pulse] = []
        with suppress(DdlabError):  # a higher order would not fit the limits either
            for order in range(first, MAX_ORDER + 1):
                if order > surely and min(pulses, key=self._judge.infidelity) is not pulses[-1]:
                    break
                pulses.append(self._meant(make(order=order)))
        return [pulse for pulse in pulses if self._limits.duration in (None, pulse.duration)]

    def _meant(self, pulse: Pulse) -> Pulse:
        return replace(pulse, intended_angle=self._angle)
