"""Exact two-sided 95% confidence bounds. They take the cases to be independent."""

from collections.abc import Sequence

from scipy.special import bdtr, betaincinv, gammaincinv

_TAIL = 0.025


def share_bounds(hits: int, cases: int) -> tuple[float, float]:
    """Clopper and Pearson's bounds on a probability."""
    low = float(betaincinv(hits, cases - hits + 1, _TAIL)) if hits else 0.0
    high = float(betaincinv(hits + 1, cases - hits, 1 - _TAIL)) if hits < cases else 1.0
    return low, high


def rate_bounds(count: int, exposure: float) -> tuple[float, float]:
    """Garwood's bounds on a Poisson rate."""
    low = float(gammaincinv(count, _TAIL)) if count else 0.0
    return low / exposure, float(gammaincinv(count + 1, 1 - _TAIL)) / exposure


def median_bounds(values: Sequence[float]) -> tuple[float, float] | None:
    """Order statistics that hold the median whatever the distribution. Fewer than six values give none."""
    ordered = sorted(values)
    inside = sum(1 for rank in range(len(ordered) // 2) if bdtr(rank, len(ordered), 0.5) <= _TAIL)
    return (ordered[inside - 1], ordered[-inside]) if inside else None


def chance_of_split(one_only: int, other_only: int) -> float:
    """McNemar's exact test: how often two equally good criteria would split their disagreements this unevenly."""
    return min(1.0, 2 * float(bdtr(min(one_only, other_only), one_only + other_only, 0.5)))
