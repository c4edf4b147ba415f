"""Which of two pulses `predict` prefers, at no more cost than it takes to tell."""

import math

from ddlab.fidelity.comparison.error_budget import without_fluctuations
from ddlab.fidelity.predict import predict
from ddlab.noise.models import Decoherence, Noise, Sum, White, parts_of
from ddlab.noise.sources import Sources
from ddlab.pulses.pulse import Pulse

ROUNDING = 1e-26  # a smaller infidelity is as good as zero
_FEW, _MANY = 512, 4096  # trajectories, where `predict` needs any


class Judge:
    """A first look takes few trajectories, and decay as the same in all directions."""

    def __init__(self, noise: Noise) -> None:
        self._noise = self._simpler = noise
        sources = Sources.of(noise)
        self._damping = sources.damping.with_white(sources.white)
        if self._damping:
            time = 3 / (self._damping.along + 2 * self._damping.across)
            others = (p for p in parts_of(noise) if not isinstance(p, Decoherence | White))
            self._simpler = Sum((*others, Decoherence(t1=time, t2=time)))
        self._made: dict[tuple[Pulse, bool], tuple[float, float]] = {}

    def infidelity(self, pulse: Pulse) -> float:
        """At a first look."""
        return self._estimate(pulse, closely=False)[0]

    def without_fluctuations(self, pulse: Pulse) -> float:
        return without_fluctuations(pulse, self._noise)

    def prefers(
        self, challenger: Pulse, holder: Pulse, by: float = 0.0, *, closely: bool = True
    ) -> bool:
        """Whether the challenger's infidelity is lower by the share `by`, which may be negative.

        Without `closely`, a lead that a first look leaves in doubt does not count.
        """
        for again in (False, True) if closely else (False,):
            new, new_error = self._estimate(challenger, closely=again)
            old, old_error = self._estimate(holder, closely=again)
            lead = (1 - by) * max(old, ROUNDING) - max(new, ROUNDING)
            if abs(lead) >= 3 * math.hypot(new_error, old_error):
                return lead > 0
        return closely and lead > 0

    def _estimate(self, pulse: Pulse, *, closely: bool) -> tuple[float, float]:
        """The infidelity, and about how far off it may be."""
        if (pulse, closely) not in self._made:
            noise, trajectories = (self._noise, _MANY) if closely else (self._simpler, _FEW)
            found = predict(pulse, noise, trajectories=trajectories)
            neglected = 0 if closely else self._damping.anisotropy(pulse.duration)
            self._made[pulse, closely] = (
                found.infidelity,
                found.stderr + neglected * found.infidelity,
            )
        return self._made[pulse, closely]
