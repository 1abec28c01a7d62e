"""A process that says what the drivers' and criteria's settings are by default, and which are secret.

It imports them, which the agent itself must not.
"""

import json
import sys
from collections.abc import Iterator
from typing import Any, get_args

from pydantic import BaseModel, Secret, SecretBytes, SecretStr
from pydantic_core import to_jsonable_python

from wayside_agent.loading import load_criterion
from wayside_drivers.registry import find_driver


def _describe(kind: str, name: str) -> dict[str, Any]:
    model: type[BaseModel] = find_driver(name).Settings if kind == "driver" else load_criterion(name).Settings
    defaults = {
        field.alias or key: to_jsonable_python(field.get_default(call_default_factory=True), fallback=str)
        for key, field in model.model_fields.items()
        if not field.is_required()
    }
    return {"defaults": defaults, "secret": list(_secret_names(model, "", set()))}


def _secret_names(annotation: Any, name: str, seen: set[type]) -> Iterator[str]:
    if getattr(annotation, "__origin__", annotation) in (Secret, SecretStr, SecretBytes):
        yield name
    elif isinstance(annotation, type) and issubclass(annotation, BaseModel) and annotation not in seen:
        for key, field in annotation.model_fields.items():
            yield from _secret_names(field.annotation, field.alias or key, seen | {annotation})
    for inner in get_args(annotation):
        yield from _secret_names(inner, name, seen)


if __name__ == "__main__":
    answers, sys.stdout = sys.stdout, sys.stderr  # A plug-in may print.
    json.dump({f"{kind} {name}": _describe(kind, name) for kind, name in json.load(sys.stdin)}, answers)
