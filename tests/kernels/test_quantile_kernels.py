"""The kernels of quantile regression against plain NumPy twins."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from steadfit.kernels.quantile import FREE, OPTIMAL, first_reaching, interior_step, simplex_pivot


def plain_interior_step(X, a, s, z, w):
    q, gap = 1 / (z / a + w / s), a @ z + s @ w
    centre = da = dz = dw = 0.0
    for _ in range(2):
        dz, dw = (centre - da * dz) / a - z, (centre + da * dw) / s - w
        step = np.linalg.solve(X.T * q @ X, X.T @ (q * (dz - dw)))
        da = q * (dz - dw - X @ step)
        dz, dw = dz - z * da / a, dw + w * da / s
        primal = min(1, 0.9995 / np.max([-da / a, da / s]))
        dual = min(1, 0.9995 / np.max([-dz / z, -dw / w]))
        new = a + primal * da, s - primal * da, z + dual * dz, w + dual * dw
        reached = new[0] @ new[2] + new[1] @ new[3]
        centre = reached**3 / gap**2 / (2 * len(a))
    return new, dual * step, reached


def test_interior_step():
    rng = np.random.default_rng(1)
    X, (a, z, w) = rng.normal(size=(50, 5)), rng.uniform(0.1, 0.9, (3, 50))
    state, coef = np.array([a, 1 - a, z, w, 1 / (z / a + w / (1 - a))]), np.zeros(5)
    factor = np.linalg.cholesky(X.T * state[4] @ X)
    Z = np.ascontiguousarray(np.vstack([X.T, a]))
    gap = interior_step(Z, factor, state, np.empty((4, 50)), coef)
    (a, s, z, w), step, expected = plain_interior_step(X, a, 1 - a, z, w)
    assert_allclose(state, [a, s, z, w, 1 / (z / a + w / s)], rtol=1e-9)
    assert_allclose([*coef, gap], [*step, expected], rtol=1e-9)


@pytest.mark.parametrize("share", [1e-9, 0.3, 0.5, 0.999, 2.0])
def test_first_reaching(share):
    rng = np.random.default_rng(2)
    times, masses = rng.integers(0, 40, 101).astype(float), rng.random(101)
    order, needed = np.argsort(times), share * masses.sum()
    expected = times[order[min(np.searchsorted(masses[order].cumsum(), needed), 100)]]
    assert first_reaching(times, masses, 101, needed) == expected


def test_each_pivot_ends_at_the_lowest_point_of_its_edge():
    rng = np.random.default_rng(3)
    X, y = rng.normal(size=(60, 4)), rng.normal(size=60)
    Z, residuals = np.ascontiguousarray(np.vstack([X.T, np.zeros(60)])), y.copy()
    coef, basis, edges = np.zeros(4), np.full(4, FREE), np.eye(4)
    for step in range(100):
        before, free = residuals.copy(), step if step < 4 else -1
        row = simplex_pivot(Z, 0.3, free, basis, edges, residuals, np.empty((3, 60)), coef)
        if row == OPTIMAL:
            break
        move = residuals - before
        moved = np.flatnonzero(np.abs(move) > 1e-12)
        stops = before - np.outer(before[moved] / move[moved], move)
        assert row == moved[(stops * (0.3 - (stops < 0))).sum(axis=1).argmin()]
        assert_allclose(residuals, y - X @ coef, atol=1e-12)
    assert 4 < step < 99
    assert_allclose(X[basis] @ edges.T, np.eye(4), atol=1e-10)
