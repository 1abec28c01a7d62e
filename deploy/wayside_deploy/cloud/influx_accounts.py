"""InfluxDB's two accounts: the supervisor administers it, and Grafana may only read."""

import time
from contextlib import closing
from pathlib import Path

from wayside import InputError
from wayside_deploy.cloud.site import CONFIG, GRAFANA_SECRETS, read_environment
from wayside_supervisor import config
from wayside_supervisor.series.influx import HISTORY_SUFFIX, InfluxStore
from wayside_supervisor.series.influx_api import InfluxApi, quoted, rows
from wayside_supervisor.series.store import StoreUnavailableError


def prepare_influxdb(folder: Path) -> None:
    """It can be repeated."""
    settings = config.load(folder / CONFIG)
    influx = settings.influx
    if influx is None or influx.version != 1 or not influx.username or not influx.password:
        raise InputError(
            f"{folder / CONFIG}: this step is for InfluxDB 1.x, with a username and a password in [influx]"
        )
    password = read_environment(folder / GRAFANA_SECRETS).get("WAYSIDE_INFLUX_PASSWORD")
    if not password:
        raise InputError(f"{folder / GRAFANA_SECRETS} has no WAYSIDE_INFLUX_PASSWORD. Run 'wayside cloud init' again.")
    with closing(InfluxApi(influx)) as api:
        try:
            users = {row["user"] for row in rows(api.query("", "SHOW USERS"))}
        except StoreUnavailableError as error:
            if "create admin user first" not in str(error):
                raise
            secret = quoted(influx.password.get_secret_value())
            api.query("", f"CREATE USER {_name(influx.username)} WITH PASSWORD {secret} WITH ALL PRIVILEGES", "POST")
            users = set()
        with closing(InfluxStore(influx, settings.retention, time.time_ns)) as store:
            store.prepare()
        statement = "SET PASSWORD FOR grafana =" if "grafana" in users else "CREATE USER grafana WITH PASSWORD"
        api.query("", f"{statement} {quoted(password)}", "POST")
        for database in (influx.database, influx.database + HISTORY_SUFFIX):
            api.query("", f"GRANT READ ON {_name(database)} TO grafana", "POST")


def _name(text: str) -> str:
    return '"' + text.replace("\\", "\\\\").replace('"', '\\"') + '"'
