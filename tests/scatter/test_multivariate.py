"""mcd, mve and stahel_donoho."""

import itertools
import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import chi2

import steadfit as sf

each_estimator = pytest.mark.parametrize("estimator", [sf.mcd, sf.mve, sf.stahel_donoho])

# robustbase 0.95-0: min(sapply(1:20, function(s) { set.seed(s); covMcd(x)$crit })), for x the
# model's variables, and then for its predictors alone.
COV_MCD = {
    "stackloss": (6.397633448, 5.472581043),
    "stars": (-8.031215198,),
    "hbk": (-2.436154301, -1.047858489),
    "wood": (-46.489205708, -36.270094363),
    "telephone": (-2.313561784,),
    "kootenay": (5.378551579,),
    "animals": (-0.713424039,),
    "hills": (15.124263798, 11.959789399),
    "education": (31.662299936, 24.748143989),
    "coleman": (1.558240520, 1.286807884),
    "salinity": (0.301306433, 1.326363652),
    "one_outlier": (3.222801622,),
    "leverage_pair": (3.222801622,),
    "cbi_example": (3.383455416,),
}


def classic(name):
    table = sf.datasets.load(name).select_dtypes("number").drop(columns="region", errors="ignore")
    return np.log(table.to_numpy()) if name == "animals" else table.to_numpy(dtype=float)


def normal(n, q, seed=0):
    return np.random.default_rng([seed, n, q]).standard_normal((n, q))


def mahalanobis(X, location, covariance):
    return np.sqrt(((X - location) @ np.linalg.inv(covariance) * (X - location)).sum(axis=1))


@pytest.mark.parametrize("name", COV_MCD)
def test_the_mcd_is_as_low_as_robustbases_for_any_seed_and_order(name):
    X = classic(name)[:, :2] if name == "kootenay" else classic(name)
    for seed in range(3):
        shuffled = np.random.default_rng(seed).permutation(X)
        for columns, expected in zip([shuffled, shuffled[:, :-1]], COV_MCD[name], strict=False):
            assert sf.mcd(columns, seed=seed).objective == pytest.approx(expected, abs=1e-8)


def test_the_mcd_of_hbk_finds_the_planted_rows():
    fit = sf.mcd(classic("hbk")[:, :3])
    assert np.flatnonzero(fit.outliers).tolist() == list(range(14))
    assert_allclose(fit.location, [1.537704918, 1.780327869, 1.686885246])  # covMcd(x)$center


def test_the_raw_estimates_are_the_best_of_all_subsets():
    X, h = normal(12, 2), 7

    def log_det(rows):
        return np.linalg.slogdet(np.cov(X[list(rows)].T))[1]

    def log_volume(rows):
        subset = X[list(rows)]
        radius = np.sort(mahalanobis(X, subset.mean(axis=0), np.cov(subset.T)))[h - 1]
        return log_det(rows) + 4 * np.log(radius)

    best = min(itertools.combinations(range(12), h), key=log_det)
    assert tuple(np.flatnonzero(sf.mcd(X).raw_support)) == best
    least = min(map(log_volume, itertools.combinations(range(12), 3)))
    assert sf.mve(X).objective == pytest.approx(least)


def test_outlyingness_is_the_worst_of_all_projections():
    from scipy.stats import norm

    X, h = normal(10, 2), 6
    normals = np.array([(a - b)[::-1] * [1, -1] for a, b in itertools.combinations(X, 2)])
    gaps = np.abs(X @ normals.T - np.median(X @ normals.T, axis=0))
    expected = (gaps / np.sort(gaps, axis=0)[h - 1]).max(axis=1) * norm.ppf(0.5 + h / 22)
    fit = sf.stahel_donoho(X)
    assert_allclose(fit.outlyingness, expected)
    weights = np.minimum(1, chi2.ppf(0.95, 2) / expected**2)
    assert_allclose(fit.raw_location, np.average(X, axis=0, weights=weights))


@each_estimator
def test_the_reweighted_estimate_follows_its_definition(estimator):
    X = normal(200, 3)
    X[:30] += 6
    fit, limit = estimator(X), chi2.ppf(0.975, 3)
    assert_array_equal(
        fit.support, mahalanobis(X, fit.raw_location, fit.raw_covariance) ** 2 < limit
    )
    assert_allclose(fit.location, X[fit.support].mean(axis=0))
    assert_allclose(fit.covariance, np.cov(X[fit.support].T) * 0.975 / chi2.cdf(limit, 5))
    assert_allclose(fit.distances, mahalanobis(X, fit.location, fit.covariance))
    assert_array_equal(fit.outliers, fit.distances**2 > limit)


def test_full_coverage_is_classical():
    X = normal(40, 3)
    assert_allclose(sf.mcd(X, coverage=1).covariance, np.cov(X.T))
    assert sf.mcd(X, coverage=0.75).raw_support.sum() == 31


