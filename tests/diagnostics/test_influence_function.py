import numpy as np
import pytest
from numpy.testing import assert_allclose

import steadfit as sf


def sample(n, correlation=0.6):
    rng = np.random.default_rng(3)
    X = rng.normal(size=(n, 2)) @ [[1, correlation], [0, 2]] + [1, -2]
    y = 1 + X @ [2, -1] + rng.normal(size=n)
    X[0], y[0] = [3, 2], 12
    return X, y


# The L1 estimate moves in jumps, and its density is estimated: its tolerance is sampling error.
@pytest.mark.parametrize(("method", "copies", "rtol"), [("ols", 4, 1e-3), ("lad", 2000, 0.15)])
def test_against_refits_under_small_contamination(method, copies, rtol):
    X, y = sample(400_000)
    fit = sf.fit_arrays(X, y, method)
    rows = np.append(np.arange(len(y)), np.zeros(copies, dtype=int))
    rate = (sf.fit_arrays(X[rows], y[rows], method).params - fit.params) * len(rows) / copies
    found = sf.influence_function(fit, method).values.loc[0]
    assert_allclose(found, rate, rtol=rtol)


def test_weighted_least_squares_against_a_heavier_row(table):
    table["b"] = table["a"] + 1e-3 * table["b"]
    fit = sf.fit("y ~ a + b + g", table, "ols", weights="w")
    table.loc[4, "w"] *= 1 + 1e-4
    rate = (sf.fit("y ~ a + b + g", table, "ols", weights="w").params - fit.params) * 40 / 1e-4
    assert_allclose(sf.influence_function(fit).values.loc[4], rate, rtol=1e-3)


@pytest.mark.parametrize("method", ["ols", "lad"])
def test_the_formula_for_independent_predictors(method):
    X, y = sample(200)
    fit = sf.fit_arrays(X, y, method)
    r = fit.resid.to_numpy().round(10)
    score = r if method == "ols" else np.sign(r) / (2 * fit.details.density)
    slopes = score[:, None] * (X - X.mean(axis=0)) / X.var(axis=0)
    expected = np.column_stack([score - slopes @ X.mean(axis=0), slopes])
    found = sf.influence_function(fit, method, independent=True)
    assert_allclose(found.values, expected, atol=1e-8)


@pytest.mark.parametrize("independent", [False, True])
@pytest.mark.parametrize("method", ["ols", "lad"])
def test_derivatives_against_differences_between_neighbouring_rows(method, independent):
    X, y = sample(200)
    X[1:4], y[1:4] = X[0] + 1e-6 * np.eye(3, 2), y[0] + [0, 0, 1e-6]
    found = sf.influence_function(sf.fit_arrays(X, y, "ols"), method, independent=independent)
    for row, variable in enumerate(found.breakdown_shift.columns, start=1):
        slope = (found.values.loc[row] - found.values.loc[0]) / 1e-6
        assert_allclose(found.derivative(variable).loc[0], slope, atol=1e-4)


def test_the_location_breakdown_point(classic):
    fit = classic("stars", "lad")
    found = sf.influence_function(fit, "lad")
    on_fit = found.breakdown_distance == 0
    assert on_fit[11]  # The paper reads this giant as next to the breakdown point.
    assert found.derivative("log_te").isna().all(axis=1).equals(on_fit.rename(None))
    moved = fit.design.X[:, 1] + found.breakdown_shift["log_te"]
    assert_allclose(fit.params.iloc[0] + fit.params.iloc[1] * moved, fit.design.y)
    assert np.isinf(sf.influence_function(fit).breakdown_distance).all()
