"""Random histories of the detuning, as its mean and slope in each step.

Nothing is sampled on a clock, so a spectrum from 1 Hz to 1 GHz costs no more than a narrow one.
"""

import math
from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from ddlab._value import FloatArray, IntArray
from ddlab.errors import LimitError
from ddlab.fidelity.bands import Band, Overlap
from ddlab.fidelity.fourier import phases, spherical_bessel
from ddlab.noise.spectra import Telegraph, fluctuators_of

MAX_SWITCHES = 4000  # in one trajectory
WAVES, MOST_WAVES = 96, 768

# From a run of steps to the means and the slopes, each (steps, trajectories). Ask in order.
History: TypeAlias = Callable[[slice], tuple[FloatArray, FloatArray]]


class Waves:
    """Gaussian noise as a sum of waves with Gaussian amplitudes.

    Each batch draws its own frequencies, most of them where they harm the gate, and scales the
    amplitudes to match. So the spectrum is right on average, without a frequency grid.
    """

    def __init__(
        self,
        edges: FloatArray,
        variances: FloatArray,
        filtered: FloatArray,
        duration: float,
        *,
        count: int = WAVES,
    ) -> None:
        """`variances` and the rough size of the filter are for the cells between `edges`."""
        self.edges, self.variances, self._count = edges, variances, count
        self.frequencies = (self.edges[1:] + self.edges[:-1]) / 2
        self.harm = _shares(self.variances * filtered)
        # Strong noise bends the path and with it the filter, so the rest is covered too.
        cycles = self.frequencies * duration
        self._chances = (
            0.55 * self.harm
            + 0.25 * _shares(self.variances * np.minimum(cycles**2, 1 / cycles))
            + 0.2 * _shares(self.variances / (1 + cycles**2))
        )

    @classmethod
    def of(cls, band: Band, overlap: Overlap, *, shifting: bool) -> "Waves":
        """`shifting` says that slow noise moves the filter's peaks from shot to shot.

        A long train's peaks are sharp, so it then takes more waves to be sure of meeting them.
        """
        pulses = band.schedule.turning / math.pi if shifting else 0
        count = int(np.clip(1.5 * pulses, WAVES, MOST_WAVES))
        edges = np.union1d(np.union1d(band.breaks, overlap.edges), band.grid(8))
        panel = np.searchsorted(overlap.edges, edges[:-1], side="right") - 1
        filtered = np.abs(overlap.integrals[:, 0]) / np.maximum(overlap.variances, 1e-300)
        variances = np.maximum(band.variances(edges), 0)
        return cls(edges, variances, filtered[panel], band.schedule.duration, count=count)

    def variance_within(self, duration: float) -> float:
        """Roughly that of the mean over this many seconds."""
        return float(self.variances @ (1 / (1 + (2 * self.frequencies * duration) ** 2)))

    def draw(
        self, rng: np.random.Generator, widths: FloatArray, sigma: float, normals: FloatArray
    ) -> History:
        """With quasistatic noise `sigma` added. The mean over all steps is set by `normals`."""
        bounds = np.append(0.0, np.cumsum(self._chances))
        picks = (np.arange(self._count) + rng.random(self._count)) * bounds[-1] / self._count
        cell = np.searchsorted(bounds[:-1], picks, side="right") - 1
        f = self.edges[cell] + rng.random(self._count) * (self.edges[cell + 1] - self.edges[cell])
        sizes = np.sqrt(self.variances[cell] / (self._chances[cell] * self._count))
        f, sizes = np.append(f, 0.0), np.append(sizes, sigma)
        # Each wave has a cosine and a sine about the middle; only the cosines have a mean.
        amplitudes = rng.standard_normal((2 * f.size, normals.size))
        ends = np.cumsum(widths)
        in_mean = sizes * np.sinc(f * ends[-1])
        in_mean /= np.linalg.norm(in_mean)
        amplitudes[::2] += np.outer(in_mean, normals - in_mean @ amplitudes[::2])
        amplitudes *= np.repeat(sizes, 2)[:, None]
        centres = ends - (widths + ends[-1]) / 2

        def history(steps: slice) -> tuple[FloatArray, FloatArray]:
            distinct, index = np.unique(widths[steps], return_inverse=True)
            j0, j1 = spherical_bessel(2, np.pi * np.outer(distinct, f))
            waves = phases(np.outer(centres[steps], f))
            means, slopes = waves * j0[index], waves * (3j * j1)[index]
            return means.view(float) @ amplitudes, slopes.view(float) @ amplitudes

        return history


def _shares(values: FloatArray) -> FloatArray:
    return np.asarray(values / max(values.sum(), 1e-300))


def white(rng: np.random.Generator, widths: FloatArray, density: float, count: int) -> History:
    sizes = np.sqrt(np.divide(density / 2, widths, out=np.zeros_like(widths), where=widths > 0))

    def history(steps: slice) -> tuple[FloatArray, FloatArray]:
        values = rng.standard_normal((sizes[steps].size, 2, count)) * sizes[steps, None, None]
        return values[:, 0], math.sqrt(3) * values[:, 1]

    return history


