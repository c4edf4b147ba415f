"""Fit a sequence to an instrument's limits."""

from collections.abc import Iterable
from itertools import groupby

import numpy as np

from ddlab import _checks
from ddlab._value import IntArray
from ddlab.errors import LimitError
from ddlab.hardware.awg_spec import AwgSpec
from ddlab.hardware.target import Target
from ddlab.packing.plan import DoesNotFitError, Plan, Trade, Window, step_limit
from ddlab.packing.program import Program, Step, Waveform
from ddlab.packing.step_loop import StepLoop, plainest
from ddlab.sequences.channels import Channels
from ddlab.sequences.events import Event
from ddlab.sequences.loops import Loop
from ddlab.sequences.lowering import lowered
from ddlab.sequences.pieces import Node, Piece, flat
from ddlab.sequences.sequence import Items, Sequence, events_of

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
    channels, awg = Channels(target, level_channels), target.awg
    sequence = sequence if isinstance(sequence, Sequence) else Sequence(sequence)
    events = events_of(sequence.compiled(target), target)
    _check_triggers_and_markers(events, awg)
    simplifier = _Simplifier()
    root = simplifier.node(*simplifier.run(lowered(events, channels, markers=True)))
    resting = np.array(channels.idle + [0] * len(channels.idle), np.int32)[:, None]
    idle, _ = simplifier.run(Piece(resting, 1, Event()))
    shortages: dict[str, None] = {}
    for trade in _TRADES:
        try:
            return _program(Plan(root, idle, awg, trade), awg)
        except DoesNotFitError as shortage:
            shortages[str(shortage)] = None
    raise LimitError(
        f"The sequence does not fit {awg.name}: however its {root.length:,} samples are cut up, "
        f"they need more than {' or '.join(shortages)}. Split it into several uploads, use fewer "
        "different gates, or repeat a loop that holds other loops or long waits less often."
    )


def _check_triggers_and_markers(events: Loop[Event], awg: AwgSpec) -> None:
    shots = sum(times for event, times in events.plays.items() if event.trigger)
    if shots > step_limit(awg) and not awg.loop_depth:
        raise LimitError(
            f"The sequence waits for a trigger {shots:,} times, and each wait takes one of the "
            f"{step_limit(awg):,} steps of {awg.name}. Give repeat=math.inf, which plays until "
            "stop() and stores each shot once, or upload fewer shots."
        )
    highest = max((mark.number for event in events.plays for mark in event.marks), default=0)
    if highest > awg.markers:
        raise LimitError(
            f"The sequence uses marker {highest} but {awg.name} has {awg.markers} in use for each "
            "channel. Set markers in the station file if the instrument has more."
        )


class _Simplifier:
    """Makes equal nodes one object, and finds the loops in what was listed item by item.

    In its trees a constant is a loop over one sample, and a loop of several passes has one child.
    """

    def __init__(self) -> None:
        self.known: dict[object, Node] = {}
        self.runs: dict[Node, tuple[Node, int]] = {}

    def run(self, node: Node) -> tuple[Node, int]:
        """A node as a body and how often that is played."""
        if node not in self.runs:
            self.runs[node] = self.loop(node) if isinstance(node, Loop) else self.piece(node)
        return self.runs[node]

    def node(self, body: Node, count: int) -> Node:
        return body if count == 1 else self.known.setdefault((body, count), Loop((body,), count))

    def piece(self, piece: Piece) -> tuple[Node, int]:
        if piece.event.trigger:
            return self.known.setdefault("trigger", piece), 1
        body = piece.part(0, 1) if piece.constant else piece
        return self.known.setdefault(body.samples.tobytes(), body), piece.length // body.length

    def loop(self, loop: Loop[Piece]) -> tuple[Node, int]:
        grouped = groupby(map(self.run, loop.children), key=lambda run: run[0])
        runs = [(body, sum(count for _, count in group)) for body, group in grouped]
        if len(runs) == 1:
            return runs[0][0], runs[0][1] * loop.count
        children = tuple([self.node(*run) for run in runs])
        total = len(children)
        size = next(
            size
            for size in range(2, total + 1)
            if total % size == 0 and children[size:] == children[: total - size]
        )
        body = self.known.setdefault(children[:size], Loop(children[:size]))
        return body, loop.count * total // size


def _program(plan: Plan, awg: AwgSpec) -> Program:
    bodies = {window.body for windows in plan.waveforms for window in windows}
    periods = {body: flat(body) for body in bodies}

    def samples(window: Window) -> IntArray:
        period, stop = periods[window.body], window.start + window.length
        passes = -(-stop // window.body.length)
        return (period if passes == 1 else np.tile(period, passes))[:, window.start : stop]

    numbers: dict[Waveform, int] = {}
    renumbered = []
    for windows in plan.waveforms:
        codes, markers = np.split(np.concatenate([samples(w) for w in windows], axis=1), 2)
        renumbered.append(numbers.setdefault(Waveform(codes, markers), len(numbers)))
    steps = StepLoop(tuple(plan.steps)).mapped(
        lambda step: Step(renumbered[step.waveform], step.repeats, step.wait_for_trigger)
    )
    return Program(awg, tuple(numbers), plainest(steps), plan.padding)
