"""Printing what a push would change. Boxes on which it changes the same are listed together."""

import json
import sys
from typing import Any

from wayside.output.text import printable

_BOXES_NAMED = 8


def print_preview(preview: dict[str, Any], version: str) -> None:
    alike: dict[tuple[str, ...], list[str]] = {}
    for box in preview["boxes"]:
        lines = [f"version: {box['version_before'] or 'as in its config'} -> {version}"] * box["is_reached"]
        lines += [f"{one['setting']}: {_text(one['before'])} -> {_text(one['after'])}" for one in box["changes"]]
        lines += [f"{key}: stays {_text(one)}, from {one['origin']}" for key, one in box["kept"].items()]
        alike.setdefault(tuple(lines), []).append(box["box"])
    for changes, boxes in alike.items():
        more = f" and {len(boxes) - _BOXES_NAMED} more" if len(boxes) > _BOXES_NAMED else ""
        print(f"On {', '.join(boxes[:_BOXES_NAMED])}{more}:")
        print("\n".join(f"  {printable(line)}" for line in changes), flush=True)
    for warning in preview["warnings"]:
        print(f"wayside: warning: {printable(warning)}", file=sys.stderr)


def _text(one: dict[str, Any] | None) -> str:
    return "as in its config" if one is None else json.dumps(one["value"], ensure_ascii=False)[:200]
