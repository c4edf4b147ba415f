"""Programs built by hand, and the comparison of one with what an instrument plays."""

import numpy as np

from ddlab.hardware.awg_spec import code_limit
from ddlab.packing.program import Program, Step, Waveform

STEPS = (Step(0), Step(1, 3), Step(0, 2, wait_for_trigger=True), Step(2))


def legal_length(spec, at_least=0):
    return -(-max(spec.min_samples, at_least) // spec.granularity) * spec.granularity


def random_program(spec, *, channels=1, seed=0, steps=STEPS, length=96):
    """Noise that reaches both ends of the range, with each marker high for a while."""
    random = np.random.default_rng(seed)
    waveforms = []
    for number in range(max(step.waveform for step in steps) + 1):
        shape = channels, legal_length(spec, length) + number * spec.granularity
        codes = random.integers(-code_limit(spec), code_limit(spec) + 1, shape)
        codes[:, 1:4] = code_limit(spec), 0, -code_limit(spec)
        markers = np.zeros(shape, np.uint8)
        for row in range(channels):
            for marker in range(spec.markers):
                markers[row, 8 * (1 + row + marker) : 56] |= 1 << marker
        waveforms.append(Waveform(codes, markers))
    return Program(spec, tuple(waveforms), tuple(steps))


def flattened(program):
    """Codes and markers as channels x samples, and the samples that wait for a trigger."""
    lengths = [program.waveforms[step.waveform].length * step.repeats for step in program.steps]
    triggers = [sum(lengths[:n]) for n, step in enumerate(program.steps) if step.wait_for_trigger]
    rendered = program.render()
    return rendered.codes, rendered.markers, triggers


def assert_plays(rig, program, channels):
    codes, markers, triggers = flattened(program)
    for row, channel in enumerate(channels):
        playback = rig.playback(channel)
        volts, played_markers = playback.flatten()
        assert playback.playing
        assert playback.sample_rate == program.awg.sample_rate
        assert playback.triggers == triggers
        played = volts / program.awg.volts_per_code
        np.testing.assert_allclose(played, codes[row], rtol=0, atol=rig.tolerance)
        np.testing.assert_array_equal(played_markers, markers[row])
