"""Exact two-sided 95% confidence bounds, which back-tests share with the supervisor's report."""

from wayside._bounds import chance_of_split, median_bounds, rate_bounds, share_bounds

__all__ = ["chance_of_split", "median_bounds", "rate_bounds", "share_bounds"]
