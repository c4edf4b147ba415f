"""The optimiser's time. optimizer_study.py measures its results, and sets it beside a peer."""

from collections.abc import Iterator
from functools import partial

import numpy as np

import ddlab
from harness import Case
from laboratories import LABORATORIES


def cases() -> Iterator[Case]:
    for name in ("natural Si", "GaAs", "singlet-triplet"):
        lab = LABORATORIES[name]
        limits = {"max_rabi": lab.max_rabi, "min_rabi": lab.min_rabi}
        work = partial(ddlab.optimize, np.pi, lab.noise, **limits)
        yield Case(f"optimize a smooth pi pulse, {name}", work, limit=10)
