"""Factors that make a trimmed covariance right for normal data."""

from functools import lru_cache


@lru_cache(maxsize=256)
def chi_square(level: float, df: int) -> float:
    """The `level` quantile of chi-square."""
    from scipy.special import gammaincinv

    return 2 * float(gammaincinv(df / 2, level)) if df else 0.0


@lru_cache(maxsize=256)
def consistency(share: float, q: int) -> float:
    """Undoes the shrinking of a normal covariance when only the central `share` is kept."""
    from scipy.special import gammainc

    return share / float(gammainc(q / 2 + 1, chi_square(share, q) / 2)) if q else 1.0


def small_sample(kind: str, n: int, q: int, h: int) -> tuple[float, float]:
    """Factors for the raw and the reweighted covariance."""
    return 1 + 15 / (n - q), 1.0


def qn_small_sample(n: int) -> float:
    """Makes Qn unbiased for normal data."""
    return n / (n + (1.4 if n % 2 else 3.8))
