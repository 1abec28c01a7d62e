"""Overlapping faults, in an order that the seed fixes."""

import contextlib
import itertools
import random
import shutil
import subprocess
import time
from collections import Counter

import psutil

from benchmarks.soak import proof
from benchmarks.soak.network import CLOUD_ADDRESS, PORT, MobileLink
from tests.agent.samples import write_ticker
from tests.boxes import Box, Cloud, ramp
from tests.disks import fill
from tests.releases import TRUSTED, push, signed_ticker
from tests.servers import InfluxDB, Mosquitto, wait_until

_CALM_EVERY = 12
"""After this many faults everything is mended, so that the next ones meet records in flight."""
_CALLS = {"pwrite64": 24, "fdatasync": 4, "write": 3, "fsync": 3, "rename,renameat,renameat2": 2}
"""System calls to fail, and how many of each one round of commits and saves makes at most."""

_MENDED_FIRST = dict.fromkeys(["worker killed", "driver killed", "write or sync failed"], "agent killed")
_MENDED_FIRST["shadow misbehaved"] = "supervisor killed"

_CRITERION = {
    "top": "import uuid",
    "also": """
    for sample in range(block.first_sample + -block.first_sample % 500, block.end_sample, 500):
        yield Result("bell", sample, 0, {"index": sample})
        for active in (True, False):
            yield Result("beacon", sample, 0, {"active": active, "id": f"{os.getppid()}/{sample}"})
    """,
    "methods": "def save_state(self): return uuid.uuid4().hex",
}
_ROGUE = """
yield Result("beacon", block.first_sample, 0, {"active": 1, "id": 2})
yield Result("bell", block.first_sample, 0, {"index": "high"})
for part in range(3):
    yield Result(f"junk_{block.first_sample}_{part}", block.first_sample, 0, {f"f{n}": n for n in range(60)})
"""
"""A shadow that gives the live criterion's fields other types, and brings 1,800 new fields a second."""


class Site:
    """Each fault is a generator: it breaks something, yields, and mends it."""

    def __init__(self, folder, stack, chance):
        folder.mkdir(parents=True)
        self.folder, self.chance = folder, chance
        self.committed, self.failed_calls = set(), Counter()
        self.broker = stack.enter_context(Mosquitto(folder / "mosquitto"))
        self.influxdb = stack.enter_context(InfluxDB(folder / "influxdb"))
        self.cloud = Cloud(folder / "cloud", self.broker.url, self.influxdb.url, alarms={"flood_count": 10**6})
        _mount(self.cloud.state_dir, 256, stack)
        stack.enter_context(self.cloud)
        self.shadows = []
        self.link = stack.enter_context(MobileLink(folder, self.broker.port))
        self.box = Box(
            folder / "box",
            f"mqtt://{CLOUD_ADDRESS}:{PORT}",
            [ramp(write_ticker(folder, **_CRITERION))],
            broker={"allow_plaintext": True, "keepalive_s": 3},
            uplink={"flush_s": 0.25},
            captures={"enabled": False},
            save_state_s=0.25,
            trusted_keys=TRUSTED,
        )
        self.box.command = self.link.enter(self.box.command)
        _mount(self.box.state_dir, 24, stack)
        stack.enter_context(self.box)
        turns = [(call, turn) for call, most in _CALLS.items() for turn in range(1, most + 1)]
        self._turns = itertools.cycle(turns)

    @property
    def faults(self):
        return {
            "agent killed": self._kill_agent,
            "worker killed": lambda: self._kill_child(self.box.workers),
            "driver killed": lambda: self._kill_child(self.box.drivers),
            "broker killed": lambda: self._kill(self.broker),
            "supervisor killed": lambda: self._kill(self.cloud),
            "InfluxDB killed": lambda: self._kill(self.influxdb),
            "link cut": self._cut,
            "link delayed": self._delay,
            "disk full": lambda: self._fill(self.box),
            "supervisor's disk full": lambda: self._fill(self.cloud),
            "shadow misbehaved": self._push_rogue,
            "write or sync failed": self._fail_call,
        }

    def _kill(self, server):
        server.kill()
        yield
        server.start()

    def _kill_agent(self):
        assert self.box.process.poll() is None, self.box.log.read_text()[-3000:]
        self.box.kill()
        copy = self.folder / "outbox-at-kill"
        shutil.rmtree(copy, ignore_errors=True)
        copy.mkdir()
        for file in self.box.state_dir.glob("outbox.sqlite*"):
            shutil.copy(file, copy)
        self.committed |= proof.records_in(copy / "outbox.sqlite")
        yield
        self.box.start()

    def _kill_child(self, find):
        with contextlib.suppress(psutil.Error):
            for child in find():
                child.kill()
        yield

    def _cut(self):
        self.link.set_up(False)
        yield
        self.link.set_up(True)

    def _delay(self):
        self.link.delay_s = self.chance.uniform(0.1, 1.5)
        yield
        self.link.delay_s = 0.0

    def _fill(self, process):
        fill(process.state_dir / "filler")
        yield
        (process.state_dir / "filler").unlink()

    def _push_rogue(self):
        self.shadows.append(
            push(self.cloud, signed_ticker(f"1.{len(self.shadows)}.0", name="rogue", also=_ROGUE), "shadow")
        )
        yield

    def wait_for_the_last_shadow(self):
        """Each is replaced by the next unless it is halted first. The last must be halted."""
        if self.shadows:
            wait_until(lambda: self.cloud.get(f"/api/releases/{self.shadows[-1]}")["state"] == "halted", "a halt", 180)

    def _fail_call(self):
        calls, turn = next(self._turns)
        log, error = self.folder / "strace.log", self.chance.choice(["EIO", "ENOSPC"])
        log.write_text("")
        inject = ["-e", f"trace={calls}", "-e", f"inject={calls}:error={error}:when={turn}"]
        command = ["strace", "-qq", "-f", "-o", log, *inject, "-p", str(self.box.process.pid)]
        with subprocess.Popen(command, stderr=subprocess.DEVNULL) as tracer:
            deadline = time.monotonic() + 5
            while "INJECTED" not in log.read_text() and tracer.poll() is None and time.monotonic() < deadline:
                time.sleep(0.05)
            tracer.terminate()
        self.failed_calls[calls, turn] += "INJECTED" in log.read_text()
        yield

    def wait_for_delivery(self, most_records):
        def is_delivering():
            assert self.box.process.poll() is None, self.box.log.read_text()[-3000:]
            status = self.box.status()
            return (
                status.health["connected"] and status.health["backlog_records"] <= most_records and self.box.running()
            )

        wait_until(is_delivering, "the box to deliver again", 180, every_s=0.2)


