"""200 and then 2,000 boxes of 8 circuits at default settings: delay of alarms, cost, and all reconnecting at once.

It takes about three minutes, because boxes report every 20 s and this runs in real time.
"""

import time

import numpy as np
import orjson

from benchmarks.fleet_load import CIRCUITS, FLUSH_S, SECOND_NS, Fleet, routine_series
from benchmarks.fleet_site import cpu_s, memory_mb, site
from benchmarks.measure import report
from wayside.protocol import topics

STEADY_S, OUTAGE_S = 40, 30
TRAIN_EVERY_S = 600
ALARMS_PER_S = 2


class Traffic:
    """Routine batches evenly spread; a train over each circuit every ten minutes; and alarms that come and go."""

    def __init__(self, fleet):
        self._fleet, self._began_s, self._began_ns = fleet, time.monotonic(), time.time_ns()
        self._samples = [orjson.dumps(routine_series(FLUSH_S, fleet.rng)) for _ in range(20)]
        self.batches = self.occupancies = self.alarms = 0

    def step(self):
        fleet, boxes, elapsed_s = self._fleet, self._fleet.boxes, time.monotonic() - self._began_s
        while (due_s := self.batches * FLUSH_S / len(boxes)) < elapsed_s:
            start_ns = self._began_ns + int((due_s - FLUSH_S) * SECOND_NS)
            fleet.queue(boxes[self.batches % len(boxes)], topics.SERIES, start_ns, fleet.rng.choice(self._samples))
            self.batches += 1
        while self.occupancies < elapsed_s * 2 * CIRCUITS * len(boxes) / TRAIN_EVERY_S:
            train, leaving = divmod(self.occupancies, 2)
            box, channel = boxes[train % len(boxes)], train // len(boxes) % CIRCUITS
            fleet.event(box, "occupancy", "track-circuit", channel, state="clear" if leaving else "occupied")
            self.occupancies += 1
        while self.alarms < elapsed_s * ALARMS_PER_S:
            alarm, ending = divmod(self.alarms, 2)
            fleet.event(boxes[-alarm % len(boxes)], "loss_of_shunt", "third-harmonic", 0, active=not ending)
            self.alarms += 1

    def run(self, seconds):
        until_s = time.monotonic() + seconds
        self._fleet.run(lambda: time.monotonic() > until_s, self.step)


def measure(boxes):
    with site() as servers:
        idle_mb = memory_mb(servers.cloud)
        fleet = Fleet(servers.mosquitto.url, boxes)
        fleet.connect()
        fleet.run(lambda: all(box.heard for box in fleet.boxes))
        traffic = Traffic(fleet)
        watched = (servers.cloud, servers.influxdb, servers.mosquitto)
        before = [cpu_s(server) for server in watched]
        traffic.run(STEADY_S)
        cores = [(cpu_s(server) - used_s) / STEADY_S for server, used_s in zip(watched, before, strict=True)]
        fleet.drain()
        delays_s = list(fleet.event_delays_s)

        servers.mosquitto.kill()
        traffic.run(OUTAGE_S)
        servers.mosquitto.start()
        began_s, backlog = time.monotonic(), fleet.unacknowledged
        fleet.connect()
        fleet.run(lambda: all(box.heard for box in fleet.boxes) and fleet.unacknowledged < boxes / 50, traffic.step)
        recovery_s = time.monotonic() - began_s
        fleet.drain()

        assert servers.stored() == traffic.batches * FLUSH_S * CIRCUITS * 2
        assert servers.influxdb.query("SELECT count(active) FROM loss_of_shunt")[0]["count"] == traffic.alarms
        assert servers.influxdb.query("SELECT count(state) FROM occupancy")[0]["count"] == traffic.occupancies
        assert [box["state"] for box in servers.cloud.get("/api/boxes")] == ["online"] * boxes
        return {
            "worst_s": max(delays_s),
            "delays": f"median {1e3 * np.median(delays_s):.0f} ms, 99% {1e3 * np.quantile(delays_s, 0.99):.0f} ms, "
            f"worst {1e3 * max(delays_s):.0f} ms of {len(delays_s)}",
            "cores": cores,
            "memory_mb": memory_mb(servers.cloud),
            "idle_mb": idle_mb,
            "influx_mb": memory_mb(servers.influxdb),
            "recovery_s": recovery_s,
            "recovery": f"{backlog} batches stored {recovery_s:.1f} s after the broker's return, none lost",
        }


def cost(run):
    cores = "supervisor {:.1%} of a core, InfluxDB {:.1%}, Mosquitto {:.1%}".format(*run["cores"])
    return (
        f"{cores}; supervisor {run['memory_mb']:.0f} MB ({run['idle_mb']:.0f} idle), InfluxDB {run['influx_mb']:.0f} MB"
    )


def main():
    small, large = measure(200), measure(2000)
    report(
        "event to acknowledgement, 2,000 boxes", large["delays"], f"200: {small['delays']}", "1 s", large["worst_s"] < 1
    )
    report(
        f"2,000 boxes reconnect at once after {OUTAGE_S} s",
        large["recovery"],
        f"200: {small['recovery']}",
        "recovers, in at most 10 times as long",
        large["recovery_s"] <= 10 * small["recovery_s"],
    )
    growth = large["cores"][0] / small["cores"][0], large["memory_mb"] / small["memory_mb"]
    report(
        "cost of 2,000 boxes",
        f"{cost(large)}: time ×{growth[0]:.1f}, memory ×{growth[1]:.2f}",
        f"200: {cost(small)}",
        "at most ×10",
        max(growth) <= 10,
    )


if __name__ == "__main__":
    main()
