"""A fit as plain values, for strict JSON."""

import math
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from steadfit import __version__
from steadfit.inference.coefficients import Coefficients
from steadfit.inference.result import Result


def plain(value: Any) -> Any:
    """`value` as JSON can hold it: None for a number that is not finite, text for a date."""
    if isinstance(value, np.generic):
        value = str(value) if value.dtype.kind in "mM" else value.item()
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if value is None or isinstance(value, str | int):
        return value
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, Iterable) and not isinstance(value, bytes):
        return [plain(item) for item in value]
    return str(value)


def model_record(
    result: Coefficients, baseline: Coefficients, formula: str, n_dropped: int
) -> dict[str, Any]:
    """The fields that need no single row."""
    interval = result.conf_int()
    columns = {
        "estimate": result.params,
        "std_error": result.bse,
        "t": result.tvalues,
        "p": result.pvalues,
        "ci_low": interval["lower"],
        "ci_high": interval["upper"],
        "classical": baseline.params,
    }
    coefficients = {
        name: {field: values.iloc[j] for field, values in columns.items()}
        for j, name in enumerate(result.design.names)
    }
    record = {
        "method": result.method,
        "formula": formula,
        "n": result.nobs,
        "n_dropped": n_dropped,
        "scale": result.scale,
        "converged": result.converged,
        "coefficients": coefficients,
        "covariance": result.covariance.description,
        "df_resid": result.df_resid,
        "r_squared": result.rsquared,
        "objective": result.objective,
        "false_alarm_rate": result.false_alarm_rate,
        "warnings": result.warnings,
        "seed": result.seed,
        "version": __version__,
    }
    return dict(plain(record))


def fit_record(result: Result) -> dict[str, Any]:
    """The model's fields, with the outlying rows and their groups."""
    rows = {
        "outliers": result.design.labels[result.row_flagged].tolist(),
        "groups": [group.rows for group in result.groups],
        "group_details": [
            {"rows": g.rows, "size": g.size, "shift": g.shift, "predictors": g.predictors}
            for g in result.groups
            if g.size > 1
        ],
    }
    return model_record(result, result.baseline, result.formula, result.n_dropped) | dict(
        plain(rows)
    )
