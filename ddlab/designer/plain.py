"""The pulse that cancels nothing, under the designer's limits: what robust ones are compared to."""

import math

import numpy as np

from ddlab._units import format_angle
from ddlab.designer.chain import Chain, Demands
from ddlab.designer.drive_limits import MARGIN, DriveLimits, too_short
from ddlab.errors import LimitError
from ddlab.geometry.recipe import Recipe
from ddlab.pulses.pulse import Pulse

_EDGE_SHARE = 0.25  # of the duration, for each rounded edge


def plain(angle: float, limits: DriveLimits, axis: float) -> Pulse:
    """One plateau between two edges that turns by `angle`, which lies within half a turn of 0."""
    turned = angle % math.tau if limits.lowest >= 0 else angle
    cycles, rest = abs(turned) / math.tau, max(limits.lowest, 0) * MARGIN
    highest = (min(limits.highest, -limits.lowest) if turned < 0 else limits.highest) / MARGIN
    rise_time = (limits.rise_time or 0) * MARGIN
    share = _EDGE_SHARE if limits.rise_time is None else 0
    # The area is the plateau's, less what the two edges cut off above the resting level.
    spare = 1 - rest / highest
    shortest = max((cycles / highest + spare * rise_time) / (1 - spare * share), 2 * rise_time)
    duration = limits.duration or shortest
    what = f"A plain rotation by {format_angle(angle)}"
    if duration < shortest / MARGIN**2:
        raise too_short(what, limits, shortest)
    if rest * duration >= cycles:
        raise LimitError(f"{what} is over too soon for {limits}: min_rabi alone turns further.")
    edge = rise_time + share * duration
    peak = rest + (cycles - rest * duration) / (duration - edge)
    floor = rest / peak
    hold = np.array([max(duration - 2 * edge, 0)])
    chain = Chain(np.ones(1), hold, edge / (1 - floor), floor)
    widths, turns = chain.shape(Demands(0, rounded=limits.rise_time is None).rise)
    recipe = Recipe.of("plain", angle=angle, **vars(limits))
    return Pulse(widths, turns * (turned / turns[:, 0].sum()), duration, recipe, axis)