def test_small_normal_samples_are_not_flagged_wholesale():
    """Without the small-sample factor about 35% of these rows are."""
    flagged = np.mean([sf.mcd(normal(20, 4, seed), starts=200).outliers for seed in range(100)])
    assert 0.01 < flagged < 0.05


def test_a_large_mcd_is_a_fixed_point_of_concentration():
    X = normal(40_000, 4)
    X[:12_000] += 5
    fit = sf.mcd(X)
    inside = X[fit.raw_support]
    distances = mahalanobis(X, inside.mean(axis=0), np.cov(inside.T))
    assert distances[fit.raw_support].max() <= distances[~fit.raw_support].min()
    assert fit.objective == pytest.approx(np.linalg.slogdet(np.cov(inside.T))[1])
    assert_allclose(fit.covariance, np.eye(4), atol=0.08)


@each_estimator
def test_affine_equivariance(estimator):
    X, matrix, shift = normal(25, 3), normal(3, 3), np.array([5.0, -100.0, 0.1])
    plain, moved = estimator(X), estimator(X @ matrix + shift)
    assert_allclose(moved.location, plain.location @ matrix + shift)
    assert_allclose(moved.covariance, matrix.T @ plain.covariance @ matrix)


@each_estimator
@pytest.mark.parametrize(("n", "q"), [(50, 1), (50, 3), (1000, 5)])
def test_forty_percent_far_away(estimator, n, q):
    X, bad = normal(n, q), np.arange(n) < 0.4 * n
    X[bad] += 1000
    fit = estimator(X)
    assert fit.outliers[bad].all()
    assert_allclose(fit.location, X[~bad].mean(axis=0), atol=0.15)


@each_estimator
def test_threads_do_not_change_the_answer(estimator):
    X = normal(34_000, 3)
    assert_array_equal(estimator(X, threads=1).distances, estimator(X, threads=3).distances)


@each_estimator
def test_extreme_magnitudes(estimator):
    X = (normal(60, 3) * 1024).round()
    plain = estimator(X)
    moved = estimator(X * [1, 1e-9, 1e9] + [1.7e12, 0, 0])
    assert_allclose(moved.distances, plain.distances, rtol=1e-6)
    far, wild = X.copy(), X.copy()
    far[0, 1], wild[0, 1] = 1e12, 1e300
    assert estimator(wild).outliers[0]
    assert_allclose(estimator(wild).covariance, estimator(far).covariance, rtol=1e-6)


@each_estimator
@pytest.mark.parametrize("n", [40, 5000])
def test_rows_on_a_plane_give_a_singular_covariance(estimator, n):
    X, on = normal(n, 3), np.arange(n) >= 0.3 * n
    X[:, 2] = 1 + X[:, 0] - 2 * X[:, 1] + ~on * (1 + X[:, 2] ** 2)
    with pytest.warns(sf.SteadfitWarning, match=f"singular: in {on.sum()} of {n} rows, column 2"):
        fit = estimator(X)
    assert_array_equal(np.isfinite(fit.distances), on)
    assert_allclose(fit.covariance @ [1, -2, -1], 0, atol=1e-12)
    assert fit.objective == -np.inf


@each_estimator
def test_most_rows_are_copies_of_one(estimator):
    X = normal(30, 2)
    X[:20] = X[0]
    with pytest.warns(sf.SteadfitWarning, match="singular"):
        fit = estimator(X)
    assert_allclose(fit.location, X[0])
    assert fit.outliers.tolist() == [False] * 20 + [True] * 10


@each_estimator
def test_a_table_keeps_its_labels_and_its_incomplete_rows(estimator):
    table = pd.DataFrame(normal(30, 2), columns=["a", "b"], index=[f"r{i}" for i in range(30)])
    table.loc["r4", "a"], table.loc["r7", "b"] = np.nan, 50
    fit = pickle.loads(pickle.dumps(estimator(table)))
    assert fit.n_dropped == 1 and np.isnan(fit.distances["r4"]) and not fit.support["r4"]
    assert fit.distances.idxmax() == "r7"
    assert fit.covariance.loc["a", "b"] == estimator(table.dropna().to_numpy()).covariance[0, 1]


@each_estimator
@pytest.mark.parametrize(
    ("data", "message"),
    [
        (normal(4, 3), "at least 5 rows for 3 columns; got 4"),
        (np.empty((0, 2)), "got 0"),
        (np.empty((5, 0)), "no columns"),
        ({"a": [1, 2, np.inf, 4]}, "a in row 2 is inf"),
        ({"a": list("wxyz")}, "a holds text"),
        ([1, np.nan, np.nan, 2], "after 2 with missing values"),
    ],
)
def test_unusable_data(estimator, data, message):
    with pytest.raises(sf.InputError, match=message):
        estimator(data)


@pytest.mark.parametrize("option", [{"coverage": 0.4}, {"starts": -1}, {"seed": 0.5}])
def test_bad_options(option):
    with pytest.raises(sf.InputError, match=next(iter(option))):
        sf.mcd(normal(10, 2), **option)
