"""The textbook composite pulses that make a given gate."""

import math

from ddlab.pulses.gain_composites import bb1, corpse_in_bb1, scrofulous, sk1
from ddlab.pulses.pulse import Pulse
from ddlab.pulses.textbook import corpse

NAMES = {
    "corpse": "CORPSE",
    "bb1": "BB1",
    "sk1": "SK1",
    "scrofulous": "SCROFULOUS",
    "corpse_in_bb1": "CORPSE in BB1",
}


def composites(angle: float, max_rabi: float, *, axes: int, axis: float = 0.0) -> list[Pulse]:
    """Those for a signed drive about this many axes, by the shortest way to the gate."""
    wrapped = math.remainder(angle, 2 * math.pi)
    makers = (corpse, bb1, sk1, scrofulous, corpse_in_bb1) if axes == 2 else (corpse,)
    return [make(wrapped, max_rabi=max_rabi, axis=axis) for make in makers]
