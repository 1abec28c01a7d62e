"""How soon an event is in InfluxDB, and how soon a pushed release is active."""

import statistics
import time

import httpx
import numpy as np

from benchmarks.live_site import BOTH, box_on, line, servers, source, wait_until_running
from benchmarks.measure import report
from tests.releases import TRUSTED, push, signed_ticker
from tests.servers import wait_until

_MEASURE_S, _POLL_S, _PUSHES = 75, 0.005, 10


def _event_delays_ms(influxdb):
    """From each occupancy record's own time, that of its deciding sample, to the query that first returns it."""
    delays, started_ns = {}, time.time_ns()
    while time.time_ns() < started_ns + _MEASURE_S * 10**9:
        since_ns = max(started_ns, time.time_ns() - 3 * 10**9)
        for row in influxdb.query(f"SELECT state, channel FROM occupancy WHERE time > {since_ns}"):
            delays.setdefault((row["time"], row["channel"]), (time.time_ns() - row["time"]) / 1e6)
        time.sleep(_POLL_S)
    stored = influxdb.query(f"SELECT state, channel FROM occupancy WHERE time > {started_ns} AND time < now() - 4s")
    return [*delays.values(), *(np.inf for row in stored if (row["time"], row["channel"]) not in delays)]


def _direct_delays_ms(influxdb):
    delays = []
    with httpx.Client(base_url=influxdb.url, trust_env=False) as http:
        for number in range(200):
            started = time.perf_counter()
            http.post("/write?db=wayside", content=f"direct n={number}").raise_for_status()
            influxdb.query("SELECT last(n) FROM direct")
            delays.append(1000 * (time.perf_counter() - started))
    return delays


def main():
    busy = line(8, period_s=7.31, length_m=37)
    with servers() as site:
        box = box_on(site, "busy", [source("track-circuit-simulator", busy, BOTH)], trusted_keys=TRUSTED)
        started = time.monotonic()
        with box:
            wait_until_running(box)
            restart_s = time.monotonic() - started
            time.sleep(8)
            delays = _event_delays_ms(site.influxdb)
            direct = np.percentile(_direct_delays_ms(site.influxdb), 99)
            p99 = np.percentile(delays, 99, method="higher")
            measured = f"{p99:.0f} ms at the 99th percentile of {len(delays)}, median {np.median(delays):.0f} ms"
            baseline = f"{direct:.0f} ms to write and read one point directly"
            report("deciding sample to InfluxDB", measured, baseline, "300 ms", p99 < 300 and len(delays) >= 100)

            waits = [_push_to_active_s(site.cloud, f"1.{minor}.0") for minor in range(_PUSHES)]
        measured = f"{max(waits):.2f} s at worst of {_PUSHES}, median {statistics.median(waits):.2f} s"
        report("push to active", measured, f"{restart_s:.1f} s to start the agent", "3 s", max(waits) < 3)


def _push_to_active_s(cloud, version):
    """The real third-harmonic criterion as released code, so that it has a full ring of 8 circuits to warm up on."""
    code = "from wayside_criteria.track_circuit.third_harmonic import ThirdHarmonic\nclass Trial(ThirdHarmonic): pass\n"
    data = signed_ticker(version, name="third-harmonic", manifest={"files": {"ticker.py": code.encode()}})
    started = time.monotonic()
    release = push(cloud, data)
    wait_until(lambda: cloud.get(f"/api/releases/{release}")["counts"] == {"running": 1}, every_s=0.01)
    return time.monotonic() - started


if __name__ == "__main__":
    main()