def _mount(folder, megabytes, stack):
    folder.mkdir()
    subprocess.run(["mount", "-t", "tmpfs", "-o", f"size={megabytes}m", "none", folder], check=True)
    stack.callback(subprocess.run, ["umount", "--lazy", folder], check=True)


def run(folder, count, seed):
    chance, done, started = random.Random(seed), Counter(), time.monotonic()
    with contextlib.ExitStack() as stack:
        site = Site(folder, stack, chance)
        site.wait_for_delivery(50)
        pending, deck = {}, []
        for number in range(1, count + 1):
            deck = deck or chance.sample(list(site.faults), len(site.faults))
            name = deck.pop()
            for other in [
                one for one, (_, due) in pending.items() if one in (name, _MENDED_FIRST.get(name)) or due <= number
            ]:
                next(pending.pop(other)[0], None)
            fault = site.faults[name]()
            next(fault)
            pending[name] = (fault, number + chance.randint(1, 4))
            done[name] += 1
            time.sleep(chance.uniform(0.05, 0.7))
            if number % _CALM_EVERY == 0 or number == count:
                while pending:
                    next(pending.popitem()[1][0], None)
                site.wait_for_delivery(50)
            if number % 100 == 0:
                print(f"{number} faults in {time.monotonic() - started:.0f} s", flush=True)
        site.wait_for_the_last_shadow()
        time.sleep(1)
        site.wait_for_delivery(50)
        health = site.box.status().health
        assert site.box.stop() == 0
        print(f"Seed {seed}:", ", ".join(f"{times} {name}" for name, times in sorted(done.items())))
        print(f"{site.failed_calls.total()} calls failed, at {len(+site.failed_calls)} places in their order")
        left = proof.records_in(site.box.state_dir / "outbox.sqlite")
        if left:
            site.box.config["source"] = [ramp(name="idle", duration_s=0.1)]
            site.box.start().wait()
        wait_until(lambda: proof.has_caught_up(site.cloud), "the supervisor to store and judge the last events", 180)
        proof.prove(site.influxdb, site.committed | left, health["dropped_series"] + health["dropped_events"])
        proof.prove_alarms(site.influxdb, site.cloud, site.shadows)
