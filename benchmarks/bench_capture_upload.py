"""What a capture's upload costs an alarm on a slow link: a real agent, Mosquitto and supervisor, on loopback."""

import contextlib
import socket
import tempfile
import threading
import time
from pathlib import Path

import numpy as np

from benchmarks.measure import report
from tests.agent.samples import write_ticker
from tests.boxes import Box, Cloud, ramp
from tests.captures import steps
from tests.servers import Mosquitto

BYTES_PER_S = 32_000
RUN_S = 20
MOST_ADDED_MS = 100
BELLS = """
for sample in range(block.first_sample + -block.first_sample % 310, block.end_sample, 310):
    yield Result("bell", sample, 0, {"index": sample})
"""


class SlowLink:
    """A relay to the broker that carries BYTES_PER_S upwards and queues the rest, as a modem does."""

    def __init__(self, port: int) -> None:
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.url = f"mqtt://127.0.0.1:{self._listener.getsockname()[1]}"
        threading.Thread(target=self._accept, args=(port,), daemon=True).start()

    def _accept(self, port: int) -> None:
        while True:
            box, broker = self._listener.accept()[0], socket.create_connection(("127.0.0.1", port))
            for ends in ((box, broker, 1 / BYTES_PER_S), (broker, box, 0.0)):
                ends[1].setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                threading.Thread(target=self._carry, args=ends, daemon=True).start()

    @staticmethod
    def _carry(source: socket.socket, sink: socket.socket, byte_s: float) -> None:
        with contextlib.suppress(OSError):
            while data := source.recv(1400):
                time.sleep(len(data) * byte_s)
                sink.sendall(data)
            sink.shutdown(socket.SHUT_WR)


def run(folder: Path, link: SlowLink, cloud: Cloud, name: str, uploads: bool) -> tuple[float, float]:
    """The 95th percentile of the alarms' delay in milliseconds, and the bytes of capture that arrived a second."""
    source = ramp(write_ticker(folder, also=BELLS), block_s=0.02)
    box = Box(
        folder / name, link.url, [source], name, uplink={"flush_s": 20, "status_s": 60}, captures={"enabled": uploads}
    )
    (box.state_dir / "captures").mkdir(parents=True)
    steps(box.state_dir / "captures" / "1-request.capture", [1] * 600)

    def arrived() -> int:
        return sum(part.stat().st_size for part in (cloud.state_dir / "captures" / "partial").iterdir())

    with box:
        cloud.wait_for_box(name)
        time.sleep(3)
        since_ns, before = time.time_ns(), arrived()
        time.sleep(RUN_S)
        speed = (arrived() - before) / RUN_S
    bells = cloud.get("/api/events", box=name, kind="bell", since_ns=since_ns, limit=1000)
    return float(np.percentile([(bell["received_ns"] - bell["time_ns"]) / 1e6 for bell in bells], 95)), speed


def main() -> None:
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        with Mosquitto(folder / "broker") as broker, Cloud(folder / "cloud", broker.url) as cloud:
            link = SlowLink(broker.port)
            idle_ms, _ = run(folder, link, cloud, "idle", uploads=False)
            busy_ms, speed = run(folder, link, cloud, "busy", uploads=True)
    report(
        f"alarm's delay at the 95th percentile, on a link of {8 * BYTES_PER_S // 1000} kbit/s",
        f"{busy_ms:.0f} ms during an upload that takes {speed / BYTES_PER_S:.0%} of the link",
        f"{idle_ms:.0f} ms with no upload",
        f"at most {MOST_ADDED_MS} ms more",
        speed > 0 and busy_ms - idle_ms <= MOST_ADDED_MS,
    )


if __name__ == "__main__":
    main()
