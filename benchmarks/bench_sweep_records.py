"""Archiving and drawing whole sweeps."""

import tempfile
from collections.abc import Iterator
from functools import partial

import numpy as np

import ddlab
from bench_double_dot import fringes
from ddlab.plots.timing.diagram import as_png
from ddlab.sequences import Level, Readout, Sweep, WaitForTrigger, pack, ramsey
from ddlab_drivers import load_station
from harness import Case


def ramsey_scan(x90: ddlab.Gate) -> Sweep:
    def shot(wait: float) -> list[object]:
        return [
            WaitForTrigger(),
            Level({"plunger": -0.05}, 20e-6),
            Level({"plunger": 0.1}, during=ramsey(x90, wait=wait)),
            Level({"plunger": 0.02}, during=Readout(10e-6)),
        ]

    return Sweep(shot, np.linspace(0, 2e-6, 100), name="wait", unit="s")


def cases() -> Iterator[Case]:
    station = load_station("double_dot")
    x90 = station.q1.gate
    with tempfile.TemporaryDirectory() as folder:
        library = ddlab.Library(folder)

        def add(sweep: Sweep, program: ddlab.Program) -> None:
            # A new Sequence each time, since one remembers its duration.
            library.add(ddlab.Sequence(sweep, repeat=1000), name="scan", program=program)

        scan, small, large = ramsey_scan(x90), fringes(station, 16), fringes(station, 50)
        program = pack(ddlab.Sequence(scan, repeat=1000), x90.target, level_channels="plunger")
        yield Case("archive a sweep of 100 points", partial(add, scan, program), limit=0.15)
        programs = [station.dots.pack(ddlab.Sequence(s, repeat=1000)) for s in (small, large)]
        add_small, add_large = partial(add, small, programs[0]), partial(add, large, programs[1])
        yield Case("archive 16 x 16 points", add_small, larger=add_large)
        yield Case("archive 50 x 50 points", add_large, limit=1.0)
        yield Case("load 50 x 50 points", lambda: library["scan"])
    yield Case("draw a million averages", partial(as_png, ddlab.Sequence(scan, repeat=10**6)))
    yield Case("draw 50 x 50 points", partial(as_png, ddlab.Sequence(large)))
    yield Case("draw their program", partial(as_png, programs[1]))
    station.close_all_registered_instruments()
