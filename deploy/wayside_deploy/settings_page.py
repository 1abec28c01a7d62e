"""Writes docs/settings.md from the models that check the settings: `make docs`."""

import json
from collections.abc import Iterator
from typing import Any

from pydantic import BaseModel

from wayside_agent.config import AgentConfig
from wayside_agent.loading import load_criterion
from wayside_criteria.registry import BUILT_IN
from wayside_drivers.registry import DRIVERS, find_driver
from wayside_lab.releases.building import Recipe
from wayside_supervisor.config import Config
from wayside_supervisor.site.layout import Layout

Schema = dict[str, Any]

_TYPES = {"string": "text", "integer": "whole number", "boolean": "true or false", "object": "table", "null": ""}
_BOUNDS = {"minimum": "≥", "exclusiveMinimum": ">", "maximum": "≤", "exclusiveMaximum": "<"}


def page() -> str:
    parts = ["# Settings\n\n`make docs` generates this page from the models that check the settings.\n"]
    files: dict[str, type[BaseModel]] = {
        "The agent's file": AgentConfig,
        "The supervisor's file": Config,
        "The site's layout": Layout,
        "A release's recipe": Recipe,
    }
    for title, model in files.items():
        parts += [f"## {title}\n", _table(model)]
    parts.append("## Criteria\n\nGive these with `--set`, or as `settings` of a `[[source.criterion]]`.\n")
    for name in BUILT_IN:
        parts += [f"### {name}\n", _table(load_criterion(name).Settings)]
    parts.append("## Drivers\n\nGive these as `settings` of a `[[source]]`.\n")
    for name in DRIVERS:
        parts += [f"### {name}\n", _table(find_driver(name).Settings)]
    return "\n".join(parts)


def _table(model: type[BaseModel]) -> str:
    schema = model.model_json_schema()
    rows = "".join(f"| {' | '.join(row)} |\n" for row in _rows(schema, schema.get("$defs", {}), "", ()))
    return f"| setting | type | default | meaning |\n|---|---|---|---|\n{rows}" if rows else "It has no settings.\n"


def _rows(schema: Schema, definitions: Schema, prefix: str, within: tuple[str, ...]) -> Iterator[list[str]]:
    for name, field in schema.get("properties", {}).items():
        nested, suffix = _nested(field, definitions)
        default = field.get("default")
        shown = "required" if name in schema.get("required", ()) else ""
        if default is not None and not isinstance(default, dict):
            shown = f"`{json.dumps(default, ensure_ascii=False)}`"
        meaning = " ".join(field.get("description", "").split()).replace("|", "\\|")
        if meaning or nested is None:
            yield [f"`{prefix}{name}`", _type(field, definitions), shown, meaning]
        if nested is not None and nested not in within:
            yield from _rows(definitions[nested], definitions, f"{prefix}{name}{suffix}.", (*within, nested))


def _nested(field: Schema, definitions: Schema) -> tuple[str | None, str]:
    """The model that a field holds, and `[]` if it holds a list of them."""
    for option in field.get("anyOf", [field]):
        items = option.get("items", {})
        name = (items if "$ref" in items else option).get("$ref", "").rpartition("/")[2]
        if "properties" in definitions.get(name, {}):
            return name, "[]" if items else ""
    return None, ""


def _type(field: Schema, definitions: Schema) -> str:
    field = definitions.get(field.get("$ref", "").rpartition("/")[2], field)
    if options := field.get("anyOf") or field.get("oneOf"):
        return " or ".join(dict.fromkeys(filter(None, (_type(option, definitions) for option in options))))
    if "enum" in field:
        return ", ".join(f"`{json.dumps(value)}`" for value in field["enum"])
    if field.get("type") == "array":
        return "list"
    kind = "path" if field.get("format") == "path" else _TYPES.get(field.get("type", ""), field.get("type", "any"))
    return " ".join([kind, *(f"{sign} {field[key]:g}" for key, sign in _BOUNDS.items() if key in field)])


if __name__ == "__main__":
    print(page(), end="")
