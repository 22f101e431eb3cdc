"""Least median of squares (Rousseeuw 1984)."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from steadfit.arrays import Floats
from steadfit.checks import check_count
from steadfit.data.design import Design
from steadfit.kernels.bands import fill_shortest_windows, narrow_band
from steadfit.kernels.descent import TRIMMED_SQUARES
from steadfit.kernels.search import CONVERGE, Candidates, Effort, sample_size
from steadfit.regression.estimate import Estimate, Method, require_rows
from steadfit.regression.subsets import RegressionProblem, local_minima

_CELLS = 2_000_000  # residuals held at once
_FEW_ROWS = 150  # up to here, swaps are cheap enough for many candidates


@dataclass(frozen=True)
class LMS(Method):
    """Minimise the floor((n + 1) / 2)-th smallest squared residual, as MASS::lqs does.

    It converges only like n^(-1/3), so it has no standard errors but the bootstrap's.

    Parameters
    ----------
    starts
        The number of random subsets. By default 3,000, or all of them on small data.
    """

    starts: int | None = None

    _high_breakdown = True

    def __post_init__(self) -> None:
        if self.starts is not None:
            check_count("starts", self.starts)

    @property
    def name(self) -> str:
        return "lms"

    def _solve(self, design: Design, rng: Generator) -> Estimate:
        return solve_lms(design, self, rng)


@dataclass(frozen=True, eq=False)
class MedianProblem(RegressionProblem):
    """The half-width of a band around the fit that holds half the rows.

    Each candidate gets its best intercept. Its steps are those of trimmed squares, kept if they
    help; at convergence they are minimax fits to the rows in the band (Stromberg 1993).
    """

    kind: int = TRIMMED_SQUARES

    @property
    def h(self) -> int:
        return (self.n + 1) // 2

    @property
    def target(self) -> float:
        return float(max(self.h, self.design.p + 1))

    def refine(self, params: Floats, steps: int, keep: int) -> Candidates:
        found = self._assess(params)
        found = _better(found, self._assess(super().refine(params, min(steps, 5), keep).params))
        if steps < CONVERGE:
            return found
        moved, floor = found.params.copy(), self.design.basis.noise_floor()
        rounds = min(CONVERGE, 3 + 3 * 10**6 // (self.n * self.design.p**2))
        for coef in moved:
            narrow_band(self.design.Z, coef, self.h, floor, rounds, self.n <= _FEW_ROWS)
        return _better(found, self._assess(moved))

    def _assess(self, params: Floats) -> Candidates:
        design, params = self.design, params.copy()
        objective, batch = np.empty(len(params)), max(_CELLS // self.n, 1)
        for first in range(0, len(params), batch):
            part = slice(first, first + batch)
            with np.errstate(over="ignore", invalid="ignore"):
                residuals = design.Z[-1] - params[part] @ design.Z[:-1]
            np.nan_to_num(residuals, copy=False, nan=1e300).clip(-1e300, 1e300, out=residuals)
            if design.intercept is None or design.weights is not None:
                objective[part] = np.partition(np.abs(residuals), self.h - 1)[:, self.h - 1]
            else:
                residuals.sort(axis=1)
                shifts = np.empty(len(residuals))
                fill_shortest_windows(residuals, self.h, shifts, objective[part])
                params[part] += np.outer(shifts, design.basis.directions([design.intercept]))
        return Candidates(params, objective)


def _better(first: Candidates, second: Candidates) -> Candidates:
    wins = second.objective < first.objective
    params = np.where(wins[:, None], second.params, first.params)
    return Candidates(params, np.minimum(first.objective, second.objective))


def solve_lms(design: Design, settings: LMS, rng: Generator) -> Estimate:
    """Search a sample, and take the best of its minima on all rows."""
    n, p = design.n, design.p
    require_rows(design, 2 * p + 1, "LMS", "With fewer, any p rows fit exactly; mm needs p + 2.")
    sample = design.sample(sample_size(p), rng)
    starts = settings.starts or (None if math.comb(n, p) <= 5000 else 3000)
    keep = min(max(10**6 // (n * p * p), 6), 1000) if n <= _FEW_ROWS else 6
    found = local_minima(MedianProblem(sample), rng, Effort(starts, steps=1, keep=keep))
    if sample is not design:
        found = MedianProblem(design).refine(found.params[:3], 2, 1).best(1)
    coef, radius = found.params[0], float(found.objective[0])

    # Rousseeuw and Leroy's (1987) scale: a first one from the median, then of the rows it admits.
    residuals, floor = design.residuals(coef), design.basis.noise_floor(coef)
    kept = np.abs(residuals) <= 2.5 * 1.4826 * (1 + 5 / (n - p)) * max(radius, floor)
    scale = math.sqrt(np.square(residuals[kept]).sum() / (kept.sum() - p))
    width = radius * design.basis.y_unit
    weights = kept.astype(np.float64)
    return Estimate(coef, scale if radius > floor else 0.0, width * width, "none", weights=weights)
