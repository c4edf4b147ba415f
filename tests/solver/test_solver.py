import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize

from ddlab.solver.bounded_step import Limits, Metric, bounded_step
from ddlab.solver.solve import solve


def sphere(values):
    return np.array([values @ values - 1]), 2 * values[None]


@given(st.integers(0, 10**6))
def test_a_bounded_step_is_the_optimum_that_slsqp_finds(seed):
    rng = np.random.default_rng(seed)
    rows, residuals = rng.normal(size=(2, 12)), 3 * rng.normal(size=2)
    limits, metric = Limits(-0.3, 0.5, 0.4), Metric(2.0, 0.5)

    def cost(d):
        return d @ metric.times(d) + np.sum((rows @ d + residuals) ** 2) / 0.01

    step = bounded_step(np.zeros(12), residuals, rows, 0.01, limits, metric)
    peer = optimize.minimize(
        lambda d: cost(d) / cost(step),
        np.zeros(12),
        constraints={"type": "ineq", "fun": limits.room},
        options={"ftol": 1e-12, "maxiter": 500},
    )
    assert limits.room(step).min() > -1e-9
    assert peer.fun == pytest.approx(1, abs=1e-4)


def test_tightening_finds_the_nearest_point_of_an_ellipse():
    def ellipse(v):
        return np.array([v[0] ** 2 / 9 + v[1] ** 2 - 1]), np.array([[2 * v[0] / 9, 2 * v[1]]])

    p = np.linspace(0, np.pi / 2, 200_001)
    points = np.array([3 * np.cos(p), np.sin(p)]).T
    start = np.array([3.0, 1.2])
    nearest = points[np.linalg.norm(points - start, axis=1).argmin()]
    assert solve(ellipse, start, tolerance=1e-13, tighten=30).values == pytest.approx(
        nearest, abs=1e-3
    )


def test_limits_hold_or_the_solver_says_that_it_failed():
    start = np.array([0.4, 0.1, 0.0])
    held = solve(sphere, start, tolerance=1e-12, tighten=20, limits=Limits(-0.75, 0.75))
    assert held.converged
    assert held.values == pytest.approx([0.75, np.sqrt(1 - 0.75**2), 0], abs=1e-4)
    assert not solve(sphere, start, tolerance=1e-12, limits=Limits(-0.5, 0.5)).converged
