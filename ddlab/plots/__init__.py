"""Plots. Each draws on `ax`, or on a new figure, and returns the axes.

The package may import `fidelity` and the layers below it.
"""

from ddlab.plots.lines import line
from ddlab.plots.pulses import curve, filter_function, infidelity, waveform
from ddlab.plots.timing.diagram import sequence

__all__ = ["curve", "filter_function", "infidelity", "line", "sequence", "waveform"]
