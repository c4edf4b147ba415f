"""Targets for the controllers, and a judge of what they play that shares no code with ddlab."""

import numpy as np

import ddlab
from support import oversampled

RABI_PER_VOLT = 100e6
IQ = ddlab.couplings.IQ(rabi_per_volt=RABI_PER_VOLT)


def target_for(model, *, line=None, coupling=IQ, **settings):
    awg = ddlab.controller_spec(model, **settings)
    return ddlab.Target(awg=awg, line=line or ddlab.lines.Ideal(), coupling=coupling)


def infidelity(volts, sample_rate, intended, *, detuning=0.0, rise_time=None, gain=1.0):
    """Of the envelope I + iQ, held for each period, at one detuning and behind one pole."""
    steps = 16 if rise_time else 1
    if rise_time:
        ramp = oversampled.pole_ramp(rise_time)
        i, q = (oversampled.filtered(v, sample_rate, ramp, steps) for v in (volts.real, volts.imag))
        volts = i + 1j * q
    drive = gain * RABI_PER_VOLT * volts
    error = (
        intended.conj().T @ oversampled.propagators(drive, 1 / sample_rate / steps, [detuning])[0]
    )
    paulis = (oversampled.X, oversampled.Y, oversampled.Z)
    return 2 / 3 * sum(abs(np.trace(pauli @ error) / 2) ** 2 for pauli in paulis)


def power_of_detuning(volts, sample_rate, intended, **line):
    """How the infidelity grows from 400 to 800 kHz: as 2 for a plain gate and 6 at second order."""
    low, high = (infidelity(volts, sample_rate, intended, detuning=d, **line) for d in (4e5, 8e5))
    return np.log2(high / low)


def clifford(number):
    """From the numbering that `ddlab.cliffords` documents."""
    quarter = np.pi / 2
    angle, axis = [(0, 0), (1, 0), (-1, 0), (1, 1), (-1, 1), (2, 0)][number // 4]
    return about_z(number % 4 * quarter) @ oversampled.rotation(angle * quarter, axis * quarter)


def about_z(angle):
    return np.diag(np.exp([-0.5j * angle, 0.5j * angle]))


def returning(numbers):
    """These Cliffords and the one that undoes them."""
    total = np.eye(2)
    for number in numbers:
        total = clifford(number) @ total
    return [*numbers, max(range(24), key=lambda k: abs(np.trace(clifford(k) @ total)))]


def miss_of_return(volts, sample_rate, numbers):
    """The infidelity of Cliffords that make the identity, seen from the frame that they end in."""
    frame = sum(number % 4 for number in numbers) * np.pi / 2
    return infidelity(volts, sample_rate, about_z(-frame))


def opx_output(steps, parts):
    """The envelope that QUA's manual gives for these steps: (I + iQ) exp(i frame)."""
    frame, played = 0.0, []
    for step in steps:
        if isinstance(step, str):
            names = parts["pulses"][step]["waveforms"]
            i, q = (np.array(parts["waveforms"][names[port]]["samples"]) for port in "IQ")
            played.append((i + 1j * q) * np.exp(1j * frame))
        else:
            frame += 2 * np.pi * step
    return np.concatenate(played)
