"""Everything that goes into Grafana, for one installation. It reads the committed JSON, so it needs no SDK."""

import json
from pathlib import Path
from pkgutil import resolve_name
from typing import Any

from wayside import InputError
from wayside.family import families
from wayside.protocol.urls import web_url
from wayside_dashboards.names import CONSOLE, HISTORY_UID, RAW_UID

Json = dict[str, Any]

FOLDER = Path(__file__).with_name("json")
ALERTS = FOLDER / "alert-rules.json"


def dashboards(console_url: str) -> list[Json]:
    texts = [path.read_text(encoding="utf-8") for path in sorted(FOLDER.glob("wayside-*.json"))]
    texts += [board_json(one.dashboard) for one in families() if one.dashboard and not is_committed(one.dashboard)]
    return [_parse(text, console_url) for text in texts]


def is_committed(reference: str) -> bool:
    """Whether `make docs` keeps this dashboard's JSON in `FOLDER`. A plug-in's is built when it is asked for."""
    return reference.startswith(f"{__package__}.")


def board_json(reference: str) -> str:
    """Call the function that this names, which gives a dict or a builder of Grafana's SDK."""
    board = resolve_name(reference)()
    if isinstance(board, dict):
        return json.dumps(board)
    board = board.build()
    for number, panel in enumerate(board.panels or [], 1):
        panel.id_val = number
    return model_json(board)


def model_json(model: object) -> str:
    from grafana_foundation_sdk.cog.encoder import JSONEncoder

    return json.dumps(model, cls=JSONEncoder, indent=1, sort_keys=True) + "\n"


def rule_group(console_url: str) -> Json:
    return _parse(ALERTS.read_text(encoding="utf-8"), console_url)


def data_sources(url: str, database: str, username: str, password: str | None) -> list[Json]:
    """With no password, Grafana keeps the one that it has."""
    return [
        {
            "uid": uid,
            "name": name,
            "type": "influxdb",
            "access": "proxy",
            "url": url,
            "user": username,
            "jsonData": {"version": "InfluxQL", "dbName": database + suffix, "httpMode": "POST"},
            **({} if password is None else {"secureJsonData": {"password": password}}),
        }
        for uid, name, suffix in ((RAW_UID, "Wayside", ""), (HISTORY_UID, "Wayside history", "_history"))
    ]


def _parse(text: str, console_url: str) -> Json:
    url = web_url(console_url, "the console's URL")
    if any(sign in url for sign in ("$", "{", "[[", "#", "?")):
        raise InputError("the console's URL cannot hold $, {, [[, # or ?, which Grafana would not take as text")
    loaded: Json = json.loads(text.replace(CONSOLE, json.dumps(url)[1:-1]))
    return loaded