class Switches:
    """Telegraph noise, switch by switch. Only the sources that switch in a shot cost anything."""

    def __init__(self, noise: Telegraph, duration: float) -> None:
        self._noise, self._duration = noise, duration
        each = fluctuators_of(noise)
        self._sizes = noise.sigma * np.sqrt(each.shares)
        self._rates = np.cumsum(1 / each.taus)
        self.expected = float(self._rates[-1] * duration)
        groups = each.groups
        self._members = np.diff(groups, append=noise.sources)
        self._group_of = np.repeat(np.arange(groups.size), self._members)
        self._group_sizes = np.sqrt(np.add.reduceat(self._sizes**2, groups) / self._members)

    @classmethod
    def unless_gaussian(
        cls, noise: Telegraph, duration: float, *, insist: bool
    ) -> "Switches | None":
        """None where Gaussian noise of the same spectrum does the same, and is quicker.

        With `insist`, only where there are also too many switches to follow.
        """
        each = fluctuators_of(noise)
        if each.is_gaussian and not insist:
            return None
        switches = cls(noise, duration)
        if switches.expected <= MAX_SWITCHES:
            return switches
        if each.is_gaussian or np.max(2 * np.pi * switches._sizes * each.taus) < 0.1:
            return None
        raise LimitError(
            f"{noise!r} switches {switches.expected:.2g} times in {duration:.3g} s; Monte Carlo "
            f"follows at most {MAX_SWITCHES:,}. Take a shorter sequence, or give its spectrum as "
            "a Spectrum to treat it as Gaussian."
        )

    def draw(
        self, rng: np.random.Generator, widths: FloatArray, count: int, *, weighted: bool
    ) -> tuple[History, FloatArray]:
        """The history, and each trajectory's weight. Weights allow rare switches to be common."""
        numbers, weights = self._numbers(rng, count, weighted)
        sources = self._noise.sources
        picked = self._pick(rng, int(numbers.sum()))
        key = np.sort(np.repeat(np.arange(count), numbers) * sources + picked)
        trajectory, source = np.divmod(key, sources)
        # A run is one source in one trajectory: its times rise and its sign alternates.
        firsts = np.flatnonzero(np.diff(key, prepend=-1))
        run = np.repeat(np.arange(firsts.size), np.diff(firsts, append=key.size))
        times = (np.sort(run + rng.random(key.size)) - run) * self._duration
        signs = rng.choice([-1.0, 1.0], firsts.size)
        parity = (np.arange(key.size) - firsts[run]) & 1
        jumps = (4 * parity - 2) * signs[run] * self._sizes[source]

        # The sources that hold still are summed by group, binomially.
        groups = self._members.size
        moving = trajectory[firsts] * groups + self._group_of[source[firsts]]
        still = self._members - np.bincount(moving, minlength=count * groups).reshape(count, groups)
        level = (2 * rng.binomial(still, 0.5) - still) @ self._group_sizes
        level += np.bincount(trajectory[firsts], signs * self._sizes[source[firsts]], count)

        ends = np.cumsum(widths)
        step = np.searchsorted(ends[:-1], times, side="right")
        left = np.clip((ends[step] - times) / np.maximum(widths[step], 1e-300), 0, 1)

        def history(steps: slice) -> tuple[FloatArray, FloatArray]:
            inside = np.flatnonzero((step >= steps.start) & (step < steps.stop))
            rows = steps.stop - steps.start
            cell = (step[inside] - steps.start) * count + trajectory[inside]
            jump, after = jumps[inside], left[inside]
            whole, part, slopes = (
                np.bincount(cell, values, rows * count).reshape(rows, count).astype(float)
                for values in (jump, jump * after, 3 * jump * after * (1 - after))
            )
            ends = level + np.cumsum(whole, axis=0)
            level[:] = ends[-1]
            return ends - whole + part, slopes

        return history, weights

    def _pick(self, rng: np.random.Generator, count: int) -> IntArray:
        """Sources, in proportion to their rates. Sorted keys make the search ten times faster."""
        keys = np.sort(rng.random(count)) * self._rates[-1]
        return rng.permutation(np.searchsorted(self._rates[:-1], keys))

    def _numbers(
        self, rng: np.random.Generator, count: int, weighted: bool
    ) -> tuple[IntArray, FloatArray]:
        chance = -math.expm1(-self.expected)
        if not weighted or chance > 0.5:
            return rng.poisson(self.expected, count), np.ones(count)
        # One switch in a million shots can be all the error of a closed curve.
        forced = rng.permutation(count) < count // 2
        first = -np.log1p(-chance * rng.random(count))
        numbers = forced * (1 + rng.poisson(np.maximum(self.expected - first, 0)))
        return numbers, np.where(forced, chance / forced.mean(), (1 - chance) / (1 - forced.mean()))
