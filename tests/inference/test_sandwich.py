"""The covariances that a user can choose, against statsmodels and their definitions."""

import numpy as np
import pytest
import statsmodels.formula.api as smf

import steadfit as sf

EDUCATION = sf.datasets.load("education").assign(block=np.arange(50) // 4)
FORMULA = "y ~ x1 + x2 + x3"
X = np.c_[np.ones(50), EDUCATION[["x1", "x2", "x3"]]]


@pytest.mark.parametrize("weights", [np.ones(50), 1000 / EDUCATION["x1"]])
def test_least_squares_agrees_with_statsmodels(weights):
    fit = sf.fit(FORMULA, EDUCATION, "ols", weights=weights)
    model = smf.wls(FORMULA, EDUCATION, weights=weights)
    by_block = {"cov_type": "cluster", "cov_kwds": {"groups": EDUCATION["block"]}}
    for ours, theirs in [
        (fit.with_covariance("asymptotic"), model.fit()),
        (fit.with_covariance("hc"), model.fit(cov_type="HC3", use_t=True)),
        (fit.with_covariance(cluster="block"), model.fit(**by_block, use_t=True)),
    ]:
        np.testing.assert_allclose(ours.cov_params(), theirs.cov_params(), rtol=1e-8)
        np.testing.assert_allclose(ours.pvalues, theirs.pvalues, rtol=1e-7)


def pieces(fit):
    loss, u = fit.settings.loss, fit.resid.to_numpy() / fit.scale
    bread = np.linalg.inv(X.T * loss.psi_prime(u) @ X)
    return loss.weight(u), fit.scale * loss.psi(u), loss.psi_prime(u), bread


@pytest.mark.parametrize("method", ["huber", "bisquare", "mm"])
def test_hc_follows_its_definition(method):
    fit = sf.fit(FORMULA, EDUCATION, method, covariance="hc")
    weights, psi, _, bread = pieces(fit)
    hat = weights * np.diag(X @ np.linalg.inv(X.T * weights @ X) @ X.T)
    meat = X.T * (psi / (1 - hat)) ** 2 @ X
    np.testing.assert_allclose(fit.cov_params(), bread @ meat @ bread, rtol=1e-7)


@pytest.mark.parametrize("method", ["huber", "mm"])
def test_clustered_follows_its_definition(method):
    fit = sf.fit(FORMULA, EDUCATION, method, cluster="block")
    _, psi, _, bread = pieces(fit)
    sums = np.array([psi[rows] @ X[rows] for rows in EDUCATION.groupby("block").indices.values()])
    expected = 13 / 12 * 49 / 46 * bread @ sums.T @ sums @ bread
    np.testing.assert_allclose(fit.cov_params(), expected, rtol=1e-7)
    assert fit.df_resid == 12


def test_asymptotic_follows_hubers_formula():
    fit = sf.fit(FORMULA, EDUCATION, "huber", covariance="asymptotic")
    _, psi, slope, _ = pieces(fit)
    inflation = 1 + 4 / 50 * slope.var(ddof=1) / slope.mean() ** 2
    variance = inflation**2 * (psi**2).sum() / 46 / slope.mean() ** 2
    np.testing.assert_allclose(fit.cov_params(), variance * np.linalg.inv(X.T @ X), rtol=1e-7)


@pytest.mark.parametrize("kind", [None, "asymptotic", "hc"])
def test_mm_reaches_its_limit_at_the_normal(kind):
    rng = np.random.default_rng(3)
    predictors = rng.normal(size=(20_000, 2))
    fit = sf.fit_arrays(predictors, rng.normal(size=20_000), "mm", covariance=kind)
    np.testing.assert_allclose(fit.bse, (0.95 * 20_000) ** -0.5, rtol=0.03)


@pytest.mark.parametrize("kind", [None, "hc"])
def test_the_only_row_of_a_level_is_as_uncertain_as_any_row(kind):
    rng = np.random.default_rng(4)
    predictors = np.c_[rng.normal(size=500), np.arange(500) == 7]
    fit = sf.fit_arrays(predictors, rng.normal(size=500), "mm", covariance=kind)
    assert fit.bse["x2"] == pytest.approx(1, abs=0.15)
