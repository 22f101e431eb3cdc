"""The kernels of the subset searches, each beside a plain NumPy twin."""

import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import brentq, linprog

import steadfit as sf
from steadfit.kernels import descent
from steadfit.kernels.bands import fill_shortest_windows, minimax, narrow_band
from steadfit.kernels.elemental import fill_elemental_fits, nth_row
from steadfit.kernels.exchange import exchange_rows, fill_subset_fits
from steadfit.kernels.search import Candidates, Effort, search
from steadfit.kernels.simplex import least_simplex
from steadfit.losses import kernel_table

N, H = 30, 17
RNG = np.random.default_rng(0)
X = np.c_[np.ones(N), RNG.standard_normal((N, 2))]
Y = X @ [1, 2, 3] + RNG.standard_t(2, N)
Z = np.vstack([X.T, Y]).copy()
STARTS = RNG.standard_normal((6, 3))
FIRST, SECOND, TARGET = sf.Bisquare(1.548), sf.Bisquare(6.08), 5.4


def fit_of(weights):
    root = np.sqrt(np.asarray(weights, float))
    return np.linalg.lstsq(X * root[:, None], Y * root)[0]


def closest(coef):
    return np.argsort(np.argsort(np.abs(Y - X @ coef))) < H


def squares(kept):
    return np.square(Y - X @ fit_of(kept))[kept].sum()


def m_scale(coef):
    return brentq(lambda s: FIRST.rho((Y - X @ coef) / s).sum() - TARGET, 1e-3, 1e3, xtol=1e-14)


def tau_scale(coef):
    return m_scale(coef) * np.sqrt(SECOND.rho((Y - X @ coef) / m_scale(coef)).mean())


def descend(kind, target, steps, keep=6):
    coefs, objectives = STARTS.copy(), np.empty(6)
    tables = kernel_table(FIRST), kernel_table(SECOND)
    descent.descend(Z, coefs, objectives, kind, *tables, float(target), 1e-13, steps, 1e-9, keep)
    return coefs, objectives


def test_elemental_fits_pass_through_their_rows():
    draws, coefs = np.array(list(itertools.combinations(range(7), 3))), np.empty((35, 3))
    fill_elemental_fits(Z, draws, coefs)
    assert_allclose(coefs, [np.linalg.solve(X[rows], Y[rows]) for rows in draws])


def test_a_singular_draw_is_completed_from_the_other_rows():
    rare, coefs = Z.copy(), np.empty((1, 3))
    rare[2] = np.arange(N) == 20
    fill_elemental_fits(rare, np.array([[3, 3, 5]]), coefs)
    assert_allclose(coefs[0], np.linalg.solve(rare[:3, [3, 5, 20]].T, Y[[3, 5, 20]]))
    assert {nth_row(np.array([3, 3, 5]), tried, N) for tried in range(3, N + 3)} == set(range(N))


def test_concentration_steps():
    coefs, objectives = descend(descent.TRIMMED_SQUARES, H, 2)
    assert_allclose(coefs, [fit_of(closest(fit_of(closest(start)))) for start in STARTS])
    assert_allclose(objectives, [np.sort((Y - X @ coef) ** 2)[:H].sum() for coef in coefs])


