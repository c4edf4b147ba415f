"""Fit a sequence to an instrument's limits."""

import numpy as np

from ddlab.compiler.pieces import drive_codes
from ddlab.compiler.program import Program, Step, Waveform
from ddlab.compiler.sequence import Sequence
from ddlab.compiler.target import Target


def pack(sequence: Sequence, target: Target) -> Program:
    """The waveforms and steps that play `sequence` on `target`."""
    awg = target.awg
    codes = drive_codes(sequence.compiled(target)._events(target), target)
    length = -(-max(codes.shape[1], awg.min_samples) // awg.granularity) * awg.granularity
    padding = length - codes.shape[1]
    codes = np.hstack([codes, np.repeat(target._idle_codes[:, None], padding, axis=1)])
    return Program(awg, (Waveform(codes, np.zeros(codes.shape, np.uint8)),), (Step(0),), padding)
