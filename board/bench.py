"""The board, the cloud side that it reports to, and the engineer's desk."""

import re
import shutil
from contextlib import ExitStack
from pathlib import Path

from board.cache import run
from board.disk import write_disk
from board.machine import PATIENCE_S, Machine
from board.system import system
from tests.commands import wayside
from tests.deploy.cloud_site import CloudSite
from tests.servers import wait_until

BOX = "km-12"
PROBE = Path(__file__).with_name("probe.py")


class Bench:
    def __init__(self, folder):
        self.folder, self._stack = folder, ExitStack()

    def __enter__(self):
        with ExitStack() as stack:
            self.cloud = stack.enter_context(CloudSite(self.folder))
            self.machine = Machine(
                self.folder / "card.img", [self.cloud.ports[name] for name in ("broker", "supervisor")]
            )
            stack.callback(self.machine.cut_power)
            self._stack = stack.pop_all()
        return self

    def __exit__(self, *_):
        self._stack.close()

    def desk(self, *arguments):
        """What a command of the engineer's prints."""
        done = wayside(*arguments, env=self.cloud.env, cwd=self.folder, timeout=PATIENCE_S)
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout.strip()

    def prepare_card(self):
        """pip takes many minutes under emulation, so the installer's first step, which unpacks the wheels, is run in
        a chroot. The installer finds that done, and does all the rest on the board."""
        self.desk("install", "bundle", "--out=bundle", "--arch=x86_64", "--debian=12")
        root = self.folder / "chroot"
        run("cp", "-a", system() / "root", root)
        run("cp", "-a", self.folder / "bundle", root / "root")
        run("unshare", "-m", "sh", "-c", 'mount -t proc proc "$0/proc" && chroot "$0" sh /root/bundle/install.sh', root)
        unpacked = (root / "opt/wayside/current").resolve()
        carried = {
            "root/bundle": self.folder / "bundle",
            "root/probe.py": PROBE,
            f"{unpacked.relative_to(root)}": unpacked,
        }
        write_disk(self.folder / "card.img", carried)
        shutil.rmtree(root)

    def wait(self, condition, what, every_s=1):
        try:
            return wait_until(condition, what, timeout_s=PATIENCE_S, every_s=every_s)
        except AssertionError as error:
            raise AssertionError(f"{error}\n{self.journal()}") from None

    def journal(self):
        return self.machine.run("journalctl --no-pager -o short-monotonic -b -u wayside | tail -n 60")

    def status(self):
        """The box's newest status at the supervisor."""
        return next((box["status"] for box in self.cloud.get("/api/boxes") if box["name"] == BOX), None) or {}

    def records(self, kind, **filters):
        found = self.cloud.get("/api/series", kind=kind, box=BOX, limit=10_000, **filters)
        return [{**one, **one["fields"]} for one in found]

    def events(self, kind):
        """Oldest first, in the order of their arrival."""
        return sorted(self.cloud.get("/api/events", kind=kind, box=BOX, limit=10_000), key=lambda event: event["id"])

    def next_record(self, kind, matches=lambda record: True, **filters):
        """The first that is stored from now on, and is newer than all that are stored already."""
        known_ns = max((one["time_ns"] for one in self.records(kind, **filters)), default=0)

        def found():
            return next(filter(matches, self.records(kind, since_ns=known_ns + 1, **filters)), None)

        return self.wait(found, f"a record of the kind {kind}")

    def wait_for_restart(self, old_boot):
        """Until an agent other than that one has all its sources and criteria running."""

        def is_running():
            status = self.status()
            parts = [*status.get("sources", ()), *status.get("criteria", ())]
            return status.get("boot") != old_boot and parts and all(part["state"] == "running" for part in parts)

        self.wait(is_running, "the agent to run")

    def unit(self, name):
        return re.sub(r"^\w+=", "", self.machine.run(f"systemctl show -p {name} wayside"))
