"""Checking and loading a very large program on the mock."""

from collections.abc import Iterator
from contextlib import closing

import numpy as np

from ddlab.packing.program import Program, Step, Waveform
from ddlab.packing.step_loop import StepLoop
from ddlab_drivers import MockAWG
from harness import Case

STEPS, WAVEFORMS, CHANNELS = 100_000, 20_000, (1, 2, 3, 4, 5)


def cases() -> Iterator[Case]:
    limits = {"channels": len(CHANNELS), "max_steps": STEPS, "max_waveforms": WAVEFORMS}
    with closing(MockAWG("large", limits=limits, slew_limit=1e9)) as awg:
        random, shape = np.random.default_rng(0), (len(CHANNELS), 200)
        waveforms = tuple(
            Waveform(random.integers(-9, 9, shape), np.zeros(shape, np.uint8))
            for _ in range(WAVEFORMS)
        )
        steps = tuple(Step(n % WAVEFORMS, 1 + n % 7, n % 40 == 0) for n in range(STEPS))

        def upload() -> None:
            awg.reset()
            awg.upload(Program(awg.spec(CHANNELS), waveforms, StepLoop(steps, 10**6)), CHANNELS)

        yield Case(
            "Mock upload of 100,000 steps and 20,000 waveforms on 5 channels", upload, limit=1.0
        )
