"""What a box costs in a day: bytes on its link and on its card. Time runs 20 times as fast, timers included."""

import json
import os
import re
import subprocess
import tempfile
import time
from pathlib import Path

import psutil

from benchmarks.live_site import ALL, BOTH, DEFAULT_UPLINK, box_on, servers, source, wait_until_running
from benchmarks.measure import report
from tests.servers import free_port
from wayside_agent.captures.settings import CaptureSettings

_SPEED, _SIMULATED_S, _TRAIN_EVERY_S = 20, 900, 300
_DAYS = _SIMULATED_S / 86_400
_HEADER_BYTES = 52
"""IPv4 and TCP with timestamps."""
_KINDS = ("level", "harmonic", "occupancy", "passage")


def _accelerated_box(site, name, circuits, criteria, folder=None, **config):
    looped = {"circuits": circuits, "period_s": _TRAIN_EVERY_S}
    sources = [source("benchmarks.live_site:Looped", looped, criteria, speed=_SPEED, block_s=0.5)]
    uplink = {"flush_s": DEFAULT_UPLINK["flush_s"] / _SPEED, "status_s": DEFAULT_UPLINK["status_s"] / _SPEED}
    config |= {"uplink": uplink, "captures": {"enabled": False}, "save_state_s": 600 / _SPEED}
    return box_on(site, name, sources, folder, **config)


def _link_bytes(port):
    """The kernel's own counts for the box's connection, in both directions."""
    said = subprocess.check_output(["ss", "-Htin", "state", "established", f"dport = :{port}"], text=True)
    count = {name: int(value) for name, value in re.findall(r"(\w+):(\d+)\b", said)}
    return count["bytes_sent"] + count["bytes_received"] + _HEADER_BYTES * (count["segs_out"] + count["segs_in"])


def _change_in(counter):
    before = counter()
    time.sleep(_SIMULATED_S / _SPEED)
    return counter() - before


def _one_message_each_mb(site, name):
    """A day of the same records as one JSON message each, with MQTT's and TLS's framing and a TCP header."""
    rows = [row for kind in _KINDS for row in site.influxdb.query(f"SELECT * FROM {kind} WHERE box = '{name}'")]
    size = sum(len(json.dumps({k: v for k, v in row.items() if v is not None})) + 50 + _HEADER_BYTES for row in rows)
    return size / ((max(row["time"] for row in rows) - min(row["time"] for row in rows)) / 1e9) * 86_400 / 1e6


def _uplink(folder):
    certificate, key, port = folder / "cert.pem", folder / "key.pem", free_port()
    subject = ["-subj", "/CN=localhost", "-addext", "subjectAltName=IP:127.0.0.1"]
    request = ["openssl", "req", "-x509", "-newkey", "ed25519", "-nodes", "-keyout", key, "-out", certificate, *subject]
    subprocess.run(request, check=True, capture_output=True)
    listener = f"allow_anonymous true\nlistener {port} 127.0.0.1\ncertfile {certificate}\nkeyfile {key}\n"
    captures_mb = CaptureSettings().automatic_daily_mb
    with servers(mosquitto_config=listener) as site:
        for name, criteria in (("both", BOTH), ("all-five", ALL)):
            broker = {"url": f"mqtts://127.0.0.1:{port}", "ca_file": str(certificate)}
            with _accelerated_box(site, name, 1, criteria, broker=broker) as box:
                wait_until_running(box)
                time.sleep(2)
                day_mb = _change_in(lambda: _link_bytes(port)) / _DAYS / 1e6 + captures_mb
            measured = f"{day_mb:.1f} MB a day over TLS, with the {captures_mb:g} MB allowed for automatic captures"
            baseline = f"{_one_message_each_mb(site, name):.0f} MB as one JSON message a record (arithmetic)"
            report(f"uplink, 1 circuit, 288 trains, {name} criteria", measured, baseline, "10 MB", day_mb <= 10)


def _card(folder):
    """The device's count takes in the file system's journal, and also whatever else writes to it meanwhile."""
    device = folder.stat().st_dev
    statistics = Path(f"/sys/dev/block/{os.major(device)}:{os.minor(device)}/stat")
    with servers(in_memory=True) as site, _accelerated_box(site, "card", 8, ALL, folder) as box:
        wait_until_running(box)
        os.sync()
        time.sleep(2)
        agent = psutil.Process(box.process.pid)

        def written():
            return (
                512 * int(statistics.read_text().split()[6]) if statistics.exists() else agent.io_counters().write_bytes
            )

        day_mb = _change_in(written) / _DAYS / 1e6
        records = site.influxdb.query("SELECT count(rms_mv) FROM level WHERE time < now() + 1d")[0]["count"]
    where = "the device" if statistics.exists() else "the process"
    baseline = f"{8 * 86_400 * 4096 / 1e6:.0f} MB if each level were synced to a 4 kB page (arithmetic)"
    report(
        "card, 8 circuits, all five criteria",
        f"{day_mb:.0f} MB a day at {where}",
        baseline,
        "500 MB",
        records > 0 and day_mb <= 500,
    )


def main():
    with tempfile.TemporaryDirectory() as folder:
        _uplink(Path(folder))
        _card(Path(folder))


if __name__ == "__main__":
    main()
