"""Factors that make a trimmed scale unbiased at the normal."""

import math


def truncated_normal(share: float) -> tuple[float, float]:
    """The q with P(|Z| < q) = `share`, and E Z^2 1(|Z| < q)."""
    from scipy.special import ndtri

    if share >= 1:
        return math.inf, 1.0
    q = float(ndtri((1 + share) / 2))
    return q, share - 2 * q * math.exp(-q * q / 2) / math.sqrt(2 * math.pi)


def small_sample_factor(n: int, p: int, h: int, *, reweighted: bool = False) -> float:
    """Undoes the shrinkage of an LTS scale that comes from choosing the rows that fit best."""
    return 1.0 if reweighted else math.sqrt(h / (h - p))
