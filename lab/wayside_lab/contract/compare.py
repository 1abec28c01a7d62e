"""Whether two runs gave the same results."""

from collections import defaultdict
from collections.abc import Iterable
from itertools import zip_longest
from typing import Any

import numpy as np
from numpy.typing import NDArray

from wayside import Result
from wayside_lab.contract.subject import describe

RELATIVE_TOLERANCE = 1e-3
SCALE_TOLERANCE = 1e-4
"""Of the field's largest value in the run: float32 sums differ by this much with the order of their terms."""


def first_difference(expected: list[Result], found: list[Result]) -> str | None:
    """The earliest difference in words, or None. The order between kinds and between channels does not matter."""
    scales: dict[tuple[str, str], float] = defaultdict(float)
    for result in expected:
        for name, value in result.fields.items():
            if (numbers := _numbers(value)) is not None:
                largest = float(np.abs(numbers).max(initial=0, where=np.isfinite(numbers)))
                scales[result.kind, name] = max(scales[result.kind, name], largest)
    for one, other in zip_longest(_ordered(expected), _ordered(found)):
        if other is None or (one is not None and _key(one) < _key(other)):
            return f"{describe(one)} went missing"
        if one is None or _key(other) < _key(one):
            return f"{describe(other)} appeared"
        for name in sorted({*one.fields, *other.fields}):
            before, after = one.fields.get(name), other.fields.get(name)
            if not _agree(before, after, scales[one.kind, name]):
                return f"field {name!r} of {describe(one)} changed from {_brief(before)} to {_brief(after)}"
    return None


def _key(result: Result) -> tuple[int, str, int, str]:
    subject = result.fields.get("id", result.fields.get("train", ""))
    return int(result.sample), result.kind, -1 if result.channel is None else int(result.channel), str(subject)


def _ordered(results: Iterable[Result]) -> list[Result]:
    return sorted(results, key=_key)


def _numbers(value: Any) -> NDArray[np.float64] | None:
    try:
        array = np.asarray(value)
    except ValueError:
        return None
    return array.astype(np.float64) if array.dtype.kind in "iuf" else None


def _agree(before: Any, after: Any, scale: float) -> bool:
    one, other = _numbers(before), _numbers(after)
    if one is not None and other is not None:
        return one.shape == other.shape and bool(
            np.allclose(one, other, RELATIVE_TOLERANCE, SCALE_TOLERANCE * scale, equal_nan=True)
        )
    if isinstance(before, list | tuple | np.ndarray) and isinstance(after, list | tuple | np.ndarray):
        return len(before) == len(after) and all(_agree(a, b, scale) for a, b in zip(before, after, strict=True))
    return np.ndim(before) == np.ndim(after) == 0 and bool(before == after)


def _brief(value: object) -> str:
    text = " ".join(str(value).split())
    return text if len(text) <= 80 else text[:77] + "..."
