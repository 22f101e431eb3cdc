"""What a resample draws, and what becomes of each resample."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Protocol

import numpy as np
from numpy.random import Generator

from steadfit.arrays import Bools, Floats, Ints
from steadfit.data.basis import Basis

# Why a resample failed. After the first, the coefficients that it still determines are kept.
LOST_LEVEL = "lost a level"
EXACT_FIT = "exact fit"
NOT_CONVERGED = "no convergence"
REFUSED = "refused"


class Replicate(NamedTuple):
    """One resample's coefficients in the user's units, with NaN for those that it cannot give."""

    params: Floats
    failure: str | None = None


class Scheme(Protocol):
    """A way to turn a draw of units, with replacement, into a replicate."""

    @property
    def units(self) -> int:
        """The number of rows, clusters or residuals to draw from."""

    def __call__(self, rng: Generator) -> tuple[Ints, Replicate]:
        """How often each unit was drawn, and the replicate."""


@dataclass(frozen=True, eq=False)
class RowUnits:
    """Rows, or whole clusters of them."""

    n: int
    clusters: Ints | None

    @cached_property
    def count(self) -> int:
        return self.n if self.clusters is None else int(self.clusters.max()) + 1

    def draw(self, rng: Generator) -> tuple[Ints, Ints]:
        """How often each unit is drawn, and how often each row."""
        drawn = np.bincount(rng.integers(self.count, size=self.count), minlength=self.count)
        return drawn, drawn if self.clusters is None else drawn[self.clusters]


def moved_by(basis: Basis, directions: Floats) -> Bools:
    """Which of the user's coefficients change along these working directions, one a column."""
    moved = np.abs(basis.matrix @ (directions / np.abs(directions).max(axis=0))).max(axis=1)
    return np.asarray(moved > 1e-6 * np.abs(basis.matrix).max(axis=1))
