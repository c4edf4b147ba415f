"""The designer from a cold cache, and the closing of a user's own shape."""

from collections.abc import Iterator
from functools import partial
from timeit import timeit

import numpy as np

from ddlab import Pulse, cliffords, close, curves, design
from ddlab.designer import shortest
from ddlab.designer.two_axis import fit
from harness import Case

# Between the stored guesses, on them, and at the identity, where the problem is degenerate.
ANGLES = (0.0, 0.01, 0.3, 1.0, np.pi / 2, 2.5, np.pi)


def cold(angle: float, order: int, **limits: float) -> Pulse:
    shortest._search.cache_clear()
    return design(angle, order=order, duration=50e-9, **limits)


def slowest_angle(order: int, **limits: float) -> float:
    return max(ANGLES, key=lambda angle: timeit(partial(cold, angle, order, **limits), number=1))


def cases() -> Iterator[Case]:
    requests: list[tuple[str, int, dict[str, float]]] = [
        ("", 1, {}),
        ("", 2, {}),
        (", 1 ns rise", 2, {"rise_time": 1e-9}),
        (", never negative", 2, {"min_rabi": 0}),
        (", above a floor", 2, {"min_rabi": 10e6}),
        (", weaker negative drive", 2, {"min_rabi": -20e6}),
        (", 8 ns rise", 2, {"rise_time": 8e-9}),
        ("", 3, {}),
        ("", 5, {}),
    ]
    for label, order, limits in requests:
        cold(1.0, order, **limits)
        angle = slowest_angle(order, **limits)
        yield Case(
            f"design, order {order}{label}",
            partial(cold, angle, order, **limits),
            limit=0.2 if order <= 2 else 10,
            note=f"the slowest of {len(ANGLES)} angles, {angle:.3g} rad; nothing cached",
        )

    def gain_robust(angle: float, order: int) -> Pulse:
        fit._shortest.cache_clear()
        return design(angle, order=order, gain_order=1, duration=50e-9)

    for order in range(4):
        angle = max(ANGLES, key=lambda a: timeit(partial(gain_robust, a, order), number=1))
        yield Case(
            f"design, order {order} and gain order 1",
            partial(gain_robust, angle, order),
            limit=1,
            note=f"the slowest of {len(ANGLES)} angles, {angle:.3g} rad; nothing cached",
        )
    yield Case("design at a new duration", partial(design, 1.0, duration=60e-9), note="cached")

    def all_cliffords() -> object:
        shortest._search.cache_clear()
        return cliffords(duration=50e-9)

    yield Case("24 Cliffords, order 2", all_cliffords, note="nothing cached")

    along = np.linspace(0.1, 6, 120)
    eight = curves.from_points(np.sin(along) * (1 + 0.2 * np.sin(along)), np.sin(2 * along) / 2)
    yield Case("close an open figure eight of 120 points", partial(close, eight, angle=np.pi / 2))

    def sampled(count: int) -> Pulse:
        samples = 1.03 * design(np.pi / 2, duration=50e-9).samples(count)
        return Pulse.from_samples(samples, sample_rate=count / 50e-9)

    yield Case(
        "close 2,000 samples",
        partial(close, sampled(2_000), angle=np.pi / 2),
        larger=partial(close, sampled(20_000), angle=np.pi / 2),
    )
