"""Layouts with electrodes, and what their lines make of a program, by SciPy's own filters."""

from dataclasses import replace

import numpy as np
from scipy import signal

from ddlab import lines
from ddlab.hardware.output import Output
from ddlab.packing.packer import pack_on
from ddlab.sequences.layout import Drive, Layout
from ddlab.sequences.sequence import as_sequence
from support.sequencing import target_with

RATE = 1e9


def layout_with(virtual_gates=None, awg=None, own=None, drive_line=None, **electrodes):
    """`electrodes` maps each name to the stages of its line, or to None for a bare channel."""
    target = target_with(line=drive_line, **(awg or {}))
    spec = replace(
        target.awg, **{"full_scale": 1.0, "name": "the electrode's channel"} | (own or {})
    )
    outputs = [
        Output(name, spec, None if stages is None else lines.Chain(stages))
        for name, stages in electrodes.items()
    ]
    return Layout([Drive("", target)], outputs, virtual_gates)


def packed(items, layout):
    return pack_on(as_sequence(items), layout)


def awg_volts(program, name):
    row = [output.name for output in program.outputs].index(name)
    return program.render().codes[row] * program.outputs[row].awg.volts_per_code


def through(stages, volts, rate=RATE):
    """The volts in the middle of each period, from each stage's transfer function in s."""
    fine = np.repeat(volts, 2)
    for stage in stages:
        if isinstance(stage, lines.Attenuation):
            fine = fine * 10 ** (-stage.db / 20)
        elif isinstance(stage, lines.Delay):
            fine = np.append(np.zeros(round(2 * stage.time * rate)), fine)[: fine.size]
        else:
            tau = stage.time_constant * rate * 2
            if isinstance(stage, lines.HighPass):
                first, last = 1, 0
            elif isinstance(stage, lines.Droop):
                first, last = 1, 1 - stage.fraction
            else:
                first, last = 1 + stage.fraction, 1
            b, a, _ = signal.cont2discrete(([first * tau, last], [tau, 1]), 1, "zoh")
            fine = signal.lfilter(b[0], a, fine)
    return fine[1::2]
