"""A second, clearly different trend that explains the data almost as well."""

from dataclasses import dataclass

import numpy as np

from steadfit.arrays import Floats
from steadfit.data.design import Design
from steadfit.regression.auto.candidates import Candidate, Pool
from steadfit.regression.auto.starts import near
from steadfit.regression.estimate import named_params
from steadfit.regression.ols import least_squares

_NEARLY = 0.8  # of a majority, or of the chosen trend's rows
_CLOSE_SCORE = 2.0  # nats: odds of about 7 to 1
_DECISIVE = 10.0


@dataclass(frozen=True)
class Alternative:
    """The rival trend, in the user's units, and the share of the rows that follow it."""

    params: dict[str, float]
    scale: float
    share: float


def choose(pool: Pool, best: Candidate, minima: Floats) -> tuple[Candidate, Candidate | None]:
    """The trend to report and its rival, now allowing for two sheets of about half the rows each.

    Neither then holds a majority, and the best fit that does runs between them, close to no row.
    """
    design = pool.design
    least = max(int(_NEARLY * design.n / 2), 3 * design.p, 10)
    if least < pool.majority:
        starts = [(best.coef, best.kept & (side * best.residuals > 0)) for side in (1, -1)]
        pool.add([*starts, *near(design, minima, least)], least)
        sheets = [c for c in pool.ranked(least) if c.score < best.score - _DECISIVE]
        if sheets and best.size > 1.5 * sheets[0].size and sheets[0].scale < best.scale / 2:
            other = _other_sheet(pool, sheets[0], least)
            if other is not None and other.scale < best.scale / 2:
                first, second = sorted([sheets[0], other], key=lambda c: (-c.size, c.scale))
                return first, second
        other = _other_sheet(pool, best, least)
        if other is not None and other.size > _NEARLY * best.size and other.scale < 2 * best.scale:
            return best, other
    close = (c for c in pool.ranked() if c.score < best.score + _CLOSE_SCORE)
    return best, next((c for c in close if _differs(design, best, c)), None)


def _other_sheet(pool: Pool, one: Candidate, least: int) -> Candidate | None:
    """The best trend that mostly rests on the rows that `one` rejects."""
    design, rest = pool.design, ~one.kept
    if np.count_nonzero(rest) < least * 0.75:
        return None
    coef = least_squares(design, rest.astype(np.float64), one.coef, steps=1)
    pool.add([(coef, rest & near(design, coef[None])[0][1])], least)
    apart = (c for c in pool.ranked(least) if np.count_nonzero(c.kept & rest) > 0.6 * c.size)
    return next(apart, None)


def _differs(design: Design, best: Candidate, other: Candidate) -> bool:
    """Whether on the chosen rows the fits differ by half a scale, and beyond their noise."""
    gap = (other.residuals - best.residuals)[best.kept] / best.scale
    squares = float(np.square(gap.clip(-1e100, 1e100)).sum())
    return squares > max(0.3 * len(gap), 2.5 * design.p)


def describe_rival(design: Design, rival: Candidate) -> Alternative:
    """The record that `details` keeps."""
    scale = rival.scale * design.basis.y_unit
    return Alternative(named_params(design, rival.coef), scale, rival.size / design.n)


def rival_note(design: Design, best: Candidate, rival: Candidate) -> str:
    """A warning that names the coefficient on which the two fits differ most."""
    ours, theirs = named_params(design, best.coef), named_params(design, rival.coef)
    name = design.names[int(np.abs(best.coef - rival.coef).argmax())]
    if rival.size == design.n:
        account = "it is least squares, with no outliers and wider errors"
    elif best.size == design.n:
        account = f"it rejects {design.n - rival.size} of {design.n} rows"
    else:
        shares = rival.size / design.n, best.size / design.n
        account = "{:.0%} of the rows follow it, against {:.0%}".format(*shares)
    return (
        f"A second, clearly different fit explains the data almost as well: {account}, and its "
        f"coefficient for {name} is {theirs[name]:.4g}, not about {ours[name]:.4g}. The data "
        "alone may not tell which is right. It is kept in details.alternative."
    )
