"""Constant voltages: their codes, and the ramps that keep them within the slew limit."""

import math
import warnings
from dataclasses import replace
from functools import cache
from typing import NamedTuple

import numpy as np

from ddlab._units import format_quantity
from ddlab.errors import DdlabWarning, InputError, LimitError
from ddlab.hardware.awg_spec import code_limit, slew_codes
from ddlab.hardware.response import settling_samples
from ddlab.hardware.target import Target, fast_line
from ddlab.sequences.channels import DRIVE_NAMES, Channels
from ddlab.sequences.events import Event
from ddlab.sequences.loops import Loop, scanned
from ddlab.sequences.pieces import Node, Piece, flat


def resting_codes(event: Event, channels: Channels) -> list[int]:
    """Each channel's level during an event, or its idle code."""
    awg = channels.target.awg
    codes = list(channels.idle)
    for name, volts in event.levels:
        row = channels.row(name)
        if row < channels.driving and event.pulse is not None:
            raise InputError(
                f"A Level holds {name!a} during a gate, which needs that channel. Put the Level "
                "before or after the gate, or on one of level_channels."
            )
        limit = min(awg.full_scale, awg.voltage_limit or math.inf)
        if abs(volts) > limit:
            raise LimitError(f"A Level asks for {volts:g} V but {awg.name} reaches {limit:g} V.")
        codes[row] = max(-code_limit(awg), min(round(volts / awg.volts_per_code), code_limit(awg)))
    return codes


def holds_the_drive(event: Event) -> bool:
    return any(name in DRIVE_NAMES for name, _ in event.levels)


def warn_if_unsettled(events: Loop[Event], target: Target) -> None:
    """A gate's codes assume that the line is at rest when it starts."""
    if not any(holds_the_drive(event) for event in events.plays):
        return
    rate = target.awg.sample_rate
    _, settling = settling_samples(fast_line(target), rate, 2.0**-target.awg.bits)
    early = []

    def advance(event: Event, owed: int) -> tuple[Event, int]:
        if event.pulse is not None and owed:
            early.append(event)
        left = 0 if event.trigger else max(owed - event.length, 0)
        return event, settling if holds_the_drive(event) else left

    scanned(events, 0, advance)
    if early:
        warnings.warn(
            "A gate starts before the line has settled from a Level on the drive, and will not "
            f"be what was predicted. Put Wait({settling / rate:.6g}) between them.",
            DdlabWarning,
            stacklevel=4,
        )


class _Edge(NamedTuple):
    """One channel at the border of a piece, in codes from idle."""

    sample: int = 0
    level: int = 0
    reached: bool = True


def ramped(pieces: Loop[Piece], channels: Channels) -> Loop[Piece]:
    """Cut into each Level, at both ends, as much as the slew limit asks for."""
    if channels.target.awg.slew_limit is None:
        return pieces
    used = {channels.row(name) for piece in pieces.plays for name, _ in piece.event.levels}
    for row in sorted(used):
        pieces = _ramp(_ramp(pieces, channels, row, order=1), channels, row, order=-1)
    return pieces


def _ramp(pieces: Loop[Piece], channels: Channels, row: int, *, order: int) -> Loop[Piece]:
    """Limit how fast one channel leaves idle, in the order of play or against it."""
    awg, idle = channels.target.awg, channels.idle[row]
    step = int(slew_codes(awg))
    level_of = cache(lambda event: resting_codes(event, channels)[row] - idle)

    def check(edge: _Edge) -> None:
        if not edge.reached:
            ramps = 2 * math.ceil(abs(edge.level) / step + 1) / awg.sample_rate
            raise LimitError(
                f"A Level of {(edge.level + idle) * awg.volts_per_code:.3g} V is over before "
                f"{awg.name} gets there at slew_limit={awg.slew_limit:g} V/s. Hold it for at "
                f"least {format_quantity(ramps, 's')}."
            )

    def advance(piece: Piece, edge: _Edge) -> tuple[Node, _Edge]:
        level = 0 if piece.event.trigger else level_of(piece.event)
        if level != edge.level:
            check(edge)
        sign = 1 if level > 0 else -1
        start = max(sign * edge.sample, -step)
        count = min((abs(level) - start - 1) // step, piece.length) if level else 0
        parts = [piece]
        if count > 0:
            cut = count if order == 1 else piece.length - count
            head, rest = (piece.part(0, cut), piece.part(cut, piece.length))[::order]
            samples = flat(head).copy()
            bound = (start + step * np.arange(1, count + 1))[::order]
            samples[row] = idle + sign * np.minimum(sign * (samples[row] - idle), bound)
            parts = [part for part in (replace(head, samples=samples), rest) if part.length]
        reached = not level or any(np.any(part.samples[row] == level + idle) for part in parts)
        last = int(parts[-1].samples[row, -1 if order == 1 else 0]) - idle
        edge = _Edge(last, level, reached or (level == edge.level and edge.reached))
        return parts[0] if len(parts) == 1 else Loop(tuple(parts[::order])), edge

    pieces, edge = scanned(pieces, _Edge(), advance, backwards=order == -1)
    check(edge)
    return pieces
