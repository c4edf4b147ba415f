"""Cheap gates, and a sequence written out sample by sample with no loops and no cleverness."""

from dataclasses import replace
from functools import cache

import numpy as np

import ddlab
from ddlab.sequences import FrameChange, Level, Marker, Wait, WaitForTrigger

NS = 1e-9


def target_with(coupling=None, line=None, **limits):
    awg = {"sample_rate": 1e9, "bits": 14, "full_scale": 0.5, "markers": 2} | limits
    return ddlab.Target(
        awg=ddlab.AwgSpec(**awg),
        line=line or ddlab.lines.Ideal(),
        coupling=coupling or ddlab.couplings.Linear(rabi_per_volt=400e6),
    )


def square(angle, samples=10, axis=0.0):
    rabi = np.full(samples, angle / (2 * np.pi * samples * NS))
    return ddlab.Pulse.from_samples(rabi, sample_rate=1e9, axis=axis)


@cache
def _template():
    return ddlab.compile(square(1.0), target_with(), correct=False)


def gate_of(codes):
    """A gate for `target_with()` that has these codes."""
    return replace(_template(), codes=np.array([codes]))


def random_gate(length, seed=0):
    return gate_of(np.random.default_rng([seed, length]).integers(1, 8000, length))


def _samples(item, names):
    """Each sample as (codes, markers that are on, whether in a gate), and None for a trigger."""
    if isinstance(item, ddlab.Gate):
        return [([code] + [0] * (len(names) - 1), (), True) for code in item.codes[0].tolist()]
    if isinstance(item, Wait):
        return [([0] * len(names), (), False)] * round(item.duration / NS)
    if isinstance(item, FrameChange | WaitForTrigger):
        return [None] * isinstance(item, WaitForTrigger)
    if isinstance(item, ddlab.Sequence):
        return [sample for inner in item.items for sample in _samples(inner, names)] * item.repeat
    inner = _samples(item.during, names)
    if isinstance(item, Marker):
        return [s and (s[0], s[1] + (item,) * (s[2] or not item.pulses_only), s[2]) for s in inner]
    assert isinstance(item, Level)
    held = dict(zip(item.channels, item.volts, strict=True))
    codes = [round(held.get(name, 0) / 0.5 * 8191) for name in names]
    return [s and ([a or b for a, b in zip(s[0], codes, strict=True)], *s[1:]) for s in inner]


def expected_shots(sequence, names=("drive",)):
    """(triggered, codes, markers) for each shot."""
    shots = [(False, [])]
    for sample in _samples(sequence, names):
        if sample is None:
            shots.append((True, []))
        else:
            shots[-1][1].append(sample)
    written = []
    for triggered, samples in shots[0 if shots[0][1] else 1 :]:
        spans = [
            (at - round(marker.lead / NS), at + 1 + round(marker.lag / NS), marker)
            for at, sample in enumerate(samples)
            for marker in sample[1]
        ]
        first = min([0, *(span[0] for span in spans)])
        length = max([len(samples), *(span[1] for span in spans)]) - first
        codes, markers = np.zeros((2, len(names), length), int)
        if samples:
            codes[:, -first : len(samples) - first] = np.transpose([s[0] for s in samples])
        for start, stop, marker in spans:
            markers[names.index(marker.channel), start - first : stop - first] |= (
                1 << marker.number - 1
            )
        written.append((triggered, codes, markers))
    return written


def played_shots(program):
    shots = []
    for step in program.steps:
        if step.wait_for_trigger or not shots:
            shots.append((step.wait_for_trigger, [], []))
        waveform = program.waveforms[step.waveform]
        shots[-1][1].append(np.tile(waveform.codes, step.repeats))
        shots[-1][2].append(np.tile(waveform.markers, step.repeats))
    return [(triggered, np.hstack(codes), np.hstack(marks)) for triggered, codes, marks in shots]
