"""Plots of a fit's residuals."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from steadfit.errors import InputError
from steadfit.inference.result import Result
from steadfit.present import naming
from steadfit.present.plots.canvas import (
    BAND,
    GUIDE,
    ROBUST,
    finish,
    name_rows_of,
    note,
    prepare,
    short,
)
from steadfit.present.plots.rows import check_fit, check_same_rows, draw_rows, largest
from steadfit.present.plots.span import Span

_STANDARDISED = "standardised residual"
_CENTRE = ROBUST | {"linewidth": 1.1, "zorder": 2.2}


def outlier_map(fit: Result, ax: Axes | None = None) -> Axes:
    """Standardised residuals against robust distances (Rousseeuw and van Zomeren 1990).

    The two cutoffs divide the rows into the four `fit.classes`.
    """
    check_fit(fit)
    ax = prepare(ax, "Outlier map", "robust distance of the predictors", _STANDARDISED)
    distances, remote = fit.leverage.distances, fit.leverage.cutoff
    residuals, classes = fit.row_standardised, fit.row_classes
    named = np.concatenate(
        [largest(residuals, 14, fit.row_flagged), largest(distances, 6, classes == 2)]
    )
    spans = Span.around(distances, remote, signed=False), Span.around(residuals, fit.cutoff)
    draw_rows(ax, fit, distances, residuals, spans, named=named)
    draw_band(ax, fit.cutoff)
    ax.axvline(remote, **GUIDE)

    # The headroom keeps the regions' names clear of the points.
    scale = ax.yaxis.get_transform()
    low, high = scale.transform(np.array(ax.get_ylim()))
    ax.set_ylim(top=float(scale.inverted().transform(np.array([high + 0.06 * (high - low)]))[0]))
    band = (ax.transData + ax.transAxes.inverted()).transform((0, -fit.cutoff))[1]
    note(ax, "vertical outliers", 0.01, 1, ha="left", va="top")
    if fit.leverage.columns:
        note(ax, "bad leverage", 0.99, 1, ha="right", va="top")
        note(ax, "good leverage", 0.99, band + 0.005, ha="right", va="bottom")
    else:
        note(ax, "no numeric predictor has leverage", 0.99, band + 0.005, ha="right", va="bottom")
    return finish(ax)


def residuals(fit: Result, against: str | None = None, ax: Axes | None = None) -> Axes:
    """Standardised residuals against the fitted values, or against a column of the data.

    A bend or a funnel speaks against the model. A factor gets one strip for each level.
    """
    check_fit(fit)
    if against is None:
        x, name = naming.expected(fit), f"fitted {short(naming.response_name(fit))}"
    else:
        source = fit.design.source
        if source is None:
            raise InputError("This fit has no table to take a column from.")
        column, name = source.align(against, "against"), short(against)
        if against in source.factors or column.dtype.kind not in "fiu":
            return _residuals_by_level(fit, column, name, ax)
        x = column.to_numpy(dtype=np.float64, na_value=np.nan)
    title = f"Residuals against {'fitted values' if against is None else name}"
    ax = prepare(ax, title, name, _STANDARDISED)
    span = Span.around(fit.row_standardised, fit.cutoff)
    draw_rows(ax, fit, x, fit.row_standardised, (None, span))
    draw_band(ax, fit.cutoff)
    ax.axhline(0, **_CENTRE)
    return finish(ax)


def _residuals_by_level(fit: Result, column: "pd.Series[Any]", name: str, ax: Axes | None) -> Axes:
    codes, levels = column.factorize(sort=True)
    ax = prepare(ax, f"Residuals by {name}", _STANDARDISED, name)
    jitter = np.random.default_rng(0).uniform(-0.22, 0.22, fit.nobs)
    spans = Span.around(fit.row_standardised, fit.cutoff), Span(-0.3, len(levels) - 0.7)
    draw_rows(ax, fit, fit.row_standardised, np.where(codes < 0, np.nan, codes + jitter), spans)
    name_rows_of(ax, levels)
    ax.axvspan(-fit.cutoff, fit.cutoff, color=BAND, linewidth=0, zorder=0)
    ax.axvline(0, **_CENTRE)
    return finish(ax)


def qq(fit: Result, ax: Axes | None = None) -> Axes:
    """Sorted standardised residuals against normal quantiles at (i - 1/2) / n."""
    from scipy.special import ndtri

    check_fit(fit)
    ax = prepare(ax, "Normal Q-Q plot", "expected of normal errors", _STANDARDISED)
    values = fit.row_standardised
    expected = np.empty(fit.nobs)
    expected[np.argsort(values, kind="stable")] = ndtri((np.arange(fit.nobs) + 0.5) / fit.nobs)
    draw_rows(ax, fit, expected, values, (None, Span.around(values, fit.cutoff)))
    line = np.linspace(*ax.get_xlim(), 41)  # It bends where the axis is compressed.
    ax.plot(line, line, label="normal errors", **_CENTRE)
    return finish(ax)


def rr(fit: Result, other: Result | None = None, ax: Axes | None = None) -> Axes:
    """The RR-plot: the residuals of `other`, by default the classical fit, against those of `fit`.

    Rows lie on the diagonal if the two fits agree.
    """
    check_fit(fit)
    other = fit.baseline if other is None else other
    check_same_rows(fit, other)
    names = [f"residual from {name}" for name in naming.fit_names([fit, other])]
    ax = prepare(ax, "Residuals of two fits", *names)
    draw_rows(ax, fit, fit.row_residuals, other.row_residuals)
    ends = max(ax.get_xlim()[0], ax.get_ylim()[0]), min(ax.get_xlim()[1], ax.get_ylim()[1])
    if ends[0] < ends[1]:
        ax.plot(ends, ends, label="the fits agree", **GUIDE)
    return finish(ax)


def draw_band(ax: Axes, cutoff: float) -> None:
    """Shade the values from -`cutoff` to `cutoff`."""
    ax.axhspan(-cutoff, cutoff, color=BAND, linewidth=0, zorder=0)
    for edge in (-cutoff, cutoff):
        ax.axhline(edge, **GUIDE)
