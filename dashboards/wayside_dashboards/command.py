"""Put Wayside's dashboards and alert rules into Grafana."""

import os
from pathlib import Path
from typing import Annotated

import typer

from wayside import InputError
from wayside.cli import new_app
from wayside.output.text import printable
from wayside.protocol.urls import private_url
from wayside_dashboards import catalogue, provisioning
from wayside_dashboards.names import CONSOLE, HISTORY_UID, RAW_UID

app = new_app("Put Wayside's dashboards and alert rules into Grafana.")

Console = Annotated[str, typer.Option(envvar="WAYSIDE_SUPERVISOR", metavar="URL", help="The console, for the links.")]
Database = Annotated[str, typer.Option(metavar="NAME", help="The supervisor's database in InfluxDB.")]


@app.command()
def provision(
    out: Annotated[Path, typer.Option(metavar="DIR", help="Grafana's provisioning folder, as Grafana sees it.")],
    console: Console = CONSOLE,
    database: Database = "wayside",
) -> None:
    """Write the files that Grafana reads when it starts."""
    written = provisioning.provision(out, console, database)
    print(f"Wrote {len(written)} files into {out}.")
    print("Start Grafana with WAYSIDE_INFLUX_URL, WAYSIDE_INFLUX_USERNAME and WAYSIDE_INFLUX_PASSWORD set.")
    print("A token, as the password, needs a user name too. Any name will do.")


@app.command()
def push(
    grafana: Annotated[str, typer.Option(envvar="GRAFANA_URL", metavar="URL", help="The Grafana to change.")],
    influx: Annotated[
        str | None,
        typer.Option(
            envvar="WAYSIDE_INFLUX_URL", metavar="URL", help="InfluxDB, as Grafana reaches it. Needed the first time."
        ),
    ] = None,
    console: Console = CONSOLE,
    database: Database = "wayside",
) -> None:
    """Create or update everything in a running Grafana, version 11.5.2 or newer.

    Grafana's account is in GRAFANA_TOKEN, or in GRAFANA_USER and GRAFANA_PASSWORD.
    InfluxDB's is in WAYSIDE_INFLUX_USERNAME and WAYSIDE_INFLUX_PASSWORD. For InfluxDB 2 or 3, the password is a token.
    Grafana sends it only beside a user name, so the name is 'grafana' if there is none.
    """
    from wayside_dashboards.push import Grafana

    boards, rules = catalogue.dashboards(console), catalogue.rule_group(console)
    server = Grafana(grafana, _credentials(), os.environ.get("WAYSIDE_CA_FILE"))
    server.check_version()
    if influx:
        account = os.environ.get("WAYSIDE_INFLUX_USERNAME", ""), os.environ.get("WAYSIDE_INFLUX_PASSWORD")
        for source in catalogue.data_sources(private_url(influx, "InfluxDB's URL"), database, *account):
            user = server.put_data_source(source)
            print(f"Data source {source['name']}" + (f", as the user {printable(user)}" if user else ""))
    elif not (server.has_data_source(RAW_UID) and server.has_data_source(HISTORY_UID)):
        raise InputError("Grafana has no data sources for Wayside yet: give --influx")
    server.put_folder()
    for board in boards:
        print(f"Dashboard {board['title']}: {server.put_dashboard(board)}")
    server.put_rules(rules)
    print(f"{len(rules['rules'])} alert rules")


def _credentials() -> str | tuple[str, str]:
    if token := os.environ.get("GRAFANA_TOKEN", "").strip():
        if not (token.isascii() and token.isprintable()):
            raise InputError("GRAFANA_TOKEN holds characters that no token has")
        return token
    if password := os.environ.get("GRAFANA_PASSWORD"):
        # requests sends these as Latin-1, and Grafana reads them as UTF-8.
        user = os.environ.get("GRAFANA_USER", "admin")
        return os.fsencode(user).decode("latin-1"), os.fsencode(password).decode("latin-1")
    raise InputError("set GRAFANA_TOKEN to a service account's token, or set GRAFANA_USER and GRAFANA_PASSWORD")
