"""A live agent on 80 km of fibre, fed over ZeroMQ by xdas's publisher, with real Mosquitto and InfluxDB.

The publisher plays a simulated recording of 8 km ten times side by side, as 16-bit samples, in a process of its
own that is not counted. It takes about a minute and a half.
"""

import multiprocessing
import time

import numpy as np
import psutil

from benchmarks.bench_agent import _usage
from benchmarks.bench_das_trains import RATE_HZ, busy_line
from benchmarks.live_site import box_on, servers
from benchmarks.measure import report
from tests.servers import free_port
from wayside.protocol.wire import Batch, Series, encode

_COPIES, _PACKET = 10, 250
_SETTLE_S, _USAGE_S, _DELAY_S = 15, 20, 15


def _publish(address, subscribed):
    import xdas
    from xdas.io.asn import ZMQPublisher

    simulator = busy_line(800)
    simulator.open()
    blocks = simulator.blocks(_PACKET)
    packets = [(next(blocks).samples * 60).astype(np.int16) for _ in range((_SETTLE_S + _USAGE_S + _DELAY_S + 5) * 10)]
    channels = 800 * _COPIES
    distance = {"tie_indices": [0, channels - 1], "tie_values": [0.0, 10.0 * (channels - 1)], "sampling_interval": 10.0}
    step = np.timedelta64(10**9 // RATE_HZ, "ns")
    with ZMQPublisher(address) as publisher:
        subscribed.send("ready")
        publisher.wait_for_subscribers()
        start_ns = time.time_ns()
        subscribed.send("started")
        for index, packet in enumerate(packets):
            ends = np.array([0, _PACKET - 1])
            times = (start_ns + (index * _PACKET + ends) * 10**9 // RATE_HZ).astype("datetime64[ns]")
            coords = {
                "time": {"tie_indices": ends, "tie_values": times, "sampling_interval": step},
                "distance": distance,
            }
            array = xdas.DataArray(np.tile(packet, _COPIES), coords)
            time.sleep(max(0, (int(times[1]) - time.time_ns()) / 1e9))
            publisher.submit(array)


def _delays_s(influxdb):
    """From each position's own time to the query that first returns it."""
    delays, started_ns = {}, time.time_ns()
    while time.time_ns() < started_ns + _DELAY_S * 10**9:
        for row in influxdb.query(
            f"SELECT train FROM position WHERE time > {max(started_ns, time.time_ns() - 5 * 10**9)}"
        ):
            delays.setdefault((row["time"], row["train"]), (time.time_ns() - row["time"]) / 1e9)
        time.sleep(0.05)
    return delays


def _waterfall_bytes(rows):
    """The size of a message that holds these rows and nothing else."""
    fields = {name: [row[name] for row in rows] for name in ("from_m", "to_m", "step_s", "levels", "common_pulses")}
    steps_ns = np.diff([rows[0]["time"], *(row["time"] for row in rows)]).tolist()
    series = Series(
        kind="waterfall", criterion="das-trains", version="1.0.0", source="fibre", steps_ns=steps_ns, fields=fields
    )
    return len(
        encode(Batch(boot="0123456789abcdef", sequence=1, start_ns=rows[0]["time"], clock="synced", series=[series]))
    )


def main():
    address = f"tcp://127.0.0.1:{free_port()}"
    ours, theirs = multiprocessing.Pipe()
    publisher = multiprocessing.get_context("spawn").Process(target=_publish, args=(address, theirs), daemon=True)
    publisher.start()
    theirs.close()
    source = {"name": "fibre", "driver": "das-zmq", "signal": "das", "settings": {"address": address}}
    with servers() as site:
        ours.recv()
        with box_on(site, "fibre", [{**source, "criterion": [{"use": "das-trains"}]}]) as box:
            ours.recv()
            time.sleep(_SETTLE_S)
            sender_cpu, _ = _usage([psutil.Process(publisher.pid)], 3)
            cpu, memory_mb = _usage(box.processes(), _USAGE_S - 3)
            delays = _delays_s(site.influxdb)
            gaps = site.influxdb.query("SELECT * FROM gap WHERE first_sample > 0")
            rows = site.influxdb.query("SELECT * FROM waterfall")
    publisher.terminate()
    for cause in {gap["cause"] for gap in gaps}:
        print(f"gap: {cause}")
    trains = len({train for _, train in delays})
    what = f"live agent, 8,000 channels at {RATE_HZ:,} Hz, {trains} trains, {len(gaps)} gaps"
    kept_up = trains == 2 * _COPIES and not gaps
    report(what, f"{cpu:.0f}% of one core", f"{sender_cpu:.0f}% to send it", "50%", cpu <= 50 and kept_up)
    report(what, f"{memory_mb:.0f} MB PSS", "80 MB for each second of float32 samples", "1,000 MB", memory_mb <= 1000)
    worst_s = max(delays.values(), default=np.inf)
    measured = f"{worst_s:.2f} s at worst of {len(delays)}, median {np.median(list(delays.values())):.2f} s"
    report("from a position's time to InfluxDB", measured, "0.1 s a packet", "1.5 s", worst_s <= 1.5)
    each = np.mean([_waterfall_bytes([row]) for row in rows])
    day_mb, shared = each * 86_400 / rows[0]["step_s"] / 1e6, _waterfall_bytes(rows) / len(rows)
    report(
        f"waterfall of 80 km, {len(rows)} rows in InfluxDB",
        f"{each:.0f} bytes a row if sent alone ({day_mb:.0f} MB a day), {shared:.0f} in one batch",
        f"{4 * 800 * _COPIES * 4:,} bytes of float32 levels",
        "512 bytes",
        each <= 512,
    )


if __name__ == "__main__":
    main()
