"""What the compiler has to know of the noise that a pulse was optimised for."""

import math

import numpy as np
from numpy.polynomial import hermite_e

from ddlab._value import FloatArray
from ddlab.noise.sources import Sources
from ddlab.noise.spectra import breaks_of
from ddlab.pulses.pulse import Pulse
from ddlab.pulses.shots import Shots

_MAX_POINTS = 13  # of one Gauss rule
_MAX_CENTRES = 15
_MAX_QUBITS = 160
_MAX_BANDS = 200
_BANDS_PER_CYCLE = 6  # to each 1 / duration


def shots_for(pulse: Pulse, sources: Sources, infidelity: float) -> Shots:
    """Shots that resolve how this pulse responds to this noise. `infidelity` is its prediction."""
    phase_per_hertz = math.tau * pulse.duration
    frequencies, variances = _bands(pulse, sources)
    slow = math.sqrt(sources.sigma**2 + variances[:1].sum())
    points, shares = _normal(slow * phase_per_hertz)
    centres, chances = _centres(sources)
    detunings = np.add.outer(centres, slow * points).ravel(), np.outer(chances, shares).ravel()
    points, shares = _normal(sources.gain_sigma * pulse.peak_rabi * phase_per_hertz)
    gains = sources.gain * (1 + sources.gain_sigma * points), shares
    qubits = _product(detunings, gains)
    qubits = qubits[:, np.argsort(-qubits[2], kind="stable")[:_MAX_QUBITS]]
    columns = [np.array([[chances @ centres], [sources.gain], [0.0]]), qubits]
    for spectator in sources.spectators:
        points, shares = _normal(spectator.sigma * phase_per_hertz)
        felt = spectator.strength * gains[0], gains[1]
        columns.append(_product((spectator.detuning + spectator.sigma * points, shares), felt))
    detuning, gain, weights = np.hstack(columns)
    return Shots(
        detuning, gain, weights, 1 + qubits.shape[1], infidelity, frequencies[1:], variances[1:]
    )


def _normal(phase: float) -> tuple[FloatArray, FloatArray]:
    """A Gauss rule for an error that turns the qubit by `phase` at one σ."""
    count = min(3 + round(3 * phase), _MAX_POINTS) if phase else 1
    points, weights = hermite_e.hermegauss(count)
    return points, weights / weights.sum()


def _centres(sources: Sources) -> tuple[FloatArray, FloatArray]:
    """The discrete detunings and their chances. Many are gathered into a few groups."""
    centres, chances = sources.mean + sources.offsets, sources.chances
    if centres.size <= _MAX_CENTRES:
        return centres, chances
    totals, moments = (
        np.histogram(centres, _MAX_CENTRES, weights=w)[0] for w in (chances, chances * centres)
    )
    return moments[totals > 0] / totals[totals > 0], totals[totals > 0]


def _product(
    detunings: tuple[FloatArray, FloatArray], gains: tuple[FloatArray, FloatArray]
) -> FloatArray:
    """The detuning, gain and weight of every combination."""
    pairs = np.meshgrid(detunings[0], gains[0], indexing="ij")
    return np.reshape([*pairs, np.outer(detunings[1], gains[1])], (3, -1))


def _bands(pulse: Pulse, sources: Sources) -> tuple[FloatArray, FloatArray]:
    """The middle and the variance of narrow bands of the spectrum, to well above the drive."""
    if not sources.coloured:
        return np.zeros(0), np.zeros(0)
    highest = 4 * (pulse.peak_rabi + 1 / pulse.duration)
    count = min(math.ceil(_BANDS_PER_CYCLE * highest * pulse.duration), _MAX_BANDS)
    edges = np.append(1e-9, np.arange(1, count + 1)) * highest / count
    variances = np.zeros(count)
    for part in sources.coloured:
        cuts = np.concatenate([breaks_of(part, highest), np.geomspace(edges[0], highest, 400)])
        cuts = np.union1d(edges, cuts[(edges[0] < cuts) & (cuts < highest)])
        middles = (cuts[1:] + cuts[:-1]) / 2
        variances += np.histogram(middles, edges, weights=part.spectrum(middles) * np.diff(cuts))[0]
    return (edges[1:] + edges[:-1]) / 2, variances
