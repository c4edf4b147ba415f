"""The result of `predict`."""

from dataclasses import dataclass

from ddlab._value import Value
from ddlab.noise.models import Noise


@dataclass(frozen=True, eq=False, repr=False)
class Prediction(Value):
    """The average gate infidelity against the intended gate, and how it was found.

    Attributes:
        infidelity: Computed directly, so that small values keep their digits.
        stderr: The standard error of what was sampled; zero if nothing was.
        method: "quadrature", "filter_function", "hybrid" or "monte_carlo".
        seed: With the same seed, `predict` gives this result again.
        trajectories: How many Monte Carlo used; zero for the other methods.
    """

    infidelity: float
    stderr: float
    method: str
    seed: int
    noise: Noise
    trajectories: int = 0

    @property
    def fidelity(self) -> float:
        """1 - infidelity."""
        return 1 - self.infidelity

    def __repr__(self) -> str:
        error = f" +- {self.stderr:.1e}" if self.stderr else ""
        runs = f", trajectories={self.trajectories}, seed={self.seed}" if self.trajectories else ""
        return (
            f"Prediction(infidelity={self.infidelity:.3e}{error}, method={self.method}{runs}, "
            f"noise={self.noise!r})"
        )
