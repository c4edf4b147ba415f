"""A qubit to rehearse on."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from qcodes.parameters import Parameter

from ddlab._value import FloatArray
from ddlab.errors import InputError, LimitError
from ddlab.fidelity.predict import checked_seed
from ddlab.fidelity.stochastic.populations import excited_populations
from ddlab.sequences.sequence import Sequence
from ddlab_drivers.awg.base import port_of
from ddlab_drivers.drives.wiring import WiredInstrument
from ddlab_drivers.simulation.reception import received_shots
from ddlab_drivers.station.values import quantity, whole_number

MAX_SHOTS = 1_000_000


class SimulatedQubit(WiredInstrument):
    """A qubit that evolves under the volts that a mock or an emulated AWG is playing.

    It knows no drive, design or prediction. Each shot starts in |0> and is read at its end.

    Args:
        awg: The name of a MockAWG, or of a driver that is connected to an emulator.
        channels: One channel, or I and Q.
        coupling: The true one, which like `line` and `noise` may differ from the drive's.
        detuning: In Hz, above the frequency that the coupling takes for the qubit's.
        shots: For each reading. Every shot has its own noise.
        false_one: The chance that |0> is read as 1.
        false_zero: The chance that |1> is read as 0.
        seed: The same seed gives the same series of readings.
    """

    def __init__(
        self,
        name: str,
        *,
        detuning: float | str = 0.0,
        shots: int = 1000,
        false_one: float = 0.0,
        false_zero: float = 0.0,
        seed: int | None = 0,
        **kwargs: Any,
    ) -> None:
        super().__init__(name, **kwargs)
        self._values: dict[str, Any] = {}
        self._seen: tuple[object, list[tuple[Sequence, int]]] = None, []
        self.detuning = self._setting(
            "detuning", detuning, partial(quantity, unit="Hz"), "Detuning", "Hz"
        )
        self.shots = self._setting(
            "shots", shots, partial(whole_number, low=1, high=MAX_SHOTS), "Shots"
        )
        self.false_one = self._setting("false_one", false_one, _chance, "Chance to read 0 as 1")
        self.false_zero = self._setting("false_zero", false_zero, _chance, "Chance to read 1 as 0")
        self.seed = self._setting("seed", seed, _seed, "Seed")
        self.population = self.add_parameter(
            "population",
            label="Measured population",
            get_cmd=self._measure,
            snapshot_value=False,
            docstring="The share of the shots that were read as 1.",
        )
        self.probability = self.add_parameter(
            "probability",
            label="Excited probability",
            get_cmd=lambda: float(self._chances().mean()),
            snapshot_value=False,
            docstring="The mean chance of |1>, without projection noise or read-out error.",
        )

    def _setting(
        self, key: str, first: object, check: Callable[..., Any], label: str, unit: str = ""
    ) -> Parameter:
        def write(value: object) -> None:
            self._values[key] = check(key, value)
            if key == "seed":
                self._rng = np.random.default_rng(self._values[key])

        write(first)
        parameter = self.add_parameter(
            key, label=label, unit=unit, get_cmd=lambda: self._values[key], set_cmd=write
        )
        parameter.get()
        return parameter

    def _measure(self) -> float:
        excited = self._chances()
        ones = (
            excited * (1 - self._values["false_zero"]) + (1 - excited) * self._values["false_one"]
        )
        return float(np.mean(self._rng.random(ones.size) < ones))

    def _chances(self) -> FloatArray:
        """The chance of |1> in each shot, with the shots shared out as the program has them."""
        drives, shots = self._drives(), self._values["shots"]
        if not drives:
            return np.zeros(shots)
        plays = np.array([count for _, count in drives])
        rounds, extra = divmod(shots, plays.sum())
        shares = rounds * plays + self._rng.multinomial(extra, plays / plays.sum())
        evolve = partial(
            excited_populations, noise=self.noise, detuning=self._values["detuning"], seed=self._rng
        )
        try:
            pairs = zip(drives, shares, strict=True)
            return np.concatenate([evolve(d, realisations=n) for (d, _), n in pairs if n])
        except LimitError as error:
            raise LimitError(
                f"{self.name} cannot follow this program: it is too long for so strong a drive or "
                "noise. Rehearse with fewer repeats, and check the units of detuning and noise."
            ) from error

    def _drives(self) -> list[tuple[Sequence, int]]:
        inputs = port_of(self.awg, self.channels).playbacks(), self.line, self.coupling
        if inputs != self._seen[0]:
            self._seen = inputs, received_shots(*inputs)
        return self._seen[1]


def _seed(name: str, value: object) -> int:
    return checked_seed(name, whole_number(name, value) if isinstance(value, str) else value)


def _chance(name: str, value: object) -> float:
    chance = quantity(name, value, "")
    if not 0 <= chance <= 1:
        raise InputError(f"{name} must lie from 0 to 1, got {chance:g}: 2 % is 0.02.")
    return chance
