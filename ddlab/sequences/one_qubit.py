"""A sequence for several drives, as one of their qubits sees it."""

import math
from dataclasses import replace

import numpy as np

from ddlab.compiler.gate import Gate
from ddlab.errors import LimitError
from ddlab.hardware.signal_path import receive
from ddlab.hardware.target import idle_codes
from ddlab.pulses.frame_change import FrameChange
from ddlab.pulses.pulse import Pulse
from ddlab.sequences.events import Event
from ddlab.sequences.items import Wait
from ddlab.sequences.layout import Layout
from ddlab.sequences.loops import Loop, mapped
from ddlab.sequences.lowering.lower import settled, written_out
from ddlab.sequences.lowering.place import before
from ddlab.sequences.phases import turns_per_sample
from ddlab.sequences.sequence import Item, Sequence, clocked, rewritten
from ddlab.sequences.timeline import MAX_RECEIVED_SAMPLES, coherent_stretch


def of_one_drive(sequence: Sequence, layout: Layout, name: str) -> Sequence:
    """With waits for the other drives' gates, and without their frame changes."""

    def change(item: Item, drive: str) -> Item:
        if not isinstance(item, Gate | Pulse | FrameChange) or layout.drive(drive).name == name:
            return item
        return Wait(0 if isinstance(item, FrameChange) else item.duration)

    return rewritten(sequence, change)


def with_the_others_tones(shot: Sequence, layout: Layout, name: str) -> Pulse:
    """What a qubit receives of all the gates on its IQ pair, in its own rotating frame."""
    rows, target = layout.drive_rows[name], layout.drive(name).target
    sharing = Layout(it for it in layout.drives.values() if layout.drive_rows[it.name] == rows)

    def on_the_pair(event: Event) -> Event | None:
        if event.turn or event.trigger or event.restart:
            return None if event.turn and event.turn.drive not in sharing.drives else event
        plays = tuple(play for play in event.plays if play.drive in sharing.drives)
        return Event(event.length, event.duration, plays, reading=event.reading)

    events = mapped(settled(clocked(shot, layout.awg.sample_rate), layout), on_the_pair)
    stretch = coherent_stretch(events)
    if stretch.length > MAX_RECEIVED_SAMPLES:
        raise LimitError(
            f"The tones on a shared line are followed sample by sample, for at most "
            f"{MAX_RECEIVED_SAMPLES:,}; this shot has {stretch.length:,}. Take fewer repeats."
        )
    # The wait before the first gate sets the phase between the carriers.
    first = next(event for event in events.leaves if event.plays or event.turn)
    start = 0 if stretch is events else before(events, first).length
    codes = written_out(Loop((Event(start, 0.0), stretch)), sharing, start)
    volts_per_code = target.awg.volts_per_code
    received = receive(
        np.asarray(codes * volts_per_code),
        sample_rate=target.awg.sample_rate,
        line=target.line,
        coupling=target.coupling,
        rest=np.asarray(idle_codes(target) * volts_per_code),
        carrier_phase=math.tau * float(start * turns_per_sample(target) % 1),
    )
    return replace(received, intended_angle=0.0)
