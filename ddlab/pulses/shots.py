"""The detunings and gains that an optimised pulse was made for, as its recipe records them."""

from dataclasses import dataclass, field

import numpy as np
from numpy.polynomial import hermite_e

from ddlab._value import FloatArray
from ddlab.geometry.recipe import Recipe
from ddlab.pulses.pulse import Pulse

_DERIVED = ("mirrored", "joined", "amplified")
# Where a recipe names no shots: the spread of the detuning in turns of the pulse, and of the gain.
_TYPICAL_DETUNING, _TYPICAL_GAIN = 0.05, 0.01


@dataclass(frozen=True, eq=False)
class Shots:
    """A few copies of the qubit, and then of its spectators, that stand for all the shots.

    Attributes:
        detunings: In Hz.
        gains: The factor on the drive.
        weights: Each copy's share of the shots.
        qubits: The spectators start here.
        infidelity: What the design is predicted to have under the whole noise; 0 if unknown.
        frequencies: In Hz, of the noise that moves during a pulse. It acts on the first shot.
        variances: Of the detuning at each of them, in Hz².
    """

    detunings: FloatArray
    gains: FloatArray
    weights: FloatArray
    qubits: int
    infidelity: float = 0.0
    frequencies: FloatArray = field(default_factory=lambda: np.zeros(0))
    variances: FloatArray = field(default_factory=lambda: np.zeros(0))

    @property
    def recipe(self) -> Recipe:
        """The entry `shots` of a recipe "optimize"."""
        return Recipe.of("shots", **vars(self))


def shots_of(pulse: Pulse) -> Shots | None:
    """None unless the pulse is an optimised one, or is made of one."""
    recipe = _optimised_part(pulse.recipe)
    if recipe is None:
        return None
    recorded = dict(recipe.parameters).get("shots")
    if isinstance(recorded, Recipe):
        return Shots(**dict(recorded.parameters))  # type: ignore[arg-type]
    points, weights = hermite_e.hermegauss(5)
    detunings, gains = np.meshgrid(
        _TYPICAL_DETUNING / pulse.duration * points, _TYPICAL_GAIN * points
    )
    shares = np.outer(weights, weights).ravel()
    return Shots(detunings.ravel(), 1 + gains.ravel(), shares / shares.sum(), shares.size)


def _optimised_part(recipe: Recipe) -> Recipe | None:
    if recipe.kind == "optimize":
        return recipe
    parts = [part for _, part in recipe.parameters] if recipe.kind in _DERIVED else []
    found = (_optimised_part(part) for part in parts if isinstance(part, Recipe))
    return next(filter(None, found), None)
