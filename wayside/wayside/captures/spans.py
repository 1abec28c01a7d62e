"""Sets of time, as sorted lists of (start, end) in seconds that do not touch."""

from collections.abc import Iterable

Span = tuple[float, float]


def union(spans: Iterable[Span]) -> list[Span]:
    merged: list[Span] = []
    for start, end in sorted(spans):
        if merged and start <= merged[-1][1]:
            merged[-1] = (merged[-1][0], max(end, merged[-1][1]))
        elif end > start:
            merged.append((start, end))
    return merged


def intersection(spans: list[Span], others: list[Span]) -> list[Span]:
    common, i, j = [], 0, 0
    while i < len(spans) and j < len(others):
        start, end = max(spans[i][0], others[j][0]), min(spans[i][1], others[j][1])
        if end > start:
            common.append((start, end))
        i, j = (i + 1, j) if spans[i][1] < others[j][1] else (i, j + 1)
    return common


def without(spans: list[Span], others: list[Span]) -> list[Span]:
    edges = [float("-inf"), *(edge for span in others for edge in span), float("inf")]
    return intersection(spans, list(zip(edges[::2], edges[1::2], strict=True)))


def total_s(spans: Iterable[Span]) -> float:
    return sum(end - start for start, end in spans)
