"""Plots. Each draws on `ax`, or on a new figure, and returns the axes."""

from ddlab.fidelity.plots import curve, filter_function, infidelity, waveform

__all__ = ["curve", "filter_function", "infidelity", "waveform"]
