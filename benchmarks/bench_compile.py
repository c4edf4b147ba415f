"""Compiling with correction, and starting the command line."""

import subprocess
import sys
from collections.abc import Iterator
from functools import partial

import numpy as np

import ddlab
from ddlab import couplings
from harness import Case, Work


def compiling(
    samples: int, kind: type[couplings.Coupling] = couplings.Linear, **mixer: float
) -> Work:
    pulse = ddlab.design(np.pi / 2, duration=samples / 1.2e9)
    target = ddlab.Target(
        awg=ddlab.AwgSpec(sample_rate=1.2e9, bits=14, full_scale=0.5),
        line=ddlab.lines.SinglePole(rise_time=1e-9),
        coupling=kind(rabi_per_volt=4 * pulse.peak_rabi, **mixer),
    )
    return partial(ddlab.compile, pulse, target)


def cases() -> Iterator[Case]:
    yield Case("compile a 60-sample gate", compiling(60), larger=compiling(600), limit=0.05)
    iq = partial(compiling, kind=couplings.IQ, intermediate_frequency=100e6)
    yield Case("compile a 60-sample IQ gate", iq(60), larger=iq(600), limit=0.05)
    yield Case("compile a 10,000-sample gate", compiling(10_000), larger=compiling(100_000))
    command = [sys.executable, "-m", "ddlab", "--help"]
    yield Case(
        "ddlab --help", partial(subprocess.run, command, check=True, capture_output=True), limit=0.3
    )
