"""The files that Grafana reads when it starts. Those named .yaml hold JSON, which is YAML too."""

import json
from pathlib import Path

from wayside import InputError
from wayside.output.durable import write_durably
from wayside_dashboards import catalogue
from wayside_dashboards.names import FOLDER_TITLE

_KEYS_OF_A_RULE = ("uid", "title", "condition", "data", "noDataState", "execErrState", "for", "annotations", "labels")


def provision(folder: Path, console_url: str, database: str = "wayside") -> list[Path]:
    """InfluxDB's address and account come from Grafana's environment, so no file here holds a secret."""
    folder = folder.absolute()
    boards, group = folder / "dashboards" / "wayside", catalogue.rule_group(console_url)
    sources = catalogue.data_sources(
        "$WAYSIDE_INFLUX_URL", _literal(database), "$WAYSIDE_INFLUX_USERNAME", "$WAYSIDE_INFLUX_PASSWORD"
    )
    # The alert rules make the folder by its title, so a uid here would name a second folder of that title.
    provider = {"name": "wayside", "type": "file", "folder": FOLDER_TITLE, "options": {"path": _literal(str(boards))}}
    rules = {
        "orgId": 1,
        "name": group["title"],
        "folder": FOLDER_TITLE,
        "interval": f"{group['interval']}s",
        "rules": [{key: rule[key] for key in _KEYS_OF_A_RULE} for rule in group["rules"]],
    }
    files = {
        folder / "datasources/wayside.yaml": {"apiVersion": 1, "datasources": sources},
        folder / "dashboards/wayside.yaml": {"apiVersion": 1, "providers": [provider]},
        folder / "alerting/wayside.yaml": {"apiVersion": 1, "groups": [rules]},
        **{boards / f"{board['uid']}.json": board for board in catalogue.dashboards(console_url)},
    }
    for path, content in files.items():
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            write_durably(path, json.dumps(content, indent=1, ensure_ascii=False).encode() + b"\n", 0o644)
        except OSError as error:
            raise InputError(f"{path}: {error.strerror}") from None
    return list(files)


def _literal(text: str) -> str:
    """Grafana fills in $NAME from its environment."""
    return text.replace("$", "$$")
