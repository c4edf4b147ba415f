"""The fidelity of a pulse, a gate or a sequence under a noise model."""

from contextlib import suppress

from ddlab import _checks
from ddlab.errors import InputError, LimitError
from ddlab.fidelity.noise import Noise, checked_noise
from ddlab.fidelity.perturbative import first_order, hybrid
from ddlab.fidelity.prediction import Prediction
from ddlab.fidelity.schedule import Playable, Schedule
from ddlab.fidelity.sources import Sources
from ddlab.fidelity.static import quadrature

__all__ = ["Prediction", "predict"]

METHODS = ("auto", "quadrature", "filter_function", "monte_carlo")


def predict(played: Playable, noise: Noise, method: str = "auto", seed: int = 0) -> Prediction:
    """The average gate fidelity against the intended gate."""
    sources = Sources.of(checked_noise(noise))
    schedule = Schedule.of(played, sources.gain)
    if not sources.coloured and method != "filter_function":
        return Prediction(quadrature(schedule, sources), 0.0, "quadrature", seed, noise)
    if method != "filter_function" and (found := hybrid(schedule, sources)):
        return Prediction(*found, "hybrid", seed, noise)
    return Prediction(*first_order(schedule, sources), "filter_function", seed, noise)
