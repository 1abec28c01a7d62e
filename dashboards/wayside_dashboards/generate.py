"""Writes the committed JSON from the code: `make docs`."""

import json
from pathlib import Path

from grafana_foundation_sdk.cog.encoder import JSONEncoder

from wayside_dashboards import alerts
from wayside_dashboards.boards import barrier, fibre, fleet, on_board, rollouts, track_circuit
from wayside_dashboards.catalogue import ALERTS, FOLDER


def files() -> dict[Path, str]:
    built: dict[Path, object] = {ALERTS: alerts.build().build()}
    for module in (fleet, track_circuit, fibre, barrier, on_board, rollouts):
        board = module.build().build()
        for number, panel in enumerate(board.panels or [], 1):
            panel.id_val = number
        built[FOLDER / f"{board.uid}.json"] = board
    return {path: json.dumps(model, cls=JSONEncoder, indent=1, sort_keys=True) + "\n" for path, model in built.items()}


if __name__ == "__main__":
    for path, text in files().items():
        path.write_text(text, encoding="utf-8")
