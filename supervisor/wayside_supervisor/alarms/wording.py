"""A record's fields in words."""

from collections.abc import Mapping
from typing import Any

import orjson

_OBJECTS = {"person": "A person", "vehicle": "A vehicle", "fixed": "A fixed object"}


def words(name: str) -> str:
    text = name.replace("_", " ").replace("-", " ")
    return text[:1].upper() + text[1:]


def sentence(text: str) -> str:
    text = text.strip()
    return text[:1].upper() + text[1:] + ("" if text.endswith((".", "!", "?")) or not text else ".")


def listed(field: object) -> list[Any]:
    """A list field, which travels as JSON text. Anything else gives an empty list."""
    try:
        value = orjson.loads(field) if isinstance(field, str) else None
    except orjson.JSONDecodeError:
        return []
    return value if isinstance(value, list) else []


def describe_obstacle(fields: Mapping[str, Any], lasts: bool) -> str:
    text = f"{_OBJECTS.get(fields.get('object', ''), 'Something')} {'is' if lasts else 'was'} in the beams"
    low_m, high_m = fields.get("along_min_m"), fields.get("along_max_m")
    if isinstance(low_m, float) and isinstance(high_m, float):
        text += f", {low_m:.1f} to {high_m:.1f} m along"
    if "vital" in fields:
        text += ", in a vital zone" if fields["vital"] else ", outside the vital zones"
    return text + "."


def describe_event(criterion: str, fields: Mapping[str, Any]) -> str:
    cause = fields.get("cause")
    if isinstance(cause, str) and cause.strip():
        return sentence(cause if " " in cause else cause.replace("_", " "))
    return f"Reported by {criterion}."
