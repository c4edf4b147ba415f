"""The last look at a program before any of it goes to an instrument.

The packer makes programs that pass. These checks also hold for one that was packed for other
settings, or built by hand.
"""

from itertools import pairwise

import numpy as np

from ddlab import _checks
from ddlab.errors import InputError, LimitError
from ddlab.hardware.awg_spec import AwgSpec, code_limit, slew_codes
from ddlab.packing.program import Program


def check_program(program: Program, awg: AwgSpec, channels: int, *, rests_at_zero: bool) -> None:
    """Refuse a program that would mean something else on `awg`, or break one of its limits."""
    _checks.instance("program", program, Program, "a Program; QubitDrive.deploy takes gates")
    check_meaning(program, awg)
    if not program.steps:
        raise InputError("The program has no steps.")
    for waveform in program.waveforms:
        if (
            waveform.codes.shape[:-1] != (channels,)
            or waveform.markers.shape != waveform.codes.shape
        ):
            raise InputError(
                f"{awg.name} takes codes and markers of {channels} x samples, but the program has "
                f"shapes {waveform.codes.shape} and {waveform.markers.shape}."
            )
        if waveform.length < awg.min_samples or waveform.length % awg.granularity:
            raise LimitError(
                f"A waveform has {waveform.length:,} samples, but {awg.name} needs at least "
                f"{awg.min_samples:,}, in multiples of {awg.granularity}. Pack the sequence for it."
            )
    for step in program.steps:
        _checks.integer("A step's waveform", step.waveform, high=len(program.waveforms) - 1)
        _checks.integer("A step's repeats", step.repeats, low=1)
    _check_sizes(program, awg)
    _check_volts(program, awg)
    if awg.slew_limit is not None:
        _check_slew(program, awg)
        if rests_at_zero:
            _check_edges(program, awg)


def check_meaning(program: Program, awg: AwgSpec) -> None:
    """Refuse codes that were made for another clock or DAC."""
    for name in ("sample_rate", "bits", "full_scale"):
        made_for, now = getattr(program.awg, name), getattr(awg, name)
        if made_for != now:
            raise InputError(
                f"The program was made for {name}={made_for:.12g} but {awg.name} has "
                f"{name}={now:.12g}. Compile and deploy it again, or change the setting back."
            )


def _check_sizes(program: Program, awg: AwgSpec) -> None:
    markers = max(int(waveform.markers.max()) for waveform in program.waveforms).bit_length()
    for what, needed, limit in (
        ("samples of memory", program.memory, awg.max_samples),
        ("waveforms", len(program.waveforms), awg.max_waveforms),
        ("steps", len(program.steps), awg.max_steps),
        ("repeats in one step", max(step.repeats for step in program.steps), awg.max_repeats),
        ("markers", markers, awg.markers),
    ):
        if limit is not None and needed > limit:
            raise LimitError(f"The program needs {needed:,} {what} but {awg.name} has {limit:,}.")


def _check_volts(program: Program, awg: AwgSpec) -> None:
    codes = [waveform.codes for waveform in program.waveforms]
    peak = max(max(int(each.max()), -int(each.min())) for each in codes)
    if peak > code_limit(awg):
        limit = "full_scale" if code_limit(awg) == awg.max_code else "voltage_limit"
        raise LimitError(
            f"The program peaks at {peak * awg.volts_per_code:.6g} V but {awg.name} has "
            f"{limit}={getattr(awg, limit):g} V. Compile it for this channel's target."
        )


def _check_slew(program: Program, awg: AwgSpec) -> None:
    codes = [waveform.codes for waveform in program.waveforms]
    joins = {(a.waveform, b.waveform) for a, b in pairwise(program.steps)}
    joins |= {(step.waveform, step.waveform) for step in program.steps if step.repeats > 1}
    jumps = [np.diff(each) for each in codes] + [codes[b][:, 0] - codes[a][:, -1] for a, b in joins]
    jump = max(int(np.abs(each).max(initial=0)) for each in jumps)
    if jump > slew_codes(awg):
        raise LimitError(
            f"The program slews at {jump * awg.volts_per_code * awg.sample_rate:.3g} V/s but "
            f"{awg.name} has slew_limit={awg.slew_limit:g}. Compile it for this channel's target."
        )


def _check_edges(program: Program, awg: AwgSpec) -> None:
    """Each shot starts from 0 V and falls back to it, whatever its idle voltage."""
    steps = program.steps
    breaks = [(a, b) for a, b in pairwise(steps) if b.wait_for_trigger] + [(steps[-1], steps[0])]
    edges = {(a.waveform, -1) for a, _ in breaks} | {(b.waveform, 0) for _, b in breaks}
    jump = max(int(np.abs(program.waveforms[n].codes[:, end]).max()) for n, end in edges)
    if jump > slew_codes(awg):
        volts = jump * awg.volts_per_code
        raise LimitError(
            f"{awg.name} drops to 0 V between shots, so it would jump by {volts:.3g} V at the "
            f"start or end of one. That is {volts * awg.sample_rate:.3g} V/s, but it has "
            f"slew_limit={awg.slew_limit:g}. Apply the idle voltage or mixer offset from a DC "
            "source, and describe the coupling around that point."
        )
