"""One point of a QCoDeS sweep on the mock station. Each has a new value, so nothing is reused."""

import math
import tempfile
from collections.abc import Callable, Iterator
from itertools import count

from ddlab_drivers import load_station
from harness import Case, Work


def stepping(parameter: Callable[[float], object], low: float, high: float) -> Work:
    """Golden-ratio steps, which cover the range evenly however few are taken."""
    points = count(1)
    return lambda: parameter(low + (high - low) * (next(points) * 0.6180339887 % 1))


def cases() -> Iterator[Case]:
    station = load_station("mock")
    drive = station.q1
    with tempfile.TemporaryDirectory() as folder:
        drive.library = folder
        drive.deploy()
        drive.play()
        note = "compile, predict, archive, upload, log and play"
        for name, work in {
            "angle": stepping(drive.angle, 0, math.pi),
            "duration": stepping(drive.duration, 30e-9, 70e-9),
            "amplitude_scale": stepping(drive.amplitude_scale, 0.9, 1.1),
            "repeats": stepping(lambda n: drive.repeats(round(n)), 1, 1000),
        }.items():
            yield Case(f"sweep point: {name}", work, limit=0.1, note=note)
        drive.deploy(repeats=1)
        yield Case("read 1,000 shots of a simulated qubit", station.qubit.population)
    station.close_all_registered_instruments()
