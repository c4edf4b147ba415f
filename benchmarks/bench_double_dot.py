"""Building and deploying the sweep of examples/double_dot.py on its mock AWG."""

import runpy
from collections.abc import Iterator
from itertools import count
from pathlib import Path

import ddlab
from ddlab_drivers import load_station
from harness import Case

fringes = runpy.run_path(str(Path(__file__).parents[1] / "examples" / "double_dot.py"))["fringes"]


def cases() -> Iterator[Case]:
    station, averages = load_station("double_dot"), count(1000)

    def deploy(points: int) -> None:
        # A new count each time, or the AWG would find that it holds the program already.
        station.dots.deploy(ddlab.Sequence(fringes(station, points), repeat=next(averages)))

    yield Case(
        "double dot, 50 x 50 points", lambda: deploy(50), limit=5, note="build, pack, upload"
    )
    yield Case("double dot, 16 x 16 points", lambda: deploy(16), larger=lambda: deploy(50))
    station.close_all_registered_instruments()
