"""Fit a sequence to an instrument's limits."""

import math
import warnings
from collections import abc
from collections.abc import Iterable
from contextlib import suppress
from functools import cache
from typing import TypeAlias

import numpy as np

from ddlab import _checks
from ddlab._progress import one_task
from ddlab._value import IntArray
from ddlab.errors import LimitError
from ddlab.hardware.awg_spec import AwgSpec
from ddlab.hardware.target import Target
from ddlab.packing.oscillator import pack_envelopes, uses_oscillator
from ddlab.packing.plan import DoesNotFitError, Plan, Trade, Window, step_limit
from ddlab.packing.program import Program, Step, Waveform
from ddlab.packing.simplifier import Simplifier
from ddlab.packing.step_loop import StepLoop, plainest
from ddlab.packing.timing import timing_of
from ddlab.sequences.events import Event
from ddlab.sequences.layout import Layout
from ddlab.sequences.loops import Loop
from ddlab.sequences.lowering.lower import lowered
from ddlab.sequences.lowering.pieces import Piece, flat
from ddlab.sequences.sequence import (
    Items,
    Sequence,
    as_sequence,
    clocked,
    compiled_for,
    drives_of,
    has_ideal_pulse,
)

Steps: TypeAlias = abc.Sequence[Step]

# The first suits most programs. The next spare memory, and the rest spare steps and waveforms.
_TRADES = (
    Trade(16, always_flat=65_536),
    Trade(16),
    Trade(1),
    Trade(1, waits_apart=True),
    *(Trade(4**power) for power in range(3, 15)),
)


def pack(sequence: Items, target: Target, *, level_channels: Iterable[str] = ()) -> Program:
    """The waveforms and steps that play exactly `sequence` within the limits of `target.awg`.

    Args:
        sequence: A Sequence, or what one is made of. Ideal pulses are compiled first.
        target: The set-up. Gates that were compiled for another are refused.
        level_channels: The names of further channels of the same AWG, with the same range.
            Their rows follow the drive's in each waveform.

    Raises:
        LimitError: It needs more steps, waveforms, memory or volts than there are.
    """
    _checks.instance("target", target, Target, "a Target, such as drive.target()")
    sequence = as_sequence(sequence)
    name = max(drives_of(sequence), default="")
    return pack_on(sequence, Layout.of(target, level_channels, name))


@one_task()
def pack_on(sequence: Sequence, layout: Layout) -> Program:
    """`pack` for any drives and electrodes of one AWG."""
    if has_ideal_pulse(sequence):
        rate = layout.awg.sample_rate
        sequence = compiled_for(sequence, lambda name: layout.drive(name).target, rate)
    try:
        return _packed(sequence, layout)
    except DoesNotFitError as shortage:
        raise LimitError(f"{shortage} {_way_out(sequence, layout)}") from None


def _way_out(sequence: Sequence, layout: Layout) -> str:
    if 1 < sequence.repeat < math.inf:
        with suppress(DoesNotFitError, LimitError), warnings.catch_warnings(action="ignore"):
            _packed(Sequence(sequence.items, repeat=math.inf), layout)
            return (
                "It fits with repeat=math.inf, which stores one pass and plays until stop(), so "
                "that your digitiser counts the averages."
            )
    return (
        "Split it into several uploads, use fewer different gates, or repeat a loop that holds "
        "other loops or long waits less often."
    )


def _packed(sequence: Sequence, layout: Layout) -> Program:
    awg, endless = layout.awg, sequence.repeat == math.inf
    events = clocked(sequence, awg.sample_rate)
    _check_triggers_and_markers(events, awg)
    if uses_oscillator(layout):
        return pack_envelopes(events, layout, endless=endless)
    pieces, events, padding = lowered(events, layout, endless=endless)
    simplifier = Simplifier()
    root = simplifier.node(*simplifier.run(pieces))
    resting = np.array(layout.idle + [0] * len(layout.rows), np.int32)[:, None]
    idle, _ = simplifier.run(Piece(resting, 1, Event()))
    shortages: dict[str, None] = {}
    too_many_steps = 0  # the highest price of a step at which there were
    for trade in _TRADES:
        if trade.price < too_many_steps:
            continue
        try:
            plan = Plan(root, idle, awg, trade, endless=endless)
        except DoesNotFitError as shortage:
            shortages[str(shortage)] = None
            too_many_steps = trade.price if str(shortage).endswith("steps") else too_many_steps
            continue
        waveforms, steps = _waveforms_and_steps(plan, math.inf if endless else 1)
        padding += plan.padding
        return Program(awg, waveforms, steps, padding, layout.outputs, timing_of(events))
    raise DoesNotFitError(
        f"The sequence does not fit {awg.name}: however its {root.length:,} samples are cut up, "
        f"they need more than {' or '.join(shortages)}."
    )


def _check_triggers_and_markers(events: Loop[Event], awg: AwgSpec) -> None:
    shots = sum(times for event, times in events.plays.items() if event.trigger)
    if shots > step_limit(awg) and not awg.loop_depth:
        raise DoesNotFitError(
            f"The sequence waits for a trigger {shots:,} times, and each wait takes one of the "
            f"{step_limit(awg):,} steps of {awg.name}."
        )
    highest = max((mark.number for event in events.plays for mark in event.marks), default=0)
    if highest > awg.markers:
        raise LimitError(
            f"The sequence uses marker {highest} but {awg.name} has {awg.markers} in use for each "
            "channel. Set markers in the station file if the instrument has more."
        )


def _waveforms_and_steps(plan: Plan, passes: float) -> tuple[tuple[Waveform, ...], Steps]:
    period_of, planned = cache(flat), list(plan.waveforms)
    numbers: dict[bytes, int] = {}
    waveforms: list[Waveform] = []

    def samples(window: Window) -> IntArray:
        period, stop = period_of(window.body), window.start + window.length
        if window.body.length == 1:
            return period.repeat(window.length, axis=1)
        passes = -(-stop // window.body.length)
        return (period if passes == 1 else np.tile(period, passes))[:, window.start : stop]

    @cache
    def number_of(planned_number: int) -> int:
        rows = np.concatenate([samples(window) for window in planned[planned_number]], axis=1)
        if (number := numbers.setdefault(rows.tobytes(), len(numbers))) == len(waveforms):
            waveforms.append(Waveform(rows[: len(rows) // 2], rows[len(rows) // 2 :]))  # type: ignore[arg-type]
        return number

    @cache
    def step_of(waveform: int, repeats: int, wait_for_trigger: bool) -> Step:
        return Step(number_of(waveform), repeats, wait_for_trigger)

    planned_steps = StepLoop(tuple(plan.steps), passes)
    steps = planned_steps.mapped(lambda s: step_of(s.waveform, s.repeats, s.wait_for_trigger))
    return tuple(waveforms), plainest(steps)
