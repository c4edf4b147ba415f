"""From a sequence's events to the samples that are played, with the loops kept."""

import numpy as np

from ddlab._value import IntArray
from ddlab.compiler.gate import Gate, check_plays_on
from ddlab.errors import InputError, LimitError
from ddlab.hardware.awg_spec import slew_codes
from ddlab.hardware.target import Target, slow_stages
from ddlab.sequences.channels import DRIVE_NAMES, Channels
from ddlab.sequences.events import Event
from ddlab.sequences.levels import ramped, resting_codes, warn_if_unsettled
from ddlab.sequences.loops import Loop, mapped, scanned
from ddlab.sequences.markers import with_markers
from ddlab.sequences.phases import phased, variant
from ddlab.sequences.pieces import Piece, check_flat_size, flat
from ddlab.sequences.slow_compensation import compensated, out_of_range


def lowered(events: Loop[Event], channels: Channels, *, markers: bool) -> Loop[Piece]:
    """A row of codes for each channel and, if asked, a row of marker bits for each below."""
    target = channels.target
    if not events.length:
        raise InputError("This sequence has no samples. Add a gate or a Wait.")

    def piece(event: Event) -> Piece | None:
        if not (event.length or event.trigger or event.pulse):
            return None
        if event.pulse is None:
            return Piece(_column(resting_codes(event, channels)), event.length, event)
        if not isinstance(event.pulse, Gate):
            raise InputError("This sequence holds an ideal Pulse. Use sequence.compiled(target).")
        gate = variant(event.pulse, event.phase)
        if gate.target is not target:
            check_plays_on(gate, target)
        codes = gate.codes
        if further := resting_codes(event, channels)[channels.driving :]:
            codes = np.vstack([codes, np.repeat(_column(further), event.length, axis=1)])
        return Piece(codes, event.length, event)

    pieces = ramped(mapped(phased(events, target), piece), channels)
    warn_if_unsettled(events, target)
    if markers:
        pieces = with_markers(pieces, channels)
    _check_slew(pieces, channels, compensating=False)
    if slow_stages(target):
        pieces = compensated(pieces, target)
        _check_slew(pieces, channels, compensating=True)
    return pieces


def drive_codes(events: Loop[Event], target: Target) -> IntArray:
    """The drive's own channels, written out."""
    check_flat_size(events.length)
    names = {name for event in events.plays for name, _ in event.levels}
    names |= {mark.channel for event in events.plays for mark in event.marks}
    channels = Channels(target, sorted(names.difference(DRIVE_NAMES)))
    # Markers cut loops up, and where a loop is cut decides how its compensation is rounded.
    return flat(lowered(events, channels, markers=bool(slow_stages(target))))[: channels.driving]


def _column(codes: list[int]) -> IntArray:
    return np.array(codes, np.int32)[:, None]


def _check_slew(pieces: Loop[Piece], channels: Channels, *, compensating: bool) -> None:
    """Within pieces, between them, and to and from idle at the ends of each shot."""
    awg, rows = channels.target.awg, len(channels.idle)
    if awg.slew_limit is None:
        return

    def check(jump: int) -> None:
        if jump <= slew_codes(awg):
            return
        slew = f"{jump * awg.volts_per_code * awg.sample_rate:.4g} V/s"
        limit = f"{awg.name} has slew_limit={awg.slew_limit:g}"
        if compensating:
            out_of_range(channels.target, f"takes {slew}, but {limit}")
        raise LimitError(
            f"From one gate to the next the output moves at {slew}, but {limit}. "
            f"Put Wait({1 / awg.sample_rate:.6g}) between them."
        )

    def advance(piece: Piece, last: tuple[int, ...]) -> tuple[Piece, tuple[int, ...]]:
        codes = _column(channels.idle) if piece.event.trigger else piece.samples[:rows]
        check(np.abs(np.diff(codes, prepend=np.array(last)[:, None])).max())
        return piece, tuple(codes[:, -1].tolist())

    _, last = scanned(pieces, tuple(channels.idle), advance)
    check(np.abs(np.subtract(last, channels.idle)).max())
