"""Two processes share the routine records through a shared subscription, and one is killed with its hands full."""

import time

import tomli_w

from benchmarks.fleet_load import CIRCUITS, FLUSH_S, SECOND_NS, Fleet
from benchmarks.fleet_site import cpu_s, site
from benchmarks.measure import report
from tests.commands import WAYSIDE
from tests.servers import Process, wait_until

BOXES, BATCHES = 100, 20
POINTS = BOXES * BATCHES * FLUSH_S * CIRCUITS * 2


def worker(servers):
    path, log = servers.folder / "worker.toml", servers.folder / "worker.log"
    links = {"broker": {"url": servers.mosquitto.url}, "influx": {"url": servers.influxdb.url}}
    path.write_text(tomli_w.dumps({"name": "ingest-2", "ingest_only": True, "share_group": "ingest", **links}))
    process = Process([*WAYSIDE, "supervisor", "--config", path], log)
    process.is_ready = lambda: "connected to the broker" in log.read_text()
    return process


def drain(fleet, hours_ago, step=lambda: None):
    with fleet.holding():
        fleet.backlog(BATCHES, FLUSH_S, time.time_ns() - hours_ago * 3600 * SECOND_NS)
    began_s = time.monotonic()
    fleet.drain(step)
    return time.monotonic() - began_s


def main():
    with site(share_group="ingest") as servers:
        fleet = Fleet(servers.mosquitto.url, BOXES)
        fleet.connect()
        main_s = cpu_s(servers.cloud)
        drain(fleet, 3)
        alone_s = cpu_s(servers.cloud) - main_s
        with worker(servers) as second:
            before = cpu_s(servers.cloud), cpu_s(second)
            drain(fleet, 2)
            main_s, second_s = cpu_s(servers.cloud) - before[0], cpu_s(second) - before[1]

            def counts():
                found = servers.cloud.get("/api/ingest")["counts"]
                return found["batches"] >= 2 * BOXES * BATCHES and found

            share = wait_until(counts, "the worker's counts")["batches_by_workers"] / (BOXES * BATCHES)
            fleet.resent = 0
            took_s = drain(fleet, 1, lambda: fleet.unacknowledged < BOXES * BATCHES * 0.7 and second.kill())
        stored = servers.stored()
    report(
        "two ingest processes",
        f"the second stored {share:.0%} of the batches; {main_s:.1f} s and {second_s:.1f} s of processor time",
        f"one process, {alone_s:.1f} s",
        "each takes 40 to 60%",
        0.4 <= share <= 0.6,
    )
    report(
        "one of them killed",
        f"{stored:,} points stored, {fleet.resent} batches sent again, done in {took_s:.1f} s",
        f"{3 * POINTS:,} points made",
        "none lost",
        stored == 3 * POINTS and fleet.resent > 0,
    )


if __name__ == "__main__":
    main()
