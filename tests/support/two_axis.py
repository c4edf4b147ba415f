"""A propagation of two-axis pulses that shares nothing with ddlab's own."""

import numpy as np

SIGMA = np.array([[[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])


def rotation(vectors):
    """exp(-i v·σ/2) for each row v."""
    vectors = np.asarray(vectors, float)
    half = np.linalg.norm(vectors, axis=-1)[..., None, None] / 2
    along = np.tensordot(vectors, SIGMA, 1) * np.sinc(half / np.pi) / 2
    return np.cos(half) * np.eye(2) - 1j * along


def propagate(pulse, *, detuning=0.0, gain=0.0, steps=8):
    """The unitary, by fourth-order Magnus steps that never straddle an edge of the pulse."""
    edges = np.append(0, np.cumsum(pulse.widths)) * pulse.duration
    lengths = np.repeat(np.diff(edges) / steps, steps)
    starts = np.cumsum(lengths) - lengths
    ends = []
    for node in (0.5 - 12**-0.5, 0.5 + 12**-0.5):
        t = starts + node * lengths
        drive = (pulse.rabi(t) + 1j * pulse.quadrature(t)) * np.exp(1j * pulse.axis) * (1 + gain)
        field = np.stack([drive.real, drive.imag, np.full(t.size, detuning)], axis=1)
        ends.append(2 * np.pi * field * lengths[:, None])
    factors = rotation((ends[0] + ends[1]) / 2 - np.cross(ends[0], ends[1]) * 3**0.5 / 12)
    while len(factors) > 1:
        odd = factors[len(factors) // 2 * 2 :]
        factors = np.concatenate([factors[1::2] @ factors[: len(factors) // 2 * 2 : 2], odd])
    return factors[0]


def infidelity(actual, intended):
    error = intended.conj().T @ actual
    return float(np.sum(np.abs(np.einsum("kij,ji->k", SIGMA, error)) ** 2) / 6)


def about(angle, axis=0.0):
    return rotation([angle * np.cos(axis), angle * np.sin(axis), 0])


def slope(pulse, error, size, **options):
    """The power of `error` ("gain" or "detuning") with which the infidelity grows near `size`."""
    ideal = propagate(pulse, **options)
    low, high = (
        infidelity(propagate(pulse, **{error: x}, **options), ideal) for x in (size, 2 * size)
    )
    return np.log2(high / low)
