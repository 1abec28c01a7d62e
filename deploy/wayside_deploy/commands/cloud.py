"""Set up the cloud side: broker, InfluxDB, supervisor and Grafana."""

import os
import pwd
from pathlib import Path
from typing import Annotated, Any

import typer

from wayside import InputError
from wayside.cli import new_app

app = new_app(__doc__)

Folder = Annotated[Path, typer.Argument(metavar="DIR", help="Holds the config, the secrets and the data.")]


def _port(what: str) -> Any:
    return typer.Option(min=1024, max=65535, metavar="PORT", help=what)


@app.command()
def init(
    folder: Folder,
    host: Annotated[str, typer.Option(metavar="NAME", help="The name or address by which boxes reach this machine.")],
    user: Annotated[
        str | None, typer.Option(metavar="NAME", help="The account that runs the services. [default: yours]")
    ] = None,
    listen: Annotated[str, typer.Option(metavar="ADDRESS", help="Where the three TLS ports listen.")] = "0.0.0.0",
    broker_port: Annotated[int, _port("MQTT, with mutual TLS.")] = 8883,
    supervisor_port: Annotated[int, _port("The console and the API, with TLS.")] = 8470,
    grafana_port: Annotated[int, _port("With TLS.")] = 3000,
    influxdb_port: Annotated[int, _port("On loopback only.")] = 8086,
    influxdb_backup_port: Annotated[int, _port("On loopback only.")] = 8088,
    ingesters: Annotated[int, typer.Option(min=0, max=64, help="Further processes that store routine records.")] = 0,
    single_port: Annotated[
        int | None,
        typer.Option(min=1, max=65535, metavar="PORT", help="Also serve boxes on this port alone, such as 443."),
    ] = None,
) -> None:
    """Write certificates, secrets, config, a compose file and systemd units. Repeat it to upgrade: secrets stay."""
    from wayside_deploy.cloud.site import GRAFANA_SECRETS, Ports, Site
    from wayside_deploy.files import explained, plain_path

    ports = Ports(broker_port, supervisor_port, grafana_port, influxdb_port, influxdb_backup_port)
    site = Site(plain_path(folder), host.strip().lower(), listen, ports, _account(user), ingesters, single_port)
    with explained():
        site.write()
    print(
        f"Written to {site.folder}. Start it with one of:\n"
        f"  docker compose --project-directory {site.folder} up --detach --build\n"
        f"  sudo systemctl enable --now {site.folder}/systemd/*.service\n"
        f"Console: {site.url('https', ports.supervisor)}\n"
        f"  Its first start leaves the admin's token in {site.folder}/supervisor/state/admin.token\n"
        f"Grafana: {site.url('https', ports.grafana)}\n"
        f"  The admin's password is in {site.folder / GRAFANA_SECRETS}\n"
        f"Commands trust it with: export WAYSIDE_CA_FILE={site.folder}/authority.crt"
    )


@app.command()
def prepare(folder: Folder) -> None:
    """Create InfluxDB's users and database. The compose file and the units run this themselves."""
    from wayside_deploy.cloud.influx_accounts import prepare_influxdb

    prepare_influxdb(folder)
    print("InfluxDB has its database and its users.")


def _account(name: str | None) -> pwd.struct_passwd:
    if name is None and os.geteuid() == 0:
        raise InputError("give --user, so that the services do not run as root. To make one: useradd --system NAME")
    try:
        account = pwd.getpwuid(os.geteuid()) if name is None else pwd.getpwnam(name)
    except KeyError:
        raise InputError(f"there is no user {name!r}. To make one: sudo useradd --system NAME") from None
    if os.geteuid() not in (0, account.pw_uid):
        raise InputError(f"only root can give the files to {name}. Run this with sudo.")
    return account
