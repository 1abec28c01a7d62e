"""What the fast client assumes of paho's private methods. This must pass before paho's upper bound is raised."""

import threading

import pytest

from tests.servers import wait_until
from wayside.protocol.broker import Broker
from wayside_supervisor.messaging.read_ahead import ReadAheadClient


@pytest.mark.parametrize("protocol", ["5", "3.1.1"])
def test_both_short_cuts_are_taken_and_every_message_arrives_whole(mosquitto, protocol):
    broker, plain, other = Broker(url=mosquitto.url, protocol=protocol), [], []
    client, subscribed = broker.client("fast", ReadAheadClient), threading.Event()
    client.on_plain_message = lambda topic, payload: plain.append((topic, payload))
    client.on_message = lambda _client, _data, message: other.append(message.payload)
    client.on_subscribe = lambda *_: subscribed.set()
    client.connect(broker.host, broker.port)
    client.subscribe("a/#", qos=1)
    client.loop_start()
    try:
        assert subscribed.wait(60)
        assert hasattr(client.socket(), "unread")
        payloads = [bytes([size % 256]) * size for size in (0, 1, 200, 70_000, 3, 300_000, 5)]
        for payload in payloads:
            client.publish("a/b", payload)
        client.publish("a/b", b"sure", qos=1)
        wait_until(lambda: other)
    finally:
        client.disconnect()
        client.loop_stop()
    assert (plain, other) == ([(b"a/b", payload) for payload in payloads], [b"sure"])
