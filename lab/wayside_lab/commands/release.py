"""Sign criteria, and roll them out to the boxes."""

import base64
import json
import sys
import time
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

import typer
from packaging.version import Version

from wayside import InputError, WaysideError
from wayside.cli import new_app
from wayside.output.terminal import print_table
from wayside.output.text import printable
from wayside.protocol.client import DEFAULT_URL, Client, SupervisorOption
from wayside.protocol.release import MAX_RELEASE_BYTES, KeyOrder, RollbackOrder, open_release, sign
from wayside.protocol.signing import create_key, load_key, public_key_of
from wayside.settings import nearest, parse_assignments, validate
from wayside_lab.releases._preview import print_preview

app = new_app("Sign criteria, and roll them out to the boxes. The supervisor's token goes in WAYSIDE_TOKEN.")

View = dict[str, Any]


class Stage(StrEnum):
    shadow = "shadow"
    canary = "canary"
    fleet = "fleet"


KeyOption = Annotated[Path, typer.Option("--key", metavar="KEY_FILE", help="An engineer's private key.")]
StageOption = Annotated[Stage, typer.Option(help="Where it runs.")]
GroupOption = Annotated[str | None, typer.Option(help="For shadow and canary: only the boxes of this group.")]
ShareOption = Annotated[float | None, typer.Option(help="For shadow and canary: this share of the boxes, 0 to 1.")]
WaitOption = Annotated[float, typer.Option(metavar="SECONDS", min=0, help="How long to wait for the boxes' answers.")]
_DryRun = Annotated[bool, typer.Option("--dry-run", help="Only show what would change on which box.")]
Which = Annotated[str, typer.Argument(metavar="RELEASE", help="An id, NAME@VERSION, or NAME for its latest.")]


@app.command()
def keygen(out: Annotated[Path, typer.Option(metavar="KEY_FILE", help="A new file.")]) -> None:
    """Make a signing key, and print its public half for the boxes' trusted_keys."""
    print(public_key_of(create_key(out)))


@app.command()
def public_key(key: KeyOption) -> None:
    """Print a key's public half."""
    print(public_key_of(load_key(key)))


@app.command()
def build(
    path: Annotated[Path, typer.Argument(help="A criterion's file or folder, a recipe, or a built-in name.")],
    key: KeyOption,
    out: Annotated[Path, typer.Option(metavar="FILE", help="The signed release.")],
    version: Annotated[str | None, typer.Option(help="In place of the version in the code.")] = None,
    settings: Annotated[list[str] | None, typer.Option("--set", metavar="KEY=VALUE", help="For every box.")] = None,
    box_settings: Annotated[
        list[str] | None, typer.Option("--set-box", metavar="BOX:KEY=VALUE", help="For one box.")
    ] = None,
    requires: Annotated[list[str] | None, typer.Option(metavar="PACKAGE", help="What a box must have.")] = None,
    compare_with: Annotated[str | None, typer.Option(metavar="NAME", help="The shadow's incumbent.")] = None,
    resets: Annotated[
        list[str] | None, typer.Option("--reset-box", metavar="BOX:KEY", help="End a box's own setting.")
    ] = None,
) -> None:
    """Pack and sign code, settings, or both."""
    from wayside_lab.releases.building import Recipe, build_manifest
    from wayside_lab.releases.twins import twin_warnings

    private_key = load_key(key)
    boxes: dict[str, dict[str, Any]] = {}
    for name, value in parse_assignments(box_settings or []).items():
        box, colon, setting = name.partition(":")
        if not colon:
            raise InputError(f"--set-box {name}: write it as BOX:KEY=VALUE")
        boxes.setdefault(box, {})[setting] = value
    reset: dict[str, list[str]] = {}
    for name in resets or []:
        box, _, setting = name.partition(":")
        if not setting or "=" in setting:
            raise InputError(f"--reset-box {name}: write it as BOX:KEY")
        reset.setdefault(box, []).append(setting)
    overrides = Recipe(
        reset=reset,
        version=version,
        settings=parse_assignments(settings or []),
        boxes=boxes,
        requires=requires or [],
        compare_with=compare_with,
    )
    data = sign(build_manifest(path, overrides), private_key)
    release = open_release(data, trusted=None)
    if twins := twin_warnings(release.manifest.files):
        advice = "Use relative imports, or start from a copy that does: wayside criterion new NAME --from BUILT_IN"
        print("\n".join(f"wayside: warning: {printable(line)}" for line in (*twins, advice)), file=sys.stderr)
    try:
        out.write_bytes(data)
    except OSError as error:
        raise InputError(f"{out}: {error.strerror}") from None
    print(f"{out}: {release.manifest.name} {release.manifest.version}, release {release.id}, {len(data)} bytes")