def test_steps_towards_least_absolute_values():
    coefs, objectives = descend(descent.ABSOLUTE_VALUES, 0, 1)
    sizes = np.abs(Y - STARTS @ X.T)
    assert_allclose(coefs, [fit_of(1 / np.maximum(r, 0.15 * np.sort(r)[N // 2])) for r in sizes])
    assert_allclose(objectives, np.abs(Y - coefs @ X.T).sum(axis=1))


@pytest.mark.parametrize(
    ("kind", "scale"), [(descent.M_SCALE, m_scale), (descent.TAU_SCALE, tau_scale)]
)
def test_a_scale_descends_to_a_local_minimum(kind, scale):
    assert_allclose(descend(kind, TARGET, 0)[1], [scale(start) for start in STARTS], rtol=1e-6)
    coefs, objectives = descend(kind, TARGET, 500)
    assert_allclose(objectives, [scale(coef) for coef in coefs], rtol=1e-6)
    for move in 1e-3 * np.r_[np.eye(3), -np.eye(3)]:
        assert all(scale(coef + move) > scale(coef) for coef in coefs)


def test_only_scales_outside_the_best_are_skipped():
    exact, pruned = (
        descend(descent.M_SCALE, TARGET, 0)[1],
        descend(descent.M_SCALE, TARGET, 0, 1)[1],
    )
    assert_allclose(pruned, np.where(exact == np.minimum.accumulate(exact), exact, np.inf), 1e-6)


def test_subset_fits():
    subsets, coefs = np.array([np.arange(H), np.arange(H) + 9]), np.zeros((2, 3))
    fill_subset_fits(Z, subsets, coefs)
    assert_allclose(coefs, [np.linalg.lstsq(X[rows], Y[rows])[0] for rows in subsets])


def test_no_swap_improves_an_exchanged_fit():
    for coef in STARTS.copy():
        exchange_rows(Z, coef, H, 200)
        kept = closest(coef)
        swaps = itertools.product(np.flatnonzero(kept), np.flatnonzero(~kept))
        assert_allclose(coef, fit_of(kept))
        assert squares(kept) < min(squares(kept ^ np.isin(np.arange(N), pair)) for pair in swaps)


def test_shortest_windows():
    ordered, centres, radii = np.sort(Z[1:]), np.empty(3), np.empty(3)
    fill_shortest_windows(ordered, H, centres, radii)
    widths = ordered[:, H - 1 :] - ordered[:, : 1 - H]
    assert_allclose(radii, widths.min(axis=1) / 2)
    assert_allclose(centres - radii, ordered[range(3), widths.argmin(axis=1)])


def least_largest_residual(kept):
    sides = np.c_[np.r_[X[kept], -X[kept]], -np.ones(2 * kept.sum())]
    return linprog([0, 0, 0, 1], sides, np.r_[Y[kept], -Y[kept]], bounds=(None, None)).x


def test_minimax_solves_its_linear_program():
    coef, kept, binding = np.zeros(3), np.arange(N) % 3 > 0, np.empty(4)
    minimax(Z, kept * 1.0, 5.0, coef, binding)
    *expected, width = least_largest_residual(kept)
    assert_allclose(coef, expected)
    assert_allclose(np.abs(Y - X @ coef)[binding.astype(int)], width)


@pytest.mark.parametrize("swap", [False, True])
def test_a_narrowed_band_is_the_minimax_band_of_its_rows(swap):
    for coef in STARTS.copy():
        before = np.sort(np.abs(Y - X @ coef))[H - 1]
        narrow_band(Z, coef, H, 1e-13, 200, swap)
        width = np.sort(np.abs(Y - X @ coef))[H - 1]
        assert width < before
        assert width == pytest.approx(least_largest_residual(closest(coef))[3])


@pytest.mark.parametrize("size", [2, 3, 4])
def test_the_least_simplex_is_the_best_of_all(size):
    points, best = np.ascontiguousarray(Z[:size, :13]), np.empty(size, dtype=np.int64)
    points[:, 1] = points[:, 0]

    def log_volume(rows):
        vertices = points[1:, rows]
        shape, gaps = np.atleast_2d(np.cov(vertices)), points[1:].T - vertices.mean(axis=1)
        radius = np.sort((gaps @ np.linalg.inv(shape) * gaps).sum(axis=1))[8]
        return np.linalg.slogdet(shape * radius)[1]

    simplices = [rows for rows in itertools.combinations(range(13), size) if rows[:2] != (0, 1)]
    least_simplex(points, 9, 0, 1, best)
    assert log_volume(best) == pytest.approx(min(map(log_volume, simplices)))


class NearestPair:
    """The objective is how far the sum of two values lies from 1, and no step improves it."""

    n, subset_size = N, 2

    def start(self, draws):
        return Y[draws]

    def refine(self, params, steps, keep):
        return Candidates(params, np.abs(params.sum(axis=1) - 1))


def test_a_small_search_ranks_every_subset_and_the_extra_starts():
    found = search(NearestPair(), RNG, Effort(keep=4), extra=np.array([[0.25, 0.75]]))
    misses = sorted(abs(a + b - 1) for a, b in itertools.combinations(Y, 2))
    assert_allclose(found.objective, [0, *misses[:4]])
