"""Pulses, gates and sequences as the objects of other packages, which are imported on use."""

import math
from fractions import Fraction
from typing import Any

import numpy as np
from scipy import interpolate, special

from ddlab import _checks
from ddlab._optional import require
from ddlab.compiler.gate import Gate
from ddlab.errors import InputError, LimitError
from ddlab.files.exports.sample_files import Exportable, check_finite, compiled_target, steps_of
from ddlab.geometry.panels import edges_of
from ddlab.packing.packer import pack
from ddlab.packing.program import Program
from ddlab.pulses.pulse import Pulse
from ddlab.sequences.sequence import Sequence

_MAX_TABLE_ENTRIES = 50_000
_FEWEST_MARKERS = 2  # broadbean writes no AWG file without m1 and m2


def to_broadbean(item: Gate | Sequence) -> Any:
    """A `broadbean.Sequence` in volts on channels 1, 2, ..., with markers, repeats and triggers."""
    broadbean = require("broadbean", "broadbean")
    program = _program(item)
    awg, sequence = program.awg, broadbean.Sequence()
    sequence.setSR(awg.sample_rate)
    for position, step in enumerate(program.steps, 1):
        waveform, element = program.waveforms[step.waveform], broadbean.Element()
        for channel, (codes, bits) in enumerate(zip(waveform.codes, waveform.markers, strict=True)):
            count = max(awg.markers, _FEWEST_MARKERS)
            markers = {f"m{k + 1}": bits >> k & 1 for k in range(count)}
            element.addArray(channel + 1, codes * awg.volts_per_code, awg.sample_rate, **markers)
        sequence.addElement(position, element)
        sequence.setSequencingNumberOfRepetitions(position, step.repeats)
        sequence.setSequencingTriggerWait(position, int(step.wait_for_trigger))
    for channel in range(1, program.channels + 1):
        sequence.setChannelAmplitude(channel, 2 * awg.full_scale)  # peak to peak
        sequence.setChannelOffset(channel, 0.0)
    return sequence


def to_qupulse(item: Gate | Sequence) -> Any:
    """A qupulse template in ns and volts, on channels "ch1", ... and markers "ch1_m1", ..."""
    pulses = require("qupulse.pulses", "qupulse")
    program = _program(item)
    if any(step.wait_for_trigger for step in program.steps[1:]):
        raise InputError("A qupulse template cannot wait for a trigger. Export one shot at a time.")
    changes = sum(np.count_nonzero(np.diff(waveform.codes)) for waveform in program.waveforms)
    if changes > _MAX_TABLE_ENTRIES:
        raise LimitError(
            f"This takes {changes:,} table entries, each a symbolic expression in qupulse; the "
            f"limit is {_MAX_TABLE_ENTRIES:,}. Export single gates and combine them there."
        )
    exact = require("qupulse.utils.types", "qupulse").TimeType.from_fraction
    period = 10**9 / Fraction(program.awg.sample_rate)
    raised = np.bitwise_or.reduce(np.hstack([w.markers for w in program.waveforms]), axis=1)
    templates = []
    for waveform in program.waveforms:
        tables = {}
        for k, (codes, bits) in enumerate(zip(waveform.codes, waveform.markers, strict=True)):
            tables[f"ch{k + 1}"] = codes * program.awg.volts_per_code
            tables |= {f"ch{k + 1}_m{m + 1}": bits >> m & 1 for m in range(8) if raised[k] >> m & 1}
        entries = {}
        for name, values in tables.items():
            starts = [0, *(np.flatnonzero(np.diff(values)) + 1).tolist(), values.size]
            entries[name] = [
                (exact(*(n * period).as_integer_ratio()), float(values[min(n, values.size - 1)]))
                for n in starts
            ]
        templates.append(pulses.TablePT(entries))
    return pulses.SequencePT(
        *(pulses.RepetitionPT(templates[step.waveform], step.repeats) for step in program.steps)
    )


def to_qutip(item: Exportable) -> Any:
    """The received drive as a `qutip.QobjEvo`: H/ħ in rad/s, against time in s."""
    qutip, pulse = require("qutip", "qutip"), _received(item)
    check_finite(pulse)

    wide = pulse.widths > 0
    lengths, degrees = pulse.widths[wide] * pulse.duration, np.arange(pulse.turns.shape[1])
    # Shifted Legendre polynomials as powers of the share of a panel that has passed.
    n, k = degrees[:, None], degrees
    powers = pulse.turns[wide] @ ((-1.0) ** (n + k) * special.comb(n, k) * special.comb(n + k, k))
    halves = powers * np.exp(1j * pulse.axis) / 2 / np.maximum(lengths[:, None] ** (k + 1), 1e-280)
    # Long idle pieces at both ends. They also keep QuTiP from taking the edges for evenly spaced,
    # which it does when their gaps agree within 1e-8.
    edges = np.hstack([-1, edges_of(lengths), pulse.duration + 2])
    drive = qutip.coefficient(interpolate.PPoly(np.pad(halves.T[::-1], ((0, 0), (1, 1))), edges))
    return qutip.QobjEvo([[qutip.sigmam(), drive], [qutip.sigmap(), drive.conj()]])


def to_filter_functions(item: Exportable, *, samples: int | None = None) -> Any:
    """The received drive as a `filter_functions.PulseSequence`, in s and rad/s.

    Its noise operator "Z" is σz/2, for a detuning in rad/s. `samples` is as for `to_csv`.
    """
    package, pulse = require("filter_functions", "filter_functions"), _received(item)
    edges, drive = steps_of(pulse, samples)
    rates = math.tau * drive * np.exp(1j * pulse.axis)
    _, x, y, z = package.util.paulis / 2
    return package.PulseSequence(
        [[x, rates.real, "X"], [y, rates.imag, "Y"]],
        [[z, np.ones(rates.size), "Z"]],
        np.diff(edges),
    )


def _program(item: Gate | Sequence) -> Program:
    return pack(item, compiled_target(item))


def _received(item: Exportable) -> Pulse:
    if isinstance(item, Gate | Sequence):
        return item.delivered
    return _checks.instance("item", item, Pulse, "a Pulse, a Gate or a Sequence")
