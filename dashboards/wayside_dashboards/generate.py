"""Writes the committed JSON from the code: `make docs`."""

import json
from pathlib import Path

from wayside.family import families
from wayside_dashboards import alerts
from wayside_dashboards.catalogue import ALERTS, FOLDER, board_json, is_committed, model_json

_OF_NO_FAMILY = tuple(f"wayside_dashboards.boards.{name}:build" for name in ("fleet", "rollouts", "_trial"))


def files() -> dict[Path, str]:
    references = (*_OF_NO_FAMILY, *(family.dashboard for family in families()))
    boards = [board_json(reference) for reference in references if reference and is_committed(reference)]
    named = {FOLDER / f"{json.loads(text)['uid']}.json": text for text in boards}
    return {ALERTS: model_json(alerts.build().build()), **named}


if __name__ == "__main__":
    for path, text in files().items():
        path.write_text(text, encoding="utf-8")
