"""The MCD, MVE and Qn kernels against plain NumPy."""

import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose

from steadfit.kernels.ellipsoid import exchange_pair, fit_subsets, lower_determinants, lower_volumes
from steadfit.kernels.pairs import kth_difference
from steadfit.kernels.simplex import improve_simplices
from steadfit.scatter.ellipsoid import Ellipsoid, with_ones

N, Q, H = 30, 3, 17
X = np.random.default_rng(1).standard_t(4, (N, Q))
Z = with_ones(X.T)
NOTHING = np.zeros((Q + 1, Q + 1))


def covariance(rows):
    return np.cov(X[list(rows)].T, bias=True)


def log_det(rows):
    return np.linalg.slogdet(covariance(rows))[1]


def squares(rows):
    gaps = X - X[list(rows)].mean(axis=0)
    return (gaps @ np.linalg.inv(covariance(rows)) * gaps).sum(axis=1)


def log_volume(rows):
    return log_det(rows) + Q * np.log(np.sort(squares(rows))[H - 1])


def step(rows):
    return np.argsort(squares(rows))[:H]


def started(rows):
    batch = np.empty((1, (Q + 1) ** 2))
    fit_subsets(Z, np.array([rows]), batch)
    return batch


def test_a_subset_gives_its_mean_covariance_and_distances():
    ellipsoid = Ellipsoid(started([3, 29, 29, 8]).reshape(Q + 1, -1))
    rows = [3, 29, 0, 8]  # The repeat gives way to the next row.
    assert_allclose(ellipsoid.location, X[rows].mean(axis=0))
    assert_allclose(ellipsoid.covariance, covariance(rows))
    assert_allclose(ellipsoid.squares(Z), squares(rows))


def test_concentration_steps():
    rows, objective = [0, 1, 2, 3], np.empty(1)
    lower_determinants(Z, H, NOTHING, started(rows), 2, False, objective)
    assert objective[0] == pytest.approx(log_det(step(step(rows))))


def test_volume_steps_keep_the_least_volume():
    rows, objective = [0, 1, 2, 3], np.empty(1)
    lower_volumes(Z, H, NOTHING, started(rows), 2, objective)
    assert objective[0] == pytest.approx(min(map(log_volume, [rows, step(rows), step(step(rows))])))


def test_the_exchange_is_the_best_of_all_swaps():
    inside, marks = set(range(H)), (np.arange(N) < H) * 1.0
    whitened = with_ones(Ellipsoid.of_rows(Z, marks).whitened(Z))
    assert exchange_pair(whitened, squares(inside), marks, H)
    best = min((inside - {i} | {j} for i in inside for j in range(H, N)), key=log_det)
    assert set(np.flatnonzero(marks)) == best


def test_no_change_of_one_vertex_improves_an_improved_simplex():
    subsets = np.array([[0, 1, 2, 3]])
    improve_simplices(Z, H, subsets)
    found = set(subsets[0].tolist())
    neighbours = (found - {i} | {j} for i in found for j in set(range(N)) - found)
    assert log_volume(found) <= min(map(log_volume, neighbours)) + 1e-8


@pytest.mark.parametrize("digits", [0, 12])
def test_every_order_statistic_of_the_differences(digits):
    values = np.sort(X[:12, 0].round(digits))
    expected = sorted(b - a for a, b in itertools.combinations(values, 2))
    assert [kth_difference(values, k + 1) for k in range(len(expected))] == expected
