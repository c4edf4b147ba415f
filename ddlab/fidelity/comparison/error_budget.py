"""The infidelity that each source of noise causes on its own."""

from ddlab.compiler.gate import Gate
from ddlab.fidelity.predict import predict
from ddlab.noise.models import GainError, Noise, Quasistatic, Sum, parts_of
from ddlab.noise.resonances import Detunings
from ddlab.pulses.pulse import Pulse


def by_source(subject: Pulse | Gate, noise: Noise, method: str, seed: int) -> dict[Noise, float]:
    """The other sources keep their means, since a pulse may rely on one, as on a field gradient."""
    parts = parts_of(noise)
    found = {}
    for part in dict.fromkeys(parts):
        alone = [kept for one in parts for kept in ([one] if one == part else _means(one))]
        found[part] = predict(subject, Sum(tuple(alone)), method=method, seed=seed).infidelity
    return found


def without_fluctuations(subject: Pulse | Gate, noise: Noise) -> float:
    """What each figure of `by_source` includes: the error with every source held at its mean."""
    means = [mean for part in parts_of(noise) for mean in _means(part)]
    return predict(subject, Sum((Quasistatic(sigma=0), *means))).infidelity


def _means(part: Noise) -> list[Noise]:
    if isinstance(part, GainError):
        return [GainError(mean=part.mean)]
    if isinstance(part, Quasistatic):
        return [Quasistatic(sigma=0, mean=part.mean)]
    if isinstance(part, Detunings):
        return [Quasistatic(sigma=0, mean=float(part.weights @ part.values))]
    return []
