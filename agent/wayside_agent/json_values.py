"""JSON for what criteria give."""

from typing import Any

import numpy as np
import orjson

from wayside.errors import CriterionError


def to_json(value: Any, what: str = "a result") -> bytes:
    """JSON for fields that may hold NumPy values. NaN and infinity become null. An error blames `what`."""

    def plain(other: Any) -> Any:
        if isinstance(other, np.ndarray | np.generic):
            return other.tolist()
        if isinstance(other, set | frozenset):
            return sorted(other)
        raise TypeError

    try:
        return orjson.dumps(value, default=plain, option=orjson.OPT_SERIALIZE_NUMPY | orjson.OPT_NON_STR_KEYS)
    except TypeError as error:
        raise CriterionError(f"{what} holds what is not a number, a bool, text or a list: {error}") from None
