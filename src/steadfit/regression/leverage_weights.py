"""Weights that shrink with a row's leverage, for GM estimators and the robust GLM."""

import numpy as np
from numpy.random import Generator

from steadfit.arrays import Floats
from steadfit.data.design import Design
from steadfit.kernels.linear import factorise, gram_matrix, leverages
from steadfit.scatter.factors import chi_square
from steadfit.scatter.leverage import robust_distances

_WILD = 1e4  # in MADs: least squares would pass so close to such a row that its residual is lost


def tame_rows(design: Design, *, response: bool = True) -> Floats:
    """0 for rows with a wild value and 1 for the others, provided that those are the majority."""
    variables = np.arange(design.p + response)
    sizes = design.per_row(lambda b: np.abs(design.standardised(variables, b.rows)).max(axis=0))
    tame = (sizes < _WILD).astype(float)
    return tame if 2 * tame.sum() > design.n + design.p else np.ones(design.n)


class Hat:
    """The hat matrix of the intercept and the continuous columns, so that no level is too rare."""

    def __init__(self, design: Design) -> None:
        values = design.predictors()
        if design.discrete.any():
            values = np.vstack([np.ones(design.n), values])
        self._values = values if design.weights is None else values * np.sqrt(design.weights)
        self.columns = len(values)

    def deleted(self, weights: Floats) -> Floats:
        """x' (X'WX)^-1 x for each row, with that row left out of X."""
        factor, _ = factorise(gram_matrix(self._values, weights))
        within = leverages(self._values, factor)
        return within / np.maximum(1 - weights * within, 1e-12)


def distance_weights(design: Design, rng: Generator, *, by_volume: bool = False) -> Floats:
    """min(1, chi2(0.95) / d^2) for robust distances d (Simpson, Ruppert and Carroll 1992)."""
    leverage = robust_distances(design, rng, by_volume=by_volume)
    limit = chi_square(0.95, max(leverage.columns, 1))
    return limit / np.maximum(leverage.distances**2, limit)
