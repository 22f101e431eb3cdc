import numpy as np
import pandas as pd
import pytest

import steadfit as sf

STACKLOSS, EDUCATION = sf.datasets.load("stackloss"), sf.datasets.load("education")
PLANT = pd.DataFrame({"air_flow": [60, 75], "water_temp": [20, 25], "acid_conc": [85, 90]})
STATES = pd.DataFrame(
    {"x2": [4500, 5200], "x3": [320, 340], "region": [4, 2], "w": [1000 / 600, 1000 / 700]},
    index=["a", "b"],
)


def education(method):
    formula = "y ~ log(x2) + x3 + C(region)"
    return sf.fit(formula, EDUCATION.assign(w=1000 / EDUCATION["x1"]), method, weights="w")


# robustbase 0.95-0: predict(lmrob(stack_loss ~ ., stackloss), PLANT, interval, level, weights)
@pytest.mark.parametrize(
    ("options", "lower", "upper"),
    [
        ({"interval": "confidence"}, [15.367798, 28.427955], [18.229829, 38.001346]),
        ({"interval": "prediction", "alpha": 0.1}, [13.269021, 28.052842], [20.328606, 38.376459]),
        (
            {"interval": "prediction", "weights": [1, 4]},
            [12.517840, 28.020213],
            [21.079787, 38.409089],
        ),
    ],
)
def test_agrees_with_lmrob(options, lower, upper):
    expected = pd.DataFrame({"fit": [16.798813, 33.214651], "lower": lower, "upper": upper})
    by_formula = sf.fit("stack_loss ~ .", STACKLOSS, "mm")
    pd.testing.assert_frame_equal(by_formula.predict(PLANT, **options), expected, rtol=1e-6)
    by_arrays = sf.fit_arrays(STACKLOSS[PLANT.columns].to_numpy(), STACKLOSS["stack_loss"], "mm")
    pd.testing.assert_frame_equal(
        by_arrays.predict(PLANT.to_numpy(), **options), expected, rtol=1e-6
    )


def test_weights_transforms_and_levels_agree_with_r():
    # predict(lmrob(y ~ log(x2) + x3 + factor(region), weights = 1000 / x1), STATES,
    #         interval = "prediction", weights = STATES$w, level = 0.9); then lm, at 0.95
    robust = education("mm").predict(STATES, "prediction", alpha=0.1, weights="w")
    expected = [[292.373597, 247.989399, 336.757795], [285.790523, 227.029287, 344.551759]]
    np.testing.assert_allclose(robust, expected, rtol=1e-5)
    assert list(robust.index) == ["a", "b"]
    plain = education("ols").predict(STATES, "prediction", weights=STATES["w"])
    expected = [[284.865801, 203.483551, 366.248051], [328.530367, 241.705878, 415.354856]]
    np.testing.assert_allclose(plain, expected, rtol=1e-8)


def test_equal_weights_keep_their_size():
    weighted = sf.fit("stack_loss ~ .", STACKLOSS, "huber", weights=np.full(21, 4.0))
    plain = sf.fit("stack_loss ~ .", STACKLOSS, "huber")
    expected = plain.predict(PLANT, "prediction", weights=0.25)
    pd.testing.assert_frame_equal(weighted.predict(PLANT, "prediction", weights=1), expected)


def test_own_rows_and_learnt_transforms():
    fit = sf.fit("y ~ bs(x2, df=4) + center(x3) + C(region)", EDUCATION, "huber")
    np.testing.assert_allclose(fit.predict(), fit.fittedvalues)
    np.testing.assert_allclose(fit.predict(EDUCATION[7:9]), fit.fittedvalues[7:9])
    weighted = education("ols")
    own = weighted.predict(EDUCATION, "prediction", weights=1000 / EDUCATION["x1"])
    pd.testing.assert_frame_equal(weighted.predict(interval="prediction"), own)


def test_a_missing_value_gives_nan_in_its_row_alone():
    table = education("mm").predict(STATES.assign(x3=[np.nan, 340]), "confidence")
    assert table.isna().sum(axis=1).tolist() == [3, 0]


def test_a_timestamp_and_a_far_row_lose_nothing():
    fit = sf.fit("stack_loss ~ .", STACKLOSS, "ols")
    late, plant = (d.assign(air_flow=d["air_flow"] + 1.7e12) for d in (STACKLOSS, PLANT))
    moved = sf.fit("stack_loss ~ .", late, "ols").predict(plant, "confidence")
    pd.testing.assert_frame_equal(moved, fit.predict(PLANT, "confidence"), rtol=1e-9)
    far = fit.predict(PLANT.assign(air_flow=1e300), "confidence").iloc[0]
    np.testing.assert_allclose(far[1:] / 1e300, fit.conf_int().loc["air_flow"])


@pytest.mark.parametrize(
    ("new", "options", "message"),
    [
        (STATES.assign(region=[4, 9]), {}, "level 9"),
        (STATES.drop(columns="x3"), {}, "no column 'x3'"),
        (STATES, {"interval": "tolerance"}, "interval must be one of"),
        (STATES, {"interval": "confidence", "alpha": 95}, "alpha must be"),
        (STATES, {"interval": "confidence", "weights": 1}, "apply only"),
        (STATES, {"interval": "prediction"}, "needs the new rows' weights"),
        (STATES, {"interval": "prediction", "weights": [1, 0]}, "row b has 0"),
        (STATES, {"interval": "prediction", "weights": [1]}, "each of the 2 rows"),
    ],
)
def test_bad_requests_are_refused(new, options, message):
    with pytest.raises(sf.InputError, match=message):
        education("ols").predict(new, **options)


def test_a_quantile_has_no_prediction_interval():
    with pytest.raises(sf.InputError, match="another quantile"):
        sf.fit("stack_loss ~ .", STACKLOSS, sf.LAD(0.75)).predict(PLANT, "prediction")


def test_a_dropped_column_is_named_in_a_warning():
    fit = sf.fit("y ~ x2 + copy + x3", EDUCATION.assign(copy=EDUCATION["x2"]), "ols")
    with pytest.warns(sf.SteadfitWarning, match="dropped copy"):
        found = fit.predict(STATES.assign(copy=0))
    np.testing.assert_allclose(found, sf.fit("y ~ x2 + x3", EDUCATION, "ols").predict(STATES))


@pytest.mark.parametrize("row", [STATES.loc["a"], STATES.loc["a"].to_dict()])
def test_a_single_row_gives_its_own_weight(row):
    fit = education("ols")
    expected = fit.predict(STATES, "prediction", weights="w").loc["a"].tolist()
    assert fit.predict(row, "prediction", weights="w").iloc[0].tolist() == pytest.approx(expected)


def test_the_baseline_is_a_whole_fit():
    expected = education("ols").predict(STATES, "confidence")
    pd.testing.assert_frame_equal(education("mm").baseline.predict(STATES, "confidence"), expected)


def test_a_level_given_as_alpha_is_refused():
    fit = sf.fit("y ~ x", sf.datasets.load("one_outlier"), "ols")
    for interval in (fit.conf_int, lambda alpha: fit.predict(interval="confidence", alpha=alpha)):
        with pytest.raises(sf.InputError, match=r"give alpha=0\.05"):
            interval(0.95)