@app.command()
def push(
    file: Path,
    stage: StageOption,
    supervisor: SupervisorOption = DEFAULT_URL,
    group: GroupOption = None,
    share: ShareOption = None,
    wait: WaitOption = 30,
    dry_run: _DryRun = False,
) -> None:
    """Upload a release and roll it out. Exits 1 if a box refuses it or it is halted while this waits."""
    client = Client(supervisor)
    release = _upload(client, file)
    _roll_out(client, release, {"stage": stage, "group": group, "share": share}, wait, dry_run)


@app.command()
def upload(file: Path, supervisor: SupervisorOption = DEFAULT_URL) -> None:
    """Upload a release without rolling it out, and print its id."""
    print(_upload(Client(supervisor), file)["id"])


@app.command()
def promote(
    release: Which,
    stage: StageOption,
    supervisor: SupervisorOption = DEFAULT_URL,
    group: GroupOption = None,
    share: ShareOption = None,
    wait: WaitOption = 30,
    dry_run: _DryRun = False,
) -> None:
    """Move an uploaded release to another stage."""
    client = Client(supervisor)
    _roll_out(client, _find(client, release), {"stage": stage, "group": group, "share": share}, wait, dry_run)


@app.command()
def rollback(
    release: Which,
    supervisor: SupervisorOption = DEFAULT_URL,
    to: Annotated[str | None, typer.Option(metavar="VERSION", help="Any earlier version; needs --key.")] = None,
    key: Annotated[Path | None, typer.Option(metavar="KEY_FILE", help="Signs the order for --to.")] = None,
    wait: WaitOption = 30,
) -> None:
    """Withdraw a release, so that each box goes back to what it ran before. Or order the fleet to a given version."""
    client = Client(supervisor)
    found = _find(client, release, prefer_live=True)
    if to is None:
        view = client.post(f"/api/releases/{found['id']}/rollback")
        _show(_settled(client, view, "running", wait))
        return
    if key is None:
        raise InputError("--to needs --key: boxes go back to an older release only on a signed order")
    target = _find(client, f"{found['name']}@{to}")
    newest = max((view["version"] for view in client.get("/api/releases", name=found["name"], limit=1000)), key=Version)
    order = sign(RollbackOrder(release=target["id"], newest=newest), load_key(key))
    _roll_out(client, target, {"stage": "fleet", "order": base64.b64encode(order).decode()}, wait)


@app.command()
def status(
    release: Annotated[str | None, typer.Argument(help="An id, NAME@VERSION or NAME. Without it, all.")] = None,
    supervisor: SupervisorOption = DEFAULT_URL,
    as_json: Annotated[bool, typer.Option("--json", help="Print the API's answer.")] = False,
) -> None:
    """Show the releases, or one release on each box."""
    client = Client(supervisor)
    found = client.get("/api/releases" if release is None else f"/api/releases/{_find(client, release)['id']}")
    if as_json:
        print(json.dumps(found, indent=2))
    elif release is not None:
        _show(found)
    else:
        rows = [[v["id"], v["name"], v["version"], v["stage"] or "", v["state"], _counts(v), _notes(v)] for v in found]
        print_table(["id", "criterion", "version", "stage", "state", "boxes", "notes"], rows)


@app.command()
def keys(
    key: KeyOption,
    add: Annotated[list[str] | None, typer.Option(metavar="PUBLIC_KEY", help="Trust this key too.")] = None,
    revoke: Annotated[list[str] | None, typer.Option(metavar="PUBLIC_KEY", help="Never trust it again.")] = None,
    supervisor: SupervisorOption = DEFAULT_URL,
) -> None:
    """Order the boxes to trust or to revoke keys. They stop running whatever a revoked key signed."""
    if not add and not revoke:
        raise InputError("give --add or --revoke")
    order = validate(KeyOrder, {"add": add or [], "revoke": revoke or []}, "the command line")
    Client(supervisor).post("/api/key-orders", content=sign(order, load_key(key)))
    print("The order is sent. A box that refuses it says why in its warnings: see 'wayside boxes'.")


