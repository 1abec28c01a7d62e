"""Sets of time, as sorted lists of closed intervals that do not touch. An end may be infinite."""

from collections.abc import Iterable

Span = tuple[float, float]


def union(spans: Iterable[Span], bridge_s: float = 0.0) -> list[Span]:
    """Any intervals as a set, with holes of up to `bridge_s` filled."""
    merged: list[Span] = []
    for start, end in sorted(spans):
        if merged and start <= merged[-1][1] + bridge_s:
            merged[-1] = (merged[-1][0], max(end, merged[-1][1]))
        else:
            merged.append((start, end))
    return merged


def within(spans: Iterable[Span], start: float, end: float) -> list[Span]:
    """The part of a set from `start` to `end`. A single instant counts."""
    return [(max(a, start), min(b, end)) for a, b in spans if a <= end and b >= start]


def intersection(spans: list[Span], others: Iterable[Span]) -> list[Span]:
    return [part for start, end in others for part in within(spans, start, end)]


def without(span: Span, holes: Iterable[Span]) -> list[Span]:
    """What is left of one interval once a set is taken out."""
    start, end = span
    left = []
    for a, b in within(holes, start, end):
        if a > start:
            left.append((start, a))
        start = b
    if start < end:
        left.append((start, end))
    return left


def widened(spans: Iterable[Span], by_s: float) -> list[Span]:
    """Each interval made longer at both ends, or shorter if `by_s` is negative."""
    return union((start - by_s, end + by_s) for start, end in spans if start - by_s <= end + by_s)


def duration(spans: Iterable[Span]) -> float:
    return sum(end - start for start, end in spans)
