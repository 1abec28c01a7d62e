"""A box with 8 circuits comes back after a week offline."""

import time

import httpx
import numpy as np

from benchmarks.live_site import BOTH, box_on, line, servers, source
from benchmarks.measure import report
from wayside_agent.delivery.batching import BatchBuilder, Origin
from wayside_agent.delivery.outbox import Outbox
from wayside_agent.delivery.parcel import Parcel
from wayside_agent.delivery.spool import FILE_NAME

_WEEK_S, _BATCH_S, _TRAIN_EVERY_S, _CIRCUITS = 7 * 86_400, 20, 300, 8
_RECEIVER, _HARMONIC = (Origin("circuits", name, "0.9.0") for name in BOTH)


def _week_of_batches(start_ns):
    """Batches as the agent makes them: a level and a harmonic each second, and the trains' events."""
    chance, builder, sequence = np.random.default_rng(1), BatchBuilder(), iter(range(10**9))
    for second in range(0, _WEEK_S, _BATCH_S):
        noise = chance.normal(size=(_BATCH_S, _CIRCUITS, 2)).round(3).tolist()
        for offset, row in enumerate(noise):
            at_ns = (second + offset) * 10**9
            for channel, (level, harmonic) in enumerate(row):
                builder.add(_RECEIVER, "level", channel, at_ns, {"rms_mv": round(990 + level, 3)})
                builder.add(_HARMONIC, "harmonic", channel, at_ns, {"value": harmonic, "threshold": 4.0})
        yield Parcel.of(builder.take("0" * 16, next(sequence), start_ns, "synced"), is_event=False)
        for step in range(2 * _CIRCUITS if second % _TRAIN_EVERY_S == 0 else 0):
            state = {"state": ("occupied", "clear")[step % 2]}
            builder.add(_RECEIVER, "occupancy", step // 2, (second + step) * 10**9, state)
            yield Parcel.of(builder.take("0" * 16, next(sequence), start_ns, "synced"), is_event=True)


def _direct_points_per_s(influxdb, start_ns):
    body = "\n".join(f"direct,channel={n % 8} rms_mv={n} {start_ns + n * 10**8}" for n in range(200_000)).encode()
    started = time.monotonic()
    httpx.post(f"{influxdb.url}/write?db=wayside", content=body, timeout=120, trust_env=False).raise_for_status()
    return 200_000 / (time.monotonic() - started)


def main():
    start_ns = time.time_ns() - (_WEEK_S + 60) * 10**9
    with servers() as site:
        box = box_on(site, "returning", [source("track-circuit-simulator", line(8, 7.31, 37), BOTH)])
        box.state_dir.mkdir()
        outbox = Outbox(box.state_dir / FILE_NAME, 2**30)
        outbox.commit(_week_of_batches(start_ns), [], {})
        records = outbox.records
        outbox.close()
        size_mb = (box.state_dir / FILE_NAME).stat().st_size / 1e6
        started, started_ns = time.monotonic(), time.time_ns()
        with box:
            while box.status().health["backlog_records"] > 1000:
                time.sleep(1)
            drained_s = time.monotonic() - started
            live = site.cloud.get("/api/events", kind="occupancy", since_ns=started_ns, limit=5000)
            box.stop()
        counts = ("count(rms_mv) FROM level", "count(value) FROM harmonic", "count(state) FROM occupancy")
        stored = sum(site.influxdb.query(f"SELECT {count} WHERE version = '0.9.0'")[0]["count"] for count in counts)
        baseline = f"{records / _direct_points_per_s(site.influxdb, start_ns):.0f} s at InfluxDB's rate for one writer"
    measured = f"{drained_s:.0f} s for {records:,} records in {size_mb:.0f} MB, of which {stored:,} are stored"
    report("a week's backlog", measured, baseline, "300 s", drained_s < 300 and stored == records)
    delays_s = [(event["received_ns"] - event["time_ns"]) / 1e9 for event in live] or [np.inf]
    measured = (
        f"{len(live)} reached the supervisor in {np.median(delays_s):.2f} s (median), {max(delays_s):.2f} s at worst"
    )
    report("live events meanwhile", measured, f"{drained_s:.0f} s behind the backlog", "3 s", max(delays_s) < 3)


if __name__ == "__main__":
    main()
