"""What to connect, and how to set the scope."""

import math
import textwrap

import numpy as np

from ddlab._units import format_quantity
from ddlab_drivers.check.waveform import Pattern, planned
from ddlab_drivers.drives.player import Player

_HEADROOM = 2.4  # so that twice the intended volts, the commonest fault, stay on the screen


def instructions(drive: Player, volts: float = 0.05, *, output: str | None = None) -> str:
    """How to connect and set a scope for `pattern` with the same arguments, as text to print.

    Args:
        drive: The QubitDrive or DriveGroup.
        volts: The pattern's peak, in volts at the AWG.
        output: The name of a level channel to check, as for `pattern`.
    """
    plan = planned(drive, volts, output)
    labels = [each.label for each in plan.outputs]
    played = np.array([plan.volts(each) for each in plan.outputs])
    low, high = played.min(), played.max()
    division = _round_up(_HEADROOM * max(high, -low) / 4)
    connect = f"Connect {labels[0]} straight to the scope"
    if len(labels) > 1:
        connect = f"Connect {labels[0]} straight to the scope's input 1 and {labels[1]} to input 2"
    trigger = (
        "This AWG has no marker in use, so take a single shot with any trigger. The record may "
        "start anywhere, but must not be averaged."
    )
    if plan.marker:
        trigger = (
            f"Trigger on the rising edge of marker 1 of {plan.marker}, or take a single shot "
            "with any trigger. The record may start anywhere."
        )
    steps = [
        "Disconnect the sample.",
        f"{connect}. To include the line, connect the scope at its far end instead, and give "
        "at='line' when you judge the file.",
        "Set the input to 50 ohms, DC coupling, a probe factor of 1 and the full bandwidth.",
        f"Set {format_quantity(division, 'V')}/div with 0 V in the middle"
        f"{_after_the_line(plan, division)}. The pattern runs from "
        f"{format_quantity(low, 'V', 3)} to {format_quantity(high, 'V', 3)}.",
        f"Record {format_quantity(_round_up(3 * plan.duration), 's')} or more, at "
        f"{format_quantity(good_rate(plan), 'S/s')} or faster. The pattern repeats every "
        f"{format_quantity(plan.duration, 's')}.",
        trigger,
        "Save the waveform as a CSV file.",
    ]
    return "\n".join(
        textwrap.fill(step, 100, initial_indent=f"{n}. ", subsequent_indent="   ")
        for n, step in enumerate(steps, 1)
    )


def good_rate(plan: Pattern) -> float:
    """A scope's sample rate that resolves the expected edge."""
    edge = max(plan.outputs[0].line_rise_time, 0.5 / plan.spec.sample_rate, 0.4e-9)
    return _round_up(max(2 / edge, 1 / plan.longest_interval))


def _after_the_line(plan: Pattern, division: float) -> str:
    smaller = _round_up(division * abs(plan.outputs[0].line_gain))
    return "" if smaller == division else f" ({format_quantity(smaller, 'V')}/div after the line)"


def _round_up(value: float) -> float:
    """To the next of a scope's 1, 2, 5 steps."""
    decade = 10.0 ** math.floor(math.log10(value))
    return next(n * decade for n in (1, 2, 5, 10) if n * decade >= value * 0.99)
