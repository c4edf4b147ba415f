"""Programs built by hand, and the comparison of one with what an instrument plays."""

import math
from dataclasses import replace

import numpy as np
from hypothesis import strategies as st

from ddlab.hardware.awg_spec import code_limit
from ddlab.hardware.output import Output
from ddlab.packing.program import Program, Step, Waveform, outputs_of
from ddlab.packing.step_loop import StepLoop, as_loop

STEPS = (Step(0), Step(1, 3), Step(0, 2, wait_for_trigger=True), Step(2))
NESTED = StepLoop(
    (
        Step(0),
        StepLoop((Step(1, 1, True), StepLoop((Step(2), Step(0, 2)), 3), Step(1)), 2),
        Step(2),
    ),
    2,
)


def tables(step, *, depth=2):
    """A strategy for loops of these steps, nested so deep, and endless or not."""
    rows = st.lists(step, min_size=1, max_size=3)
    for _ in range(depth):
        loop = st.builds(StepLoop, rows.map(tuple), st.integers(1, 5))
        rows = st.lists(step | loop, min_size=1, max_size=3)
    return st.builds(StepLoop, rows.map(tuple), st.sampled_from([1, 3, math.inf]))


def legal_length(spec, at_least=0):
    return -(-max(spec.min_samples, at_least) // spec.granularity) * spec.granularity


def random_program(spec, *, channels=1, seed=0, steps=STEPS, length=96):
    """Noise that reaches both ends of the range, with each marker high for a while."""
    random = np.random.default_rng(seed)
    waveforms = []
    steps = steps if isinstance(steps, StepLoop) else tuple(steps)
    for number in range(max(step.waveform for step, _ in as_loop(steps).table) + 1):
        shape = channels, legal_length(spec, length) + number * spec.granularity
        codes = random.integers(-code_limit(spec), code_limit(spec) + 1, shape)
        codes[:, 1:4] = code_limit(spec), 0, -code_limit(spec)
        if spec.oscillator and channels > 1:  # the limit is on |I + iQ|, and Q has no marker
            codes = np.trunc(codes / math.sqrt(2))
        markers = np.zeros(shape, np.uint8)
        for row in range(1 if spec.oscillator else channels):
            for marker in range(spec.markers):
                markers[row, 8 * (1 + (row + marker) % 5) : 56] |= 1 << marker
        waveforms.append(Waveform(codes, markers))
    return Program(spec, tuple(waveforms), steps)


def flattened(program):
    """Codes and markers as channels x samples, and the samples that wait for a trigger."""
    lengths = [program.waveforms[step.waveform].length * step.repeats for step in program.steps]
    triggers = [sum(lengths[:n]) for n, step in enumerate(program.steps) if step.wait_for_trigger]
    rendered = program.render()
    return rendered.codes, rendered.markers, triggers


def with_outputs(program, specs):
    """The same codes, each row for the range and limits of its own channel."""
    outputs = tuple(Output(spec.name, spec) for spec in specs)
    return replace(program, outputs=outputs)


def assert_plays(rig, program, channels):
    """Of an endless program a rig shows exactly one pass, or else more than two."""
    codes, markers, triggers = flattened(program)
    for row, (channel, output) in enumerate(zip(channels, outputs_of(program), strict=True)):
        playback = rig.playback(channel)
        volts, played_markers = playback.flatten()
        assert playback.playing
        assert playback.endless == program.endless
        assert playback.sample_rate == program.awg.sample_rate
        size = volts.size
        assert size == program.samples or (program.endless and size > 2 * program.samples)
        passes = range(0, size, program.samples)
        assert playback.triggers == [n + t for n in passes for t in triggers if n + t < size]
        played = volts / output.awg.volts_per_code
        np.testing.assert_allclose(played, np.resize(codes[row], size), rtol=0, atol=rig.tolerance)
        np.testing.assert_array_equal(played_markers, np.resize(markers[row], size))
    assert len({rig.start_of(channel) for channel in channels}) == 1


def with_marker(spec, edges, steps, length=80):
    """One waveform for each list of edges, with distinct samples."""
    time = np.arange(length)
    waveforms = [
        Waveform([100 * time + 9000 * n], [np.searchsorted(each, time, "right") % 2])
        for n, each in enumerate(edges)
    ]
    return Program(spec, tuple(waveforms), steps if isinstance(steps, StepLoop) else tuple(steps))
