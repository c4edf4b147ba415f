"""The manual's table of a transmon's leakage is what its own example computes."""

import re
from pathlib import Path

import numpy as np
import pytest

import ddlab

PAGE = (Path(__file__).parents[1] / "docs/explanation/model-limits.md").read_text("utf-8")
ROWS = re.findall(r"^\| `(.+)` \| (\d+) ns \| (\d+) MHz \| (\S+) \| (\S+) \|$", PAGE, re.M)
ANHARMONICITY = -200e6


@pytest.fixture(scope="module")
def on_three_levels():
    names = {}
    exec(re.search(r"^```python\n(.*?)^```", PAGE, re.M | re.S)[1], names)
    return names["on_three_levels"]


def test_the_table_holds(on_three_levels):
    assert len(ROWS) == 6
    for call, nanoseconds, peak, *stated in ROWS:
        call = call.replace("(", f"(np.pi / 2, duration={nanoseconds}e-9, ")
        pulse = eval(f"ddlab.{call}")
        assert round(pulse.peak_rabi / 1e6) == int(peak)
        computed = on_three_levels(pulse, ANHARMONICITY)
        assert computed == pytest.approx([float(figure) for figure in stated], rel=0.05)


@pytest.mark.slow
def test_the_example_agrees_with_qutip(on_three_levels):
    qutip = pytest.importorskip("qutip")
    pulse = ddlab.design(np.pi / 2, gain_order=1, duration=50e-9, axis=0.4)
    t = np.linspace(0, pulse.duration, 2001)
    a, scale = qutip.destroy(3), np.pi * pulse.duration
    x, y = a + a.dag(), 1j * (a.dag() - a)
    hamiltonian = qutip.QobjEvo(
        [
            scale * ANHARMONICITY * a.dag() ** 2 * a**2,
            [scale * (np.cos(0.4) * x + np.sin(0.4) * y), pulse.rabi(t)],
            [scale * (np.cos(0.4) * y - np.sin(0.4) * x), pulse.quadrature(t)],
        ],
        tlist=t / pulse.duration,
    )
    unitary = qutip.propagator(hamiltonian, 1.0, options={"nsteps": 100_000}).full()
    # The mean over these six states equals that over all states of the qubit.
    states = np.array([[1, 0], [0, 1], [1, 1], [1, -1], [1, 1j], [1, -1j]]).T
    states = states / np.linalg.norm(states, axis=0)
    reached = unitary[:, :2] @ states
    overlaps = np.sum((pulse.unitary @ states).conj() * reached[:2], axis=0)
    expected = np.mean(np.abs(reached[2]) ** 2), 1 - np.mean(np.abs(overlaps) ** 2)
    assert on_three_levels(pulse, ANHARMONICITY) == pytest.approx(expected, rel=0.005)
