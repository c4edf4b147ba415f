"""A sequence as samples, with its loops kept."""

from dataclasses import dataclass

import numpy as np

from ddlab._value import IntArray
from ddlab.compiler.events import Event
from ddlab.compiler.gate import Gate
from ddlab.compiler.loops import Loop, mapped
from ddlab.compiler.phases import phased, variant
from ddlab.compiler.target import Target


@dataclass(frozen=True, eq=False)
class Piece:
    codes: IntArray
    length: int


def drive_codes(events: Loop[Event], target: Target) -> IntArray:
    def piece(event: Event) -> Piece:
        if isinstance(event.pulse, Gate):
            return Piece(variant(event.pulse, event.phase).codes, event.length)
        return Piece(np.repeat(target._idle_codes[:, None], event.length, axis=1), event.length)

    def flat(node: Piece | Loop[Piece]) -> IntArray:
        if isinstance(node, Piece):
            return node.codes
        return np.tile(np.concatenate([flat(c) for c in node.children], axis=1), node.count)

    return flat(mapped(phased(events, target), piece))
