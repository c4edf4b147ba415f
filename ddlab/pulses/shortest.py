"""The shortest chain for a gate: the best of those that the nearest stored guesses lead to."""

import math
from functools import lru_cache
from itertools import islice

import numpy as np

from ddlab.geometry.error_terms import term_sizes
from ddlab.pulses.chain import Chain, Demands
from ddlab.pulses.guesses import nearest_turn, starting_points
from ddlab.pulses.shorten import repair, shorten

PRECISION = 1e-9

_MAX_GUESSES = 16
_TIE = 1e-5  # lengths that differ by less than this share count as equal


def shortest(angle: float, demands: Demands) -> Chain | None:
    """A chain that turns by `angle` up to whole turns, or None if no guess leads to one."""
    if demands.floor != -1:
        return _search(angle % (2 * math.pi), demands)
    wrapped = math.remainder(angle, 2 * math.pi)
    chain = _search(abs(wrapped), demands)
    if chain is None:
        return None
    either_way = abs(math.sin(wrapped)) < 1e-12
    backwards = (angle < 0) != (chain.angle < 0) if either_way else wrapped < 0
    return chain.mirrored() if backwards else chain


@lru_cache(maxsize=4096)
def _search(angle: float, demands: Demands) -> Chain | None:
    found: list[Chain] = []
    settled = set()
    for guess, around in islice(starting_points(angle, demands), _MAX_GUESSES):
        if found and not around:
            break
        turn = nearest_turn(guess, angle)
        kind = turn, np.sign(guess.steps).tobytes()
        if kind in settled:
            continue
        if (chain := shorten(guess, turn, demands)) is not None:
            settled.add(kind)
        elif not found:
            chain = repair(guess, turn, demands)
        if chain is not None and _verified(chain, turn, demands):
            found.append(chain)
    best = min((chain.length for chain in found), default=0.0)
    equals = [chain for chain in found if chain.length <= best * (1 + _TIE)]
    return min(equals, key=lambda chain: round(abs(chain.angle), 9), default=None)


def _verified(chain: Chain, angle: float, demands: Demands) -> bool:
    """Follow the chain on a finer grid than the optimiser's."""
    times, turns = chain.panels(demands.rise)
    left, peaks = term_sizes(times / times.sum(), turns, demands.order)
    return bool(abs(turns[:, 0].sum() - angle) < PRECISION and np.all(left < PRECISION * peaks))
