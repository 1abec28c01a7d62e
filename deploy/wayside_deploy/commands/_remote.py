"""Look after boxes from the desk: see them, change their config, upgrade them, retire them."""

import base64
import json
import sys
import time
from collections.abc import Callable
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

import typer

from wayside import InputError, WaysideError
from wayside.cli import new_app
from wayside.output.terminal import Format, FormatOption, Printer, print_table, utc
from wayside.output.text import printable
from wayside.protocol.client import DEFAULT_URL, Client, SupervisorOption, segment

app = new_app(__doc__)

_UNDER_WAY = ("waiting", "sent", "checking", "fetching", "installing", "trying", "offline")


class Stage(StrEnum):
    canary = "canary"
    fleet = "fleet"


class Part(StrEnum):
    settings = "settings"
    sources = "sources"
    log = "log"
    doctor = "doctor"


Key = Annotated[Path, typer.Option(metavar="KEY_FILE", help="A key whose public half is in the boxes' system_keys.")]
Trial = Annotated[
    float,
    typer.Option("--trial", min=1, max=86400, metavar="SECONDS", help="A box goes back if it is not well by then."),
]
Wait = Annotated[
    float, typer.Option(min=0, metavar="SECONDS", help="Follow it this long. Exit 1 unless every box has taken it.")
]
Out = Annotated[Path | None, typer.Option(metavar="FILE", help="Only sign it, for 'send' or the console.")]
StageOption = Annotated[Stage, typer.Option(help="A few boxes first, or all.")]
Canaries = Annotated[list[str] | None, typer.Option("--box", metavar="NAME", help="A canary. Repeat it for more.")]
Group = Annotated[str | None, typer.Option(metavar="NAME", help="The canaries' group.")]
OrderId = Annotated[str, typer.Argument(metavar="ORDER")]


@app.command()
def show(
    box: Annotated[str, typer.Argument(metavar="BOX")],
    only: Annotated[Part | None, typer.Option(help="One part alone. 'sources' is TOML for 'config'.")] = None,
    wait: Annotated[float, typer.Option(min=0, metavar="SECONDS", help="How long to wait for the answer.")] = 120,
    last: Annotated[bool, typer.Option("--last", help="Show the last answer, and ask for no new one.")] = False,
    as_json: Annotated[bool, typer.Option("--json", help="Print it all as JSON.")] = False,
    supervisor: SupervisorOption = DEFAULT_URL,
) -> None:
    """Show a box's software, its settings with their origins, its recent log and the result of 'doctor'."""
    client, path = Client(supervisor), f"/api/boxes/{segment(box or ' ')}"
    if not last:
        client.post(f"{path}/report")
        is_online = client.get(path)["state"] == "online"
        _until(lambda: not client.get(f"{path}/report")["waiting"], wait * is_online)
    view = client.get(f"{path}/report")
    if view["report"] is None:
        waits = "The request waits for it" if view["waiting"] else "Ask without --last"
        raise WaysideError(f"{box} has sent no report yet. {waits}; then: wayside remote show {box} --last")
    if view["waiting"]:
        print(f"{box} has not answered yet. This is its report of {utc(view['received_ns'])}.", file=sys.stderr)
    if as_json:
        print(json.dumps(view))
    else:
        _print_report(view, only)


@app.command()
def config(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="TOML with the keys to change, as in box.toml.")],
    boxes: Annotated[list[str], typer.Option("--box", metavar="NAME", help="Repeat it for more boxes.")],
    key: Key,
    trial_s: Trial = 300,
    wait: Wait = 0,
    out: Out = None,
    supervisor: SupervisorOption = DEFAULT_URL,
) -> None:
    """Change the config of boxes. Each checks it, tries it, and goes back if its sensors or its link do not return."""
    from wayside_deploy.box._orders import config_order

    signed = config_order(file, boxes, key, trial_s)
    if out:
        _write(out, signed)
    else:
        _send(Client(supervisor), signed, wait)


@app.command()
def upgrade(
    bundle: Annotated[Path, typer.Argument(metavar="BUNDLE", help="A folder from 'wayside install bundle'.")],
    key: Key,
    stage: StageOption = Stage.canary,
    boxes: Canaries = None,
    group: Group = None,
    trial_s: Trial = 300,
    wait: Wait = 0,
    out: Out = None,
    supervisor: SupervisorOption = DEFAULT_URL,
) -> None:
    """Upgrade the agent. Each box fetches the wheels that it lacks, and goes back if the new software is not well."""
    from wayside_deploy.box._orders import software_order

    signed = software_order(bundle, key, trial_s)
    if any((bundle / "debs").glob("*.deb")):
        print("The bundle's Debian packages are left out: only 'install.sh' can install them.", file=sys.stderr)
    if out:
        _write(out, signed)
    else:
        _send(Client(supervisor), signed, wait, bundle, stage=stage, boxes=boxes or [], group=group)


@app.command()
def send(
    file: Annotated[Path, typer.Argument(metavar="FILE", exists=True, dir_okay=False, help="As --out wrote it.")],
    bundle: Annotated[Path | None, typer.Option(metavar="DIR", help="An upgrade's bundle, for its wheels.")] = None,
    stage: StageOption = Stage.canary,
    boxes: Canaries = None,
    group: Group = None,
    wait: Wait = 0,
    supervisor: SupervisorOption = DEFAULT_URL,
) -> None:
    """Send an order that was signed earlier, or on another computer."""
    from wayside_deploy.files import explained

    with explained():
        signed = file.read_bytes()
    _send(Client(supervisor), signed, wait, bundle, stage=stage, boxes=boxes or [], group=group)


