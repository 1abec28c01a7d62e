"""One supervisor's rate of storing, beside that of the same InfluxDB given the same points as line protocol."""

import statistics
import time
from concurrent.futures import ThreadPoolExecutor

import httpx

from benchmarks.fleet_load import CIRCUITS, FLUSH_S, SECOND_NS, Fleet
from benchmarks.fleet_site import cpu_s, site
from benchmarks.measure import report

BOXES, BATCHES, ROUNDS = 100, 50, 5
POINTS = BOXES * BATCHES * FLUSH_S * CIRCUITS * 2
LINES_PER_WRITE = 5000


def ready_made(queued):
    lines = [
        f"{one['kind']},box={box},channel={one['channel']},clock=synced,criterion={one['criterion']},source=rails,"
        f"version=1.0.0 {','.join(f'{name}={column[second]}' for name, column in one['fields'].items())} "
        f"{start_ns + one['steps_ns'][0] + second * SECOND_NS}"
        for box, start_ns, series in queued
        for one in series
        for second in range(FLUSH_S)
    ]
    return ["\n".join(lines[at : at + LINES_PER_WRITE]).encode() for at in range(0, len(lines), LINES_PER_WRITE)]


def write_directly(url, bodies, connections):
    """Points a second."""
    with httpx.Client(base_url=url, timeout=120, trust_env=False) as http, ThreadPoolExecutor(connections) as pool:
        began_s = time.monotonic()
        list(pool.map(lambda body: http.post("/write?db=direct", content=body).raise_for_status(), bodies))
        return POINTS / (time.monotonic() - began_s)


def main():
    rates = {"supervisor": [], 1: [], 3: []}
    with site() as servers:
        influxdb = servers.influxdb
        influxdb.query("CREATE DATABASE direct")
        fleet = Fleet(servers.mosquitto.url, BOXES)
        fleet.connect()
        ends_ns = (time.time_ns() - hours * 3600 * SECOND_NS for hours in range(3 * ROUNDS + 1, 0, -1))
        # Both databases meet their series before the clock runs.
        write_directly(influxdb.url, ready_made(fleet.backlog(1, FLUSH_S, next(ends_ns))), 1)
        fleet.drain()
        before = [cpu_s(servers.cloud), cpu_s(servers.mosquitto)]
        influx_s = 0.0
        for _ in range(ROUNDS):
            for connections in (1, 3):
                bodies = ready_made(Fleet(servers.mosquitto.url, BOXES).backlog(BATCHES, FLUSH_S, next(ends_ns)))
                rates[connections].append(write_directly(influxdb.url, bodies, connections))
            with fleet.holding():
                fleet.backlog(BATCHES, FLUSH_S, next(ends_ns))
            began_s, influx_s = time.monotonic(), influx_s - cpu_s(influxdb)
            fleet.drain()
            rates["supervisor"].append(POINTS / (time.monotonic() - began_s))
            influx_s += cpu_s(influxdb)
        used_s = [cpu_s(servers.cloud) - before[0], cpu_s(servers.mosquitto) - before[1], influx_s]
        assert servers.stored() == ROUNDS * POINTS + POINTS // BATCHES
    ours, single, parallel = map(statistics.median, rates.values())
    report(
        "one supervisor, default batches from 100 boxes",
        f"{ours:,.0f} points/s, {ours / max(single, parallel):.0%} of the better baseline",
        f"ready-made lines, {single:,.0f} points/s on 1 connection and {parallel:,.0f} on 3",
        "70%",
        ours >= 0.7 * max(single, parallel),
    )
    each_us = [1e6 * seconds / (ROUNDS * POINTS) for seconds in used_s]
    print(
        "       processor time a point: supervisor {:.2f} µs, Mosquitto {:.2f} µs, InfluxDB {:.2f} µs".format(*each_us)
    )


if __name__ == "__main__":
    main()
