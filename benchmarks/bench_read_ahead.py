"""What the supervisor gains by overriding paho's private methods: processor time for each message that it receives."""

import subprocess
import sys
import tempfile
import threading
import time
from pathlib import Path

import paho.mqtt.client as mqtt

from benchmarks.measure import report
from tests.servers import Mosquitto
from wayside.protocol.broker import Broker
from wayside_supervisor.messaging.read_ahead import ReadAheadClient

MESSAGES = 20_000
SENDER = f"""
import sys
from paho.mqtt.publish import multiple
multiple([("a/b", bytes(1000))] * {MESSAGES}, "127.0.0.1", int(sys.argv[1]))
"""


def microseconds_each(url, kind):
    broker, subscribed, finished, received = Broker(url=url), threading.Event(), threading.Event(), []

    def take(*_):
        received.append(None)
        if len(received) == MESSAGES:
            finished.set()

    client = broker.client("receiver", kind)
    client.on_message = client.on_plain_message = take
    client.on_subscribe = lambda *_: subscribed.set()
    client.connect(broker.host, broker.port)
    client.subscribe("a/#")
    client.loop_start()
    assert subscribed.wait(60)
    began_s = time.process_time()
    subprocess.run([sys.executable, "-c", SENDER, str(broker.port)], check=True, timeout=120)
    assert finished.wait(60)
    used_s = time.process_time() - began_s
    client.disconnect()
    client.loop_stop()
    return 1e6 * used_s / MESSAGES


def main():
    config = "allow_anonymous true\nmax_queued_messages 0\n"
    with tempfile.TemporaryDirectory() as folder, Mosquitto(Path(folder), config) as broker:
        ours, plain = (
            min(microseconds_each(broker.url, kind) for _ in range(3)) for kind in (ReadAheadClient, mqtt.Client)
        )
    report(
        "receiving a 1 kB message",
        f"{ours:.0f} µs",
        f"paho's public API, {plain:.0f} µs",
        "1.5 times as fast",
        1.5 * ours <= plain,
    )


if __name__ == "__main__":
    main()