@app.command()
def orders(
    order: Annotated[str | None, typer.Argument(metavar="[ORDER]", help="Only this one.")] = None,
    box: Annotated[str | None, typer.Option(metavar="NAME", help="Only those for this box.")] = None,
    wait: Wait = 0,
    format: FormatOption = Format.table,
    supervisor: SupervisorOption = DEFAULT_URL,
) -> None:
    """List the orders, newest first, and how each stands on each box."""
    client = Client(supervisor)
    found = client.get("/api/orders", box=box) if order is None else [client.get(_path(order))]
    if wait and found:
        return _follow(client, found[0], wait)
    columns = ("order", "kind", "subject", "stage", "sent", "box", "state", "cause")
    rows = [
        {**one, "order": one["id"], "order_state": one["state"], "sent": utc(one["sent_ns"]), **on_box}
        for one in found
        for on_box in one.pop("boxes")
        if box in (None, on_box["box"])
    ]
    return Printer(format, columns).print((row, [row[name] for name in columns]) for row in rows)


@app.command()
def promote(order: OrderId, wait: Wait = 0, supervisor: SupervisorOption = DEFAULT_URL) -> None:
    """Send an upgrade that has worked on a canary to the whole fleet."""
    client = Client(supervisor)
    _follow(client, client.post(f"{_path(order)}/promote"), wait)


@app.command()
def cancel(order: OrderId, supervisor: SupervisorOption = DEFAULT_URL) -> None:
    """Withdraw an order from the boxes that have not begun its trial."""
    client = Client(supervisor)
    _follow(client, client.post(f"{_path(order)}/cancel"), 0)


@app.command()
def retire(
    box: Annotated[str, typer.Argument(metavar="BOX")],
    reason: Annotated[str, typer.Option(metavar="TEXT", help="For the audit log and its alarms.")] = "",
    supervisor: SupervisorOption = DEFAULT_URL,
) -> None:
    """Take a box out of the fleet, close its alarms and revoke its certificate. Its history stays."""
    done = Client(supervisor).post(f"/api/boxes/{segment(box or ' ')}/retire", {"reason": reason})
    print(f"{box} is retired. Alarms closed: {done['alarms_closed']}.")
    if done["still_in_layout"]:
        print(printable(f"These sensors of the layout are no longer watched: {', '.join(done['still_in_layout'])}."))


@app.command()
def reload_layout(supervisor: SupervisorOption = DEFAULT_URL) -> None:
    """Have the supervisor read its layout file again. A file with a fault changes nothing."""
    changes = Client(supervisor).post("/api/layout/reload")
    lines = [f"{what.title()}: {printable(', '.join(names))}" for what, names in changes.items() if names]
    print("\n".join(["The layout is read again.", *lines]))


def _path(order: str) -> str:
    return f"/api/orders/{segment(order or ' ')}"


def _write(out: Path, signed: bytes) -> None:
    from wayside.protocol.release import release_id
    from wayside_deploy.files import explained, put

    with explained():
        put(out, signed, 0o600)
    print(f"{out}: order {release_id(signed)}")


def _send(client: Client, signed: bytes, wait_s: float, bundle: Path | None = None, **aim: Any) -> None:
    from wayside.protocol._remote import SoftwareOrder, open_order
    from wayside_deploy.files import explained

    order = open_order(signed, None)[1]
    for wheel in order.wheels if isinstance(order, SoftwareOrder) else []:
        if not client.get(f"/api/wheels/{wheel.sha256}")["stored"]:
            if bundle is None:
                raise InputError(f"the supervisor lacks {wheel.file}. Name the order's bundle with --bundle.")
            with explained():
                data = (bundle / "wheels" / wheel.file).read_bytes()
            client.request("PUT", f"/api/wheels/{wheel.sha256}", content=data)
    _follow(client, client.post("/api/orders", {"signed": base64.b64encode(signed).decode(), **aim}), wait_s)


def _follow(client: Client, view: dict[str, Any], wait_s: float) -> None:
    print(printable(f"Order {view['id']}: {view['kind']} {view['subject']}"), flush=True)
    shown: dict[str, str] = {}

    def has_ended() -> bool:
        view.update(client.get(_path(view["id"])))
        for one in view["boxes"]:
            line = f"  {one['box']}: {one['state']}" + (f" ({one['cause']})" if one["cause"] else "")
            if shown.get(one["box"]) != line:
                shown[one["box"]] = line
                print(printable(line), flush=True)
        return not any(one["state"] in _UNDER_WAY for one in view["boxes"])

    _until(has_ended, wait_s)
    if wait_s and (others := [one for one in view["boxes"] if one["state"] != "done"]):
        states = ", ".join(f"{one['box']} ({one['state']})" for one in others)
        raise WaysideError(f"order {view['id']} is not in force on {printable(states)}")


def _until(condition: Callable[[], bool], most_s: float) -> None:
    deadline = time.monotonic() + most_s
    while not condition() and time.monotonic() < deadline:
        time.sleep(0.5)


def _print_report(view: dict[str, Any], only: Part | None) -> None:
    report = view["report"]
    if only is None:
        software = f"Wayside {report['software']}" + (f", build {report['build']}" if report["build"] else "")
        print(printable(f"{view['box']} at {utc(view['received_ns'])}: {software}"))
    for part in [only] if only else [Part.settings, Part.doctor, Part.log]:
        if only is None:
            print(f"\n{part.title()}")
        if part is Part.settings:
            rows = [(one["key"], one["origin"], json.dumps(one["value"], ensure_ascii=False)) for one in report[part]]
            print_table(("setting", "from", "value"), rows)
        else:
            print("\n".join(map(printable, report[part].split("\n") if part is Part.sources else report[part])))
