import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import steadfit as sf


@pytest.mark.parametrize("variable", ["a", "y"])
def test_sensitivity_is_the_effect_of_one_more_row(table, variable):
    fit = sf.fit("y ~ a + g", table, "huber", weights="w")
    curve = sf.sensitivity_curve(fit, row=3, variable=variable, values=[-5, 9])
    more = pd.concat([table, table.loc[[3]].assign(**{variable: 9.0})])
    refit = sf.fit("y ~ a + g", more, "huber", weights="w")
    assert_allclose(curve.loc[9], 41 * (refit.params - fit.params), atol=1e-4)


def test_sensitivity_is_linear_bounded_or_redescending(table):
    fit = sf.fit("y ~ a + b", table, "ols")
    ols, huber, bisquare = (
        sf.sensitivity_curve(fit, method).abs().sum(axis=1).to_numpy()
        for method in (None, "huber", "bisquare")
    )
    assert ols[-1] == pytest.approx(2 * ols[30])
    assert huber[-1] == pytest.approx(huber[30], rel=1e-3)
    assert bisquare[-1] < bisquare.max() / 3


@pytest.mark.parametrize(
    ("method", "kind", "broken"),
    [
        ("ols", "vertical", [False, True, True, True]),
        ("lad", "vertical", [False, False, False, True]),
        ("lad", "leverage", [False, True, True, True]),
        ("mm", "leverage", [False, False, False, True]),
    ],
)
def test_breakdown_follows_the_theory(table, method, kind, broken):
    fit = sf.fit("y ~ a + b", table, "ols")
    curve = sf.breakdown_curve(fit, method, kind=kind, shares=[0, 0.025, 0.25, 0.6])
    assert curve["moved"].tolist() == [0, 1, 10, 24]
    assert curve["broken"].tolist() == broken
    assert curve["bias"].iloc[0] == 0


def test_bad_options(table):
    fit = sf.fit("y ~ g", table, "ols")
    with pytest.raises(sf.InputError, match="needs a continuous predictor"):
        sf.breakdown_curve(fit)
    with pytest.raises(sf.InputError, match="from 0 to 1"):
        sf.breakdown_curve(fit, shares=[30])
    with pytest.raises(sf.InputError, match="variable must be one of"):
        sf.sensitivity_curve(fit, variable="a")
    with pytest.raises(sf.InputError, match="finite numbers"):
        sf.sensitivity_curve(fit, values=[np.inf])
