"""The report's tables, as text ready for a template."""

from collections.abc import Collection
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from steadfit.arrays import Floats, Ints
from steadfit.inference.glm import GlmResult
from steadfit.inference.result import CLASSES, Result
from steadfit.present import findings, naming
from steadfit.present.glm import describe_model, exponentiated
from steadfit.present.text import number, p_value, printable

MOST_VARIABLES = 16
_LONGEST = 200  # characters of a row's label; other text gets `_LONGEST_VALUE`
_LONGEST_VALUE = 60


@dataclass(frozen=True)
class Table:
    """Rows of text, each headed by its first cell."""

    header: list[str]
    rows: list[list[str]]
    marked: Collection[tuple[int, int]] = ()  # the row and column of each cell to highlight


class Column(NamedTuple):
    """A column of the table of rows. `ranks` orders the cells by their full values."""

    name: str
    cells: list[str]
    ranks: list[int]
    numeric: bool
    hint: str = ""


def coefficient_table(fit: Result, intervals: "pd.DataFrame | None" = None) -> Table:
    """Estimates with intervals and tests, beside the classical ones and any bootstrap intervals."""
    columns = {
        "Term": [printable(name) for name in fit.design.names],
        "Estimate": [number(value) for value in fit.params],
    }
    if fit.covariance.matrix is not None:
        columns["95% interval"] = _ranges(fit.conf_int())
    if intervals is not None:
        columns["Bootstrap 95% (BCa)"] = _ranges(intervals)
    if (rival := naming.rival_params(fit)) is not None:
        columns["Rival trend"] = [number(value) for value in rival]
    marked = set()
    if fit.baseline is not fit:
        marked = {(fit.design.names.index(name), len(columns)) for name in findings.misleading(fit)}
        name = naming.fit_name(fit.baseline)
        columns[name[0].upper() + name[1:]] = [number(value) for value in fit.baseline.params]
    if fit.covariance.matrix is not None:
        columns["Std. error"] = [number(value) for value in fit.bse]
        columns["z" if fit.df_resid == np.inf else "t"] = [number(t, 3) for t in fit.tvalues]
        columns["p"] = [p_value(value) for value in fit.pvalues]
    if isinstance(fit, GlmResult) and (ratios := exponentiated(fit)) is not None:
        title = "Odds ratio" if fit.link == "logit" else "Ratio of means"
        columns[title] = [number(value) for value in ratios["estimate"]]
        if fit.design.intercept is not None:
            columns[title][fit.design.intercept] = ""
    rows = [list(row) for row in zip(*columns.values(), strict=True)]
    return Table(list(columns), rows, marked)


def coefficient_reading(fit: Result) -> str:
    """What an estimate means in this model."""
    response = fit.design.response
    if isinstance(fit, GlmResult):
        response = {"logit": "the log-odds of"}.get(fit.link, f"the {fit.link} of") + f" {response}"
    reading = (
        f"An estimate is the change in {response} for one unit of the term, with the rest fixed."
    )
    if fit.covariance.matrix is None:
        return reading
    return f"{reading} An interval that includes 0 leaves the direction open."


def scale_note(fit: Result) -> str:
    """The size of the scatter, the share explained and the kind of standard errors."""
    errors = f" Standard errors: {fit.covariance.description}." * (
        fit.covariance.matrix is not None
    )
    if isinstance(fit, GlmResult):
        return f"{describe_model(fit)}. Deviance explained: {fit.rsquared:.3f}.{errors}"
    scale, rsquared = number(fit.scale), f"R² is {fit.rsquared:.3f}"
    if fit.baseline is not fit:
        scale += f" (least squares: {number(fit.baseline.scale)})"
        rsquared = f"robust {rsquared} (least squares: {fit.baseline.rsquared:.3f})"
    return f"The scale, or usual scatter around the trend, is {scale}; {rsquared}.{errors}"


def _ranges(intervals: pd.DataFrame) -> list[str]:
    ends = intervals.to_numpy(dtype=np.float64).tolist()
    return ["-" if np.isnan(low) else f"{number(low)} to {number(high)}" for low, high in ends]


def row_columns(fit: Result, rows: Ints) -> tuple[list[Column], list[Column]]:
    """The label and the fit's verdict on each of `rows`, and the values that the data gave them."""
    groups = fit.row_groups[rows]
    shared = np.bincount(fit.row_groups[fit.row_flagged], minlength=1)[groups] > 1
    groups = np.where(shared & (groups >= 0), groups + 1, np.inf)
    labels = pd.Series(fit.design.labels[rows].to_flat_index())
    classes = fit.row_classes[rows]
    verdicts = [
        Column("Row", [_text(label, _LONGEST) for label in labels], _ranks(labels), False),
        Column(
            "Class",
            [CLASSES[k] for k in classes],
            _ranks(np.array([3, 1, 2, 0])[classes]),
            False,
            "Where the row lies in the outlier map",
        ),
        Column("Group", [f"{g:.0f}" if g < np.inf else "" for g in groups], _ranks(groups), True),
        _numbers("Fitted", fit.row_fitted[rows], "The value that the trend expects"),
        _numbers("Residual", fit.row_residuals[rows], "Observed less fitted"),
        _numbers("Std. residual", fit.row_standardised[rows], "In units of the usual scatter", 3),
        Column(
            "Weight",
            [f"{weight:.2f}" for weight in fit.row_weights[rows]],
            _ranks(fit.row_weights[rows]),
            True,
            "The row's say in the fit, from 0 to 1",
        ),
        _numbers("Distance", fit.leverage.distances[rows], "How unusual its predictors are", 3),
    ]
    if not np.isfinite(groups).any():
        del verdicts[2]
    source = fit.design.source
    if source is None:
        return verdicts, []
    table = source.table.iloc[rows]
    return verdicts, [_original(name, table[name]) for name in source.variables[:MOST_VARIABLES]]


def _numbers(name: str, values: Floats, hint: str, digits: int = 4) -> Column:
    return Column(name, [number(value, digits) for value in values], _ranks(values), True, hint)


def _original(name: str, values: "pd.Series[Any]") -> Column:
    numeric = values.dtype.kind in "fiu"
    if values.dtype.kind == "f":
        digits = 7 if getattr(values.dtype, "itemsize", 8) < 8 else 15
        cells = [f"{value:.{digits}g}" for value in values]
        if max(map(len, cells), default=0) > 15:  # computed values, whose last digits say nothing
            cells = [
                f"{value:.0f}" if 1e7 <= abs(value) < 1e15 else f"{value:.7g}" for value in values
            ]
    else:
        texts = values.astype(str) if values.dtype.kind == "M" else values
        cells = [_text(value, _LONGEST_VALUE) for value in texts]
    return Column(printable(name), cells, _ranks(values), numeric)


def _text(value: object, most: int) -> str:
    text = printable(value)
    return text if len(text) <= most else text[: most - 1] + "…"


def _ranks(values: Any) -> list[int]:
    values = pd.Series(values)
    try:
        return list(values.factorize(sort=True)[0].tolist())
    except TypeError:  # Labels of mixed types have no order but that of their text.
        return list(values.map(str).factorize(sort=True)[0].tolist())
