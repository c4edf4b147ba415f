"""A plain, finely stepped simulation of hold, line and qubit that shares no code with ddlab."""

import numpy as np
from scipy import signal, special

X = np.array([[0, 1], [1, 0]], complex)
Y = np.array([[0, -1j], [1j, 0]])
Z = np.diag([1.0 + 0j, -1.0])


def ideal_ramp(t):
    return np.maximum(t, 0)


def pole_ramp(rise_time):
    """The integral of an RC step response."""
    tau = rise_time / np.log(9)
    return lambda t: np.maximum(t, 0) + tau * np.expm1(-np.maximum(t, 0) / tau)


def gaussian_ramp(rise_time):
    sigma = rise_time / (2 * np.sqrt(2) * special.erfinv(0.8))

    def ramp(t):
        x = t / sigma
        return t * (1 + special.erf(x / np.sqrt(2))) / 2 + sigma * np.exp(-x * x / 2) / np.sqrt(
            2 * np.pi
        )

    return ramp


def rational_ramp(numerator, denominator):
    """For a transfer function in s, with time in nanoseconds and simple poles."""
    residues, poles, _ = signal.residue(numerator, np.polymul(denominator, [1, 0]), tol=1e-9)

    def ramp(t):
        ns = np.maximum(t, 0) * 1e9
        parts = [
            r * (np.expm1(p * ns) / p if abs(p) > 1e-9 else ns)
            for r, p in zip(residues, poles, strict=True)
        ]
        return np.sum(parts, axis=0).real * 1e-9

    return ramp


def filtered(volts, sample_rate, ramp, oversample, *, idle=0.0, extra=0):
    """The mean voltage in each fine step, over the samples and `extra` idle ones after them."""
    swing = np.append(np.asarray(volts) - idle, np.zeros(extra))
    count, step = swing.size * oversample, 1 / (sample_rate * oversample)
    one_sample = np.arange(-count, count + 1) * step
    kernel = np.diff(ramp(one_sample) - ramp(one_sample - 1 / sample_rate)) / step
    impulses = np.zeros(count)
    impulses[::oversample] = swing
    return idle + signal.fftconvolve(impulses, kernel)[count : 2 * count]


def propagators(drive, step, detunings):
    """The 2x2 propagator at each detuning, for a complex drive in Hz held for `step` each."""
    x, y, z = np.broadcast_arrays(np.real(drive), np.imag(drive), np.asarray(detunings)[:, None])
    size = np.sqrt(x * x + y * y + z * z)
    scale = -1j * np.pi * step * np.sinc(step * size)
    a, b = np.cos(np.pi * step * size) + scale * z, scale * (x + 1j * y)
    while a.shape[1] > 1:
        if a.shape[1] % 2:
            a, b = np.pad(a, ((0, 0), (0, 1)), constant_values=1), np.pad(b, ((0, 0), (0, 1)))
        a, b = (
            a[:, 1::2] * a[:, ::2] - b[:, 1::2].conj() * b[:, ::2],
            b[:, 1::2] * a[:, ::2] + a[:, 1::2].conj() * b[:, ::2],
        )
    return np.array([[a[:, 0], -b[:, 0].conj()], [b[:, 0], a[:, 0].conj()]]).transpose(2, 0, 1)


def rotation(angle, axis=0.0):
    return np.cos(angle / 2) * np.eye(2) - 1j * np.sin(angle / 2) * (
        np.cos(axis) * X + np.sin(axis) * Y
    )


def infidelity(drive, step, intended, sigma):
    """The average gate infidelity under Gaussian static detuning of `sigma` Hz."""
    nodes, weights = np.polynomial.hermite_e.hermegauss(8)
    errors = intended.conj().T @ propagators(drive, step, sigma * nodes)
    misses = sum(np.abs(np.trace(pauli @ errors, axis1=1, axis2=2) / 2) ** 2 for pauli in (X, Y, Z))
    return float(2 / 3 * misses @ weights / weights.sum())
