"""Ramsey, echo and decoupling sequences, from any gates."""

import math

import numpy as np

from ddlab import _checks
from ddlab.errors import InputError
from ddlab.pulses.frame_change import FrameChange
from ddlab.sequences.items import Wait, checked_time
from ddlab.sequences.sequence import MAX_REPEAT, Items, Sequence, target_of


def ramsey(half_pi: Items, *, wait: float, phase: float = 0.0) -> Sequence:
    """`half_pi`, `wait` seconds, and `half_pi` again with its axis turned by `phase` radians.

    Examples:
        >>> import ddlab
        >>> x90 = ddlab.textbook.square(1.57, duration=50e-9)
        >>> print(f"{ramsey(x90, wait=1e-6).duration * 1e6:.1f} us")
        1.1 us
    """
    return _between(Sequence(half_pi), Wait(checked_time("wait", wait)), phase)


def hahn_echo(half_pi: "Items | None", pi: Items, *, wait: float, phase: float = 0.0) -> Sequence:
    """π/2, wait/2, π, wait/2, π/2. The π pulse keeps its own axis.

    Args:
        half_pi: A gate, a pulse or a sequence; None leaves both out.
        pi: A gate, a pulse or a sequence.
        wait: The total idle time, in seconds.
        phase: Turns the axis of the last π/2, in radians.
    """
    return _between(half_pi, _spaced([pi], wait, 1), phase)


def cpmg(
    half_pi: "Items | None",
    pi: Items,
    *,
    wait: float,
    pulses: int,
    phase: float = 0.0,
    quadrature: bool | None = None,
) -> Sequence:
    """π/2, a train of equally spaced π pulses, and π/2.

    Args:
        half_pi: A gate, a pulse or a sequence; None leaves both out.
        pi: A gate, a pulse or a sequence.
        wait: The idle time in all, in seconds. Each π has wait / (2 × pulses) on either side.
        pulses: How many π pulses.
        phase: Turns the axis of the last π/2, in radians.
        quadrature: Turn π to right angles with π/2, as Meiboom and Gill do. That is the default
            except for gates on one channel, where π keeps its axis (Carr-Purcell).
    """
    pulses = _checks.integer("pulses", pulses, low=1, high=MAX_REPEAT)
    pi = Sequence(pi)
    half_pi = None if half_pi is None else Sequence(half_pi)
    if quadrature is None:
        quadrature = not _on_one_channel(Sequence([pi, half_pi or []]))
    if _checks.flag("quadrature", quadrature) and half_pi is not None:
        pi = _turned(pi, math.remainder(_axis(half_pi) + math.pi / 2 - _axis(pi), math.pi))
    return _between(half_pi, _spaced([pi], wait, pulses), phase)


def xy8(
    half_pi: "Items | None", pi: Items, *, wait: float, cycles: int = 1, phase: float = 0.0
) -> Sequence:
    """π/2, `cycles` times X Y X Y Y X Y X, and π/2. X is `pi`, and Y is `pi` turned by π/2.

    Args:
        half_pi: A gate, a pulse or a sequence; None leaves both out.
        pi: A gate, a pulse or a sequence.
        wait: The total idle time, in seconds.
        cycles: How many times the eight π pulses are played.
        phase: Turns the axis of the last π/2, in radians.
    """
    cycles = _checks.integer("cycles", cycles, low=1, high=MAX_REPEAT)
    x = Sequence(pi)
    if _on_one_channel(x):
        raise InputError("XY8 drives about two axes, which takes couplings.IQ. Use cpmg instead.")
    y = _turned(x, math.pi / 2)
    return _between(half_pi, _spaced([x, y, x, y, y, x, y, x], wait, cycles), phase)


def _between(half_pi: "Items | None", middle: Items, phase: float) -> Sequence:
    phase = _checks.finite("phase", phase)
    if half_pi is None:
        return Sequence(middle)
    first = Sequence(half_pi)
    return Sequence([first, middle, _turned(first, phase)])


def _spaced(pulses: list[Items], wait: float, repeat: int) -> Sequence:
    # Two equal halves, so that rounding to the clock cannot move a pulse off the echo's centre.
    half = Wait(checked_time("wait", wait) / (2 * len(pulses) * repeat))
    return Sequence([item for pulse in pulses for item in (half, pulse, half)], repeat=repeat)


def _turned(sequence: Sequence, angle: float) -> Sequence:
    if abs(angle) < 1e-12:
        return sequence
    return Sequence([FrameChange(-angle), sequence, FrameChange(angle)])


def _axis(sequence: Sequence) -> float:
    return float(np.angle(1j * sequence.unitary[1, 0]))


def _on_one_channel(sequence: Sequence) -> bool:
    target = target_of(sequence)
    return target is not None and target.coupling.channels == 1
