"""Checks of a pulse that use only its Rabi frequency, and none of ddlab's integration."""

from itertools import pairwise

import numpy as np
import pytest
from scipy.integrate import cumulative_simpson, solve_ivp

X, Y, Z = np.array([[[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])


def length(pulse):
    """Ω_max·T."""
    return 2 * np.pi * pulse.peak_rabi * pulse.duration


def dense(pulse, points):
    """Times and Rabi frequencies, one row per panel, from just inside each panel's ends."""
    edges = np.append(0, np.cumsum(pulse.widths)) * pulse.duration
    times = np.linspace(edges[:-1], edges[1:], points, axis=1)
    inset = np.minimum(3e-14 * pulse.duration, np.diff(edges) / 2)[:, None]
    return times, pulse.rabi(np.clip(times, times[:, :1] + inset, times[:, -1:] - inset))


def assert_robust(pulse, angle, order):
    """The angle and the error terms to 1e-9, by Simpson's rule."""
    times, rabi = dense(pulse, 1601 if pulse.widths.size < 60 else 201)
    step = np.diff(times[:, :2]) / pulse.duration

    def integral(values):
        within = cumulative_simpson(values, axis=1, initial=0) * step
        return within + (np.cumsum(within[:, -1]) - within[:, -1])[:, None]

    phase = integral(2 * np.pi * pulse.duration * rabi)
    assert abs(np.sin((phase[-1, -1] - angle) / 2)) < 0.5e-9
    term = np.ones(times.shape)
    for _ in range(order):
        rate = np.exp(1j * phase) * term.conj()
        term = integral(rate.real) + 1j * integral(rate.imag)
        assert abs(term[-1, -1]) < 1e-9 * np.abs(term).max()


def assert_within(pulse, *, duration=None, max_rabi=None, min_rabi=None, rise_time=None):
    times, rabi = dense(pulse, 101)
    peak = np.abs(rabi).max()
    assert duration is None or pulse.duration <= duration
    assert max_rabi is None or peak <= max_rabi
    assert min_rabi is None or rabi.min() >= min_rabi
    if rise_time != 0:
        rest = max(min_rabi or 0, 0)
        assert [rabi[0, 0], rabi[-1, -1]] == pytest.approx([rest, rest], abs=1e-7 * peak)
        assert np.abs(rabi[1:, 0] - rabi[:-1, -1]).max(initial=0) < 1e-7 * peak
    if rise_time:
        assert np.all(np.abs(np.diff(rabi)) <= peak * (np.diff(times) / rise_time + 1e-9))


def propagator(pulse, detuning=0.0):
    """Schrödinger's equation, panel by panel, for a detuning in Hz."""
    across = np.cos(pulse.axis) * X + np.sin(pulse.axis) * Y
    edges = np.append(0, np.cumsum(pulse.widths))

    def rate(s, u, low, high):
        rabi = pulse.rabi(np.clip(s, low + 1e-13, high - 1e-13) * pulse.duration)
        hamiltonian = np.pi * pulse.duration * (rabi * across + detuning * Z)
        return (-1j * hamiltonian @ u.reshape(2, 2)).ravel()

    u = np.eye(2, dtype=complex).ravel()
    for span in pairwise(edges):
        u = solve_ivp(rate, span, u, "DOP853", args=span, rtol=1e-12, atol=1e-13).y[:, -1]
    return u.reshape(2, 2)


def distance(u, v):
    """How far two unitaries are apart, up to a global phase."""
    overlap = np.vdot(v, u)
    return np.linalg.norm(u - v * overlap / abs(overlap)) if abs(overlap) else 2.0
