"""A box's memory over a week of 8 circuits, run as fast as the criteria go. It takes about 40 minutes."""

import argparse
import time

from benchmarks.live_site import BOTH, box_on, servers, source, wait_until_running
from benchmarks.measure import report

_DAY_S, _RATE_HZ = 86_400, 32_000


def main():
    parser = argparse.ArgumentParser()
    parser.add_argument("--days", type=float, default=7)
    days = parser.parse_args().days
    looped = source("benchmarks.live_site:Looped", {"circuits": 8, "period_s": 120}, BOTH, speed=0, block_s=2)
    with servers() as site, box_on(site, "week", [looped], uplink={"flush_s": 0.5, "status_s": 5}) as box:
        wait_until_running(box)
        readings, day = [], 0.0
        while day < days:
            time.sleep(5)
            newest = site.influxdb.query("SELECT last(end_sample) FROM judged")
            day = newest[0]["last"] / _RATE_HZ / _DAY_S if newest else 0.0
            readings.append((day, box.memory_mb("Private")))
            print(f"day {day:.2f}: {readings[-1][1]:.1f} MB", end="\r", flush=True)
        gaps = box.status().health["gaps"]
    first, last = (
        sorted(mb for at, mb in readings if share * days <= at < (share + 1 / 7) * days) for share in (0.5 / 7, 6 / 7)
    )
    early_mb, late_mb = first[len(first) // 2], last[len(last) // 2]
    measured = f"{late_mb:.1f} MB on the last day, with {gaps:.0f} gaps"
    report(
        f"private memory over {days:g} days",
        measured,
        f"{early_mb:.1f} MB around day 1",
        "+3%",
        late_mb < 1.03 * early_mb,
    )


if __name__ == "__main__":
    main()
