"""Many swaps in a row: every sample accounted for, flat memory, and nothing left behind."""

import time

from benchmarks.measure import report
from tests.agent.samples import write_ticker
from tests.boxes import Box, Cloud, accounted_for, ramp
from tests.releases import TRUSTED, push, signed_ticker
from tests.servers import InfluxDB, Mosquitto, wait_until


def run(folder, count):
    with (
        Mosquitto(folder / "mosquitto") as broker,
        InfluxDB(folder / "influxdb") as influxdb,
        Cloud(folder / "cloud", broker.url, influxdb.url) as cloud,
        Box(folder / "box", broker.url, [ramp(write_ticker(folder))], trusted_keys=TRUSTED) as box,
    ):
        cloud.wait_for_box(box.name)
        marks = []
        for minor in range(1, count + 1):
            push(cloud, signed_ticker(f"1.{minor}.0"))
            wait_until(lambda minor=minor: box.running() == {"ticker": f"1.{minor}.0"}, "the swap", every_s=0.01)
            if minor in (max(5, count // 10), count):
                time.sleep(1)
                marks.append((box.memory_mb("Private"), box.footprint()))
        box.stop()
        judged = influxdb.query("SELECT * FROM judged")
        end = int(accounted_for(judged, []))
        ticks = [row["index"] for row in influxdb.query('SELECT "index" FROM tick')]
    versions = len({span["of_version"] for span in judged})
    is_exact = ticks == list(range(0, end, 100))
    measured = f"{end} samples judged once each by {versions} versions, {len(ticks)} results"
    report(f"{count} swaps", measured, f"{len(range(0, end, 100))} results due", "all, once", is_exact)
    (early_mb, early), (late_mb, late) = marks[0], marks[-1]
    report(
        "private memory after the swaps",
        f"{late_mb:.1f} MB",
        f"{early_mb:.1f} MB after a tenth",
        "+3%",
        late_mb < 1.03 * early_mb,
    )
    report(
        "processes, descriptors, files",
        str(late),
        f"{early} after a tenth",
        "no more",
        all(map(int.__le__, late, early)),
    )
