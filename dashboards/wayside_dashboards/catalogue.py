"""Everything that goes into Grafana, for one installation. It reads the committed JSON, so it needs no SDK."""

import json
from pathlib import Path
from typing import Any

from wayside import InputError
from wayside.urls import web_url
from wayside_dashboards.names import CONSOLE, HISTORY_UID, RAW_UID

Json = dict[str, Any]

FOLDER = Path(__file__).with_name("json")
ALERTS = FOLDER / "alert-rules.json"


def dashboards(console_url: str) -> list[Json]:
    return [_read(path, console_url) for path in sorted(FOLDER.glob("wayside-*.json"))]


def rule_group(console_url: str) -> Json:
    return _read(ALERTS, console_url)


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


def _read(path: Path, console_url: str) -> Json:
    url = web_url(console_url, "the console's URL")
    if any(sign in url for sign in ("$", "{", "[[", "#", "?")):
        raise InputError("the console's URL cannot hold $, {, [[, # or ?, which Grafana would not take as text")
    loaded: Json = json.loads(path.read_text(encoding="utf-8").replace(CONSOLE, json.dumps(url)[1:-1]))
    return loaded
