"""The frame and the carrier's phase along a sequence, counted exactly."""

import math
from dataclasses import replace
from fractions import Fraction
from functools import lru_cache

from ddlab._units import format_angle, format_quantity
from ddlab.compiler.compile import rephased
from ddlab.compiler.gate import Gate
from ddlab.errors import InputError, LimitError
from ddlab.hardware.couplings import law_of
from ddlab.hardware.target import Target
from ddlab.sequences.events import Event
from ddlab.sequences.loops import Loop, scanned

MAX_VARIANTS = 1024

_Phases = tuple[Fraction | int, Fraction | int]  # of the carrier and of the frame


class _TooManyVariantsError(Exception):
    pass


def turns_of(angle: float) -> Fraction:
    """Radians as whole turns; a float that stands for π/3 gives exactly 1/6."""
    return _simplest(Fraction(angle / math.tau))


def phased(events: Loop[Event], target: Target | None) -> Loop[Event]:
    """The events with their frames and phases. Both start from zero in each shot."""
    per_sample = Fraction(0)
    if target is not None and law_of(target.coupling).carrier_frequency:
        ratio = Fraction(law_of(target.coupling).carrier_frequency) / Fraction(
            target.awg.sample_rate
        )
        per_sample = _simplest(ratio)
    if not per_sample and not any(event.turn for event in events.plays):
        return events
    try:
        return _phased(events, target, per_sample)
    except _TooManyVariantsError:
        assert target is not None
        raise LimitError(
            f"The gates of this sequence start at more than {MAX_VARIANTS:,} different phases, "
            f"and each takes its own samples. {_remedy(events, target, per_sample)}"
        ) from None


def variant(gate: Gate, phase: Fraction | int) -> Gate:
    """The gate's codes for a phase in turns."""
    radians = math.tau * float(phase)
    return gate if radians == gate.carrier_phase else rephased(gate, radians)


def _phased(events: Loop[Event], target: Target | None, per_sample: Fraction) -> Loop[Event]:
    gates = {event.pulse for event in events.plays if isinstance(event.pulse, Gate)}
    variants: set[tuple[Gate, Fraction | int]] = set()

    def advance(event: Event, state: _Phases) -> tuple[Event, _Phases]:
        carrier, frame = state
        if event.trigger:
            return event, (0, 0)
        if event.turn:
            return event, (carrier, _simplest(frame + event.turn) % 1)
        if event.pulse is not None:
            event = replace(event, frame=frame, phase=(carrier - frame) % 1)
        if isinstance(event.pulse, Gate):
            _check_frame(frame, event.pulse.target)
            variants.add((event.pulse, event.phase))
            if len(variants) > MAX_VARIANTS + len(gates):
                raise _TooManyVariantsError
        return event, ((carrier + event.length * per_sample) % 1, frame)

    def jump(loop: Loop[Event], state: _Phases) -> _Phases | None:
        if any(event.pulse is not None or event.trigger for event in loop.plays):
            return None
        turn = sum(event.turn * times for event, times in loop.plays.items())
        return (state[0] + loop.length * per_sample) % 1, _simplest(state[1] + turn) % 1

    start: _Phases = (0, 0)
    return scanned(events, start, advance, jump=jump)[0]


def _check_frame(frame: Fraction | int, target: Target) -> None:
    coupling = target.coupling
    if coupling.channels == 2 or not frame:
        return
    unsigned = law_of(coupling).is_one_sided
    if unsigned or frame != Fraction(1, 2):
        raise InputError(
            f"A gate follows frame changes that add up to {format_angle(math.tau * frame)}, but "
            f"this {type(coupling).__name__} coupling plays only a frame of "
            f"{'0' if unsigned else '0 or pi'}. Use couplings.IQ, or leave the frame change "
            "until after the last gate. For cpmg, give quadrature=False."
        )


def _remedy(events: Loop[Event], target: Target, per_sample: Fraction) -> str:
    """Name an intermediate frequency with which this very sequence fits, if there is one."""
    for phases in (MAX_VARIANTS // 4, 64, 16, 4):
        fitting = per_sample.limit_denominator(phases)
        if not 0 < abs(fitting) < Fraction(1, 2):
            continue
        try:
            _phased(events, target, fitting)
        except _TooManyVariantsError:
            continue
        rate = target.awg.sample_rate
        return (
            f"It fits with intermediate_frequency={float(fitting * Fraction(rate))!r}, which is "
            f"{fitting} of {format_quantity(rate, 'S/s')}; move the local oscillator to match."
        )
    return (
        "Make the frame changes simple fractions of pi and intermediate_frequency a simple "
        "fraction of the sample rate, or use fewer different gates."
    )


@lru_cache(maxsize=4096)
def _simplest(value: Fraction | int) -> Fraction:
    """A simple fraction if it differs from `value` by rounding alone, or else `value`."""
    simple = Fraction(value).limit_denominator(100_000)
    return simple if abs(simple - value) <= 1e-15 * max(math.fabs(value), 0.1) else Fraction(value)
