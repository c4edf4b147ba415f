"""The pulse of least infidelity under a laboratory's noise and limits."""

import math
from concurrent.futures import Executor
from dataclasses import fields, replace

from ddlab import _checks
from ddlab._units import format_angle
from ddlab.designer.design import checked_angle
from ddlab.designer.drive_limits import DriveLimits
from ddlab.designer.optimizer.judge import Judge
from ddlab.designer.optimizer.problem import Problem
from ddlab.designer.optimizer.rivals import Rivals
from ddlab.designer.optimizer.search import Search, one_thread
from ddlab.designer.optimizer.starts import Shape
from ddlab.designer.recorded_shots import shots_for
from ddlab.errors import InputError, LimitError
from ddlab.fidelity.predict import checked_seed
from ddlab.geometry.recipe import Recipe
from ddlab.noise.models import Noise, checked_noise, parts_of
from ddlab.noise.sources import Sources
from ddlab.pulses.pulse import Pulse

MAX_RABI_PERIODS = 1e5
MAX_DETUNING_SHARE = 100.0  # of max_rabi


def optimize(
    angle: float,
    noise: Noise,
    *,
    max_rabi: float,
    min_rabi: float | None = None,
    rise_time: float | None = None,
    duration: float | None = None,
    axes: int = 2,
    axis: float = 0.0,
    seed: int | None = 0,
    executor: Executor | None = None,
) -> Pulse:
    """The rotation by `angle` that has the least predicted infidelity under `noise`.

    It is never worse than the plain, composite and designed pulses that keep the same limits, and
    it is the plain pulse where nothing beats that by 1 %. A search takes a few seconds.

    Args:
        angle: In radians. The pulse is judged against it, whole turns aside.
        noise: A model from `ddlab.noise`, or a sum of them. Give all that you have: the pulse buys
            robustness to what is listed with sensitivity to what is not.
        max_rabi: The largest size of the Rabi frequency in Hz.
        min_rabi: The lowest Rabi frequency in Hz: 0 for a drive that cannot go negative. Such a
            drive has one axis. The pulse starts and ends at zero, or at a positive `min_rabi`.
        rise_time: The least time in seconds from zero to the peak; 0 allows square edges. By
            default the pulse has no corners, and edges about as fast as those of `design`.
        duration: In seconds. By default the search chooses it.
        axes: 2 for a drive whose phase can change, as with an IQ mixer; otherwise 1.
        axis: Of the rotation, in radians: 0 is x and π/2 is y.
        seed: The same seed gives the same pulse. None takes a new one, which the recipe records.
        executor: A `concurrent.futures.Executor` to run the starts on. The pulse stays the same.

    Examples:
        >>> from ddlab import noise, predict
        >>> transmon = noise.Decoherence(t1=80e-6, t2=100e-6) + noise.GainError(sigma=0.005)
        >>> pulse = optimize(math.pi / 2, transmon, max_rabi=30e6, rise_time=0)
        >>> print(f"{pulse.duration * 1e9:.2f} ns, {predict(pulse, transmon).infidelity:.1e}")
        8.33 ns, 5.5e-05
    """
    angle, axis = checked_angle(angle), _checks.angle("axis", axis)
    sources = Sources.of(checked_noise(noise))
    limits = DriveLimits(duration, _checks.positive("max_rabi", max_rabi), min_rabi, rise_time)
    axes = _checks.integer("axes", axes, low=1, high=2)
    if limits.lowest > -limits.highest:
        axes = 1
    seed = checked_seed("seed", seed)
    if executor is not None:
        _checks.instance("executor", executor, Executor, "a concurrent.futures.Executor")
    _check_request(angle, noise, sources, limits)

    judge = Judge(noise)
    with one_thread():
        best = _best(angle, sources, limits, axes, judge, seed, executor)
    request = {
        "angle": angle,
        "noise": _recorded(noise),
        **vars(limits),
        "axes": axes,
        "seed": seed,
    }
    shots = shots_for(best, sources, judge.infidelity(best)).recipe
    recipe = Recipe.of("optimize", **request, found=best.recipe.kind, shots=shots)
    return replace(best, recipe=recipe, axis=axis, intended_angle=angle)


def _best(
    angle: float,
    sources: Sources,
    limits: DriveLimits,
    axes: int,
    judge: Judge,
    seed: int,
    executor: Executor | None,
) -> Pulse:
    rivals = Rivals(angle, limits, axes, judge)
    problem = Problem.of(angle, sources, limits, axes)
    seeds = [Shape.of(pulse, limits.highest) for pulse in rivals.starts]
    if problem.length:
        seeds = [replace(shape, length=problem.length) for shape in seeds]
    found = [
        Pulse(
            shape.widths,
            shape.turns,
            limits.duration or shape.length / (2 * math.pi * limits.highest),
            Recipe("search"),
            intended_angle=angle,
        )
        for shape in Search(problem, rivals.least, seed, executor).run(seeds)
    ]
    return rivals.best_with(found)


def _check_request(angle: float, noise: Noise, sources: Sources, limits: DriveLimits) -> None:
    units = "Times are in seconds and frequencies in hertz: write 20e6 for 20 MHz."
    if limits.duration is None and abs(math.remainder(angle, math.tau)) < 1e-9:
        raise InputError(
            f"A rotation by {format_angle(angle)} is best made in no time at all. "
            "Give the duration for which the qubit has to idle."
        )
    if not 100 * _checks.MIN_DURATION <= 1 / limits.highest <= _checks.MAX_DURATION / 1e3:
        raise LimitError(f"max_rabi must lie from 1 kHz to 10 THz, got {limits}. {units}")
    longest = max(limits.duration or 0, 100 * (limits.rise_time or 0))
    if longest * limits.highest > MAX_RABI_PERIODS:
        raise LimitError(
            f"With {limits} the pulse would last over {MAX_RABI_PERIODS:,.0f} Rabi periods. {units}"
        )
    if max(sources.farthest, sources.sigma) > MAX_DETUNING_SHARE * limits.highest:
        raise LimitError(
            f"The detuning in {noise!r} is over {MAX_DETUNING_SHARE:g} times max_rabi, so no "
            f"pulse makes this gate. {units}"
        )
    if abs(sources.gain) < 0.1:
        raise LimitError(f"The mean gain error in {noise!r} leaves under a tenth of the drive.")


def _recorded(noise: Noise) -> Recipe:
    """Every number of the model, in a form that a library can store with the pulse."""
    parts = {
        f"part{number}": Recipe.of(
            type(part).__name__,
            **{field.name: getattr(part, field.name) for field in fields(part)},  # type: ignore[arg-type]
        )
        for number, part in enumerate(parts_of(noise), start=1)
    }
    return Recipe.of("Sum", **parts) if len(parts) > 1 else parts["part1"]
