"""The library at 10 and at 10,000 records. Filling it takes about a minute and 250 MB."""

import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np

import ddlab
from harness import Case, median_seconds

RECORDS = 10_000
QUERY = "import sys, ddlab; print(len(ddlab.Library(sys.argv[1]).find(tag='day 7', order=2)))"


def query(library: ddlab.Library) -> None:
    found = subprocess.check_output([sys.executable, "-c", QUERY, str(library.path)])
    assert int(found) == RECORDS // 100


def cases() -> Iterator[Case]:
    pulse = ddlab.design(np.pi / 2, duration=50e-9)
    target = ddlab.Target(
        awg=ddlab.AwgSpec(sample_rate=1.2e9, bits=14, full_scale=0.5),
        line=ddlab.lines.SinglePole(rise_time=1e-9),
        coupling=ddlab.couplings.Linear(rabi_per_volt=200e6),
    )
    gate = ddlab.compile(pulse, target)
    predictions = ddlab.predict(gate, ddlab.noise.Quasistatic(t2_star=2e-6))
    with tempfile.TemporaryDirectory() as folder:
        small, large = (ddlab.Library(Path(folder, name)) for name in ("small", "large"))
        for library, count in ((small, 10), (large, RECORDS)):
            for number in range(count):
                library.add(pulse, name=f"pulse {number}", tags=f"day {number % 100}")
        add_to_small, add_to_large = (
            partial(library.add, gate, name="x90", predictions=predictions)
            for library in (small, large)
        )
        record = add_to_large()
        at_large, at_small = median_seconds(add_to_large, add_to_small)
        growth = at_large / at_small
        yield Case(
            "add a 60-sample gate to 10,000 records",
            add_to_large,
            note=f"{growth:.2f} times the cost at 10 records",
        )
        yield Case("add it again with reuse=True", partial(add_to_large, reuse=True))
        yield Case("log a deployment", partial(large.log_deployment, record, instrument="awg"))
        yield Case("load a gate from 10,000 records", lambda: large["x90"])
        next(large.path.glob(".ddlab-index*")).unlink()
        start = time.perf_counter()
        query(large)
        yield Case(
            "query 10,000 records from a new process",
            partial(query, large),
            limit=1.0,
            note=f"{time.perf_counter() - start:.1f} s once, when the index has to be rebuilt",
        )