@app.command()
def audit(supervisor: SupervisorOption = DEFAULT_URL, limit: Annotated[int, typer.Option(min=1)] = 100) -> None:
    """Show who did what, newest first."""
    rows = [
        [
            time.strftime("%Y-%m-%d %H:%M:%S", time.gmtime(entry["time_ns"] // 10**9)),
            *(entry[name] for name in ("who", "action", "subject")),
            ", ".join(f"{name} {value}" for name, value in entry["details"].items() if value),
        ]
        for entry in Client(supervisor).get("/api/audit", limit=limit)
    ]
    print_table(["UTC", "who", "action", "subject", "details"], rows)


def _upload(client: Client, file: Path) -> View:
    try:
        with file.open("rb") as stream:
            data = stream.read(MAX_RELEASE_BYTES + 1)
        open_release(data, trusted=None)
    except OSError as error:
        raise InputError(f"{file}: {error.strerror}") from None
    except InputError as error:
        raise InputError(f"{file}: {error}") from None
    view: View = client.post("/api/releases", content=data)
    return view


def _find(client: Client, which: str, prefer_live: bool = False) -> View:
    views: list[View] = client.get("/api/releases", limit=1000)
    matches = [view for view in views if which in (view["id"], view["name"], f"{view['name']}@{view['version']}")]
    if not matches:
        known = {name for view in views for name in (view["name"], f"{view['name']}@{view['version']}")}
        raise InputError(f"the supervisor has no release {which!r}. {nearest(which, known)}")
    live = [view for view in matches if view["state"] == "live"]
    return max(live, key=lambda view: view["pushed_ns"]) if prefer_live and live else matches[0]


def _roll_out(client: Client, release: View, promotion: dict[str, Any], wait_s: float, dry_run: bool = False) -> None:
    print_preview(client.post(f"/api/releases/{release['id']}/preview", json=promotion), release["version"])
    if dry_run:
        return
    view = _settled(client, client.post(f"/api/releases/{release['id']}/promote", json=promotion), "waiting", wait_s)
    _show(view)
    refusals = [f"{box['box']}: {box['cause']}" for box in view["boxes"] if box["state"] == "refused"]
    if view["state"] == "halted" or refusals:
        raise WaysideError(
            printable(f"{view['name']} {view['version']} is not running on {view['cause'] or refusals[0]}")
        )
    if waiting := view["counts"].get("waiting"):
        later = f"wayside release status {view['id']}"
        print(f"No answer yet from {waiting} of the boxes, which may still refuse it. See: {later}", file=sys.stderr)
    if not view["boxes"]:
        print(f"No box has a {view['signal']} signal yet. Each will take the release when it does.", file=sys.stderr)


def _settled(client: Client, view: View, unsettled: str, wait_s: float) -> View:
    """Wait until no connected box is in that state."""
    deadline = time.monotonic() + wait_s
    while view["counts"].get(unsettled) and time.monotonic() < deadline:
        time.sleep(0.1)
        view = client.get(f"/api/releases/{view['id']}")
    return view


def _show(view: View) -> None:
    stage = f"{view['stage']}, " if view["stage"] else ""
    print(printable(f"{view['name']} {view['version']} ({view['id']}): {stage}{view['state']}. {_notes(view)}".strip()))
    if view["boxes"]:
        print_table(["box", "state", "cause"], [[box["box"], box["state"], box["cause"]] for box in view["boxes"]])


def _counts(view: View) -> str:
    return ", ".join(f"{count} {state}" for state, count in view["counts"].items())


def _notes(view: View) -> str:
    shadow = view["shadow"]
    if events := view.get("events"):
        found = "in shadow, losses found by both: {both}, by it only: {candidate_only}, by the incumbent only: "
        return "; ".join(filter(None, (view["cause"], found.format(**events) + str(events["incumbent_only"]))))
    agreement = shadow and (
        f"in shadow it agreed {shadow['agreement']:.1%} of {shadow['compared_s']:.0f} s, "
        f"with {shadow['disagreements']} disagreements"
    )
    return "; ".join(filter(None, (view["cause"], agreement)))
