"""The ZeroMQ driver against xdas's publisher. A bare socket sends only what that publisher cannot."""

import contextlib
import json
import threading
from itertools import islice

import numpy as np
import pytest
import xdas
import zmq
from xdas.io.asn import ZMQPublisher

from tests.criteria.das.runs import Run, fibre
from tests.servers import free_port
from wayside import Block, Gap, InputError
from wayside.errors import SensorError
from wayside_drivers.das.scene import Vehicle
from wayside_drivers.das.zmq_stream import ZmqStream

START = np.datetime64("2026-03-01T12:00:00", "ns")
HEADER = {"nPackagesPerMessage": 2, "nChannels": 3, "dataType": "float", "dt": 2, "dtUnit": "ms", "dx": 4}


def packet(samples, first, spacing_m=10.0, start=START):
    """At 500 Hz."""
    rows, channels = samples.shape
    step, ends = np.timedelta64(2_000_000, "ns"), np.array([0, channels - 1])
    times = start + np.array([first, first + rows - 1]) * step
    coords = {
        "time": {"tie_indices": [0, rows - 1], "tie_values": times, "sampling_interval": step},
        "distance": {"tie_indices": ends, "tie_values": ends * spacing_m, "sampling_interval": spacing_m},
    }
    return xdas.DataArray(samples, coords)


def ramp(first, rows=50, channels=4, dtype=np.float32):
    return np.arange(first * channels, (first + rows) * channels).reshape(rows, channels).astype(dtype)


@pytest.fixture
def address():
    return f"tcp://127.0.0.1:{free_port()}"


@contextlib.contextmanager
def subscribed(address, send, **settings):
    """The driver and its stream, while `send` runs beside it."""
    driver = ZmqStream(ZmqStream.Settings(address=address, **settings))
    sender = threading.Thread(target=send)
    sender.start()
    try:
        yield driver, driver.open()
    finally:
        sender.join()
        driver.close()


@contextlib.contextmanager
def published(address, packets, **settings):
    def send():
        publisher.wait_for_subscribers(timeout=20)
        for one in packets:
            publisher.submit(one)

    with ZMQPublisher(address) as publisher, subscribed(address, send, **settings) as opened:
        yield opened


@contextlib.contextmanager
def sent(address, messages):
    def send():
        socket.recv()
        for message in messages:
            socket.send(json.dumps(message).encode() if isinstance(message, dict) else message)

    with zmq.Context() as context, context.socket(zmq.XPUB) as socket:
        socket.linger, socket.rcvtimeo = 0, 20_000
        socket.bind(address)
        with subscribed(address, send) as opened:
            yield opened


def told(driver, count):
    return [(item.first_sample, getattr(item, "cause", None)) for item in islice(driver.blocks(1000), count)]


@pytest.mark.parametrize("dtype", [np.int16, np.int32, np.int64, np.float32, np.float64])
def test_every_type_of_sample_arrives_unchanged(address, dtype):
    with published(address, [packet(ramp(first, dtype=dtype), first, 2.5) for first in (0, 50)]) as (driver, stream):
        blocks = list(islice(driver.blocks(30), 4))
    assert (stream.rate_hz, stream.channels, stream.spacing_m, stream.signal) == (500, 4, 2.5, "das")
    assert [block.first_sample for block in blocks] == [0, 30, 50, 80]
    np.testing.assert_array_equal(np.concatenate([block.samples for block in blocks]), ramp(0, 100))


def test_a_train_over_the_stream_is_the_train_in_the_recording(address):
    stream, blocks = fibre(30, vehicles=[Vehicle(at_s=6)], channels=60)
    blocks = list(blocks)
    with published(address, [packet(block.samples, block.first_sample) for block in blocks]) as (driver, live):
        run = Run(live, islice(driver.blocks(500), len(blocks)))
    assert len(run.of("train")) == 1
    assert run.records == Run(stream, blocks).records


def test_lost_packets_are_a_gap_of_their_length(address):
    with published(address, [packet(ramp(first), first) for first in (0, 50, 250)]) as (driver, _):
        assert told(driver, 4) == [(0, None), (50, None), (100, "packets were lost"), (250, None)]


def test_a_clock_that_is_set_back_is_a_gap_and_samples_go_on(address):
    with published(address, [packet(ramp(0), first) for first in (0, -450)]) as (driver, _):
        assert told(driver, 3) == [(0, None), (50, "the interrogator's clock stepped by -1.000 s"), (51, None)]


def test_a_new_packet_size_is_followed(address):
    with published(address, [packet(ramp(0), 0), packet(ramp(50, 20), 50), packet(ramp(70), 70)]) as (driver, _):
        assert told(driver, 3) == [(0, None), (50, None), (70, None)]


def test_a_new_layout_stops_the_driver_so_that_it_is_restarted(address):
    with (
        published(address, [packet(ramp(0), 0), packet(ramp(0, channels=6), 50)]) as (driver, _),
        pytest.raises(SensorError, match="changed to 6 channels of 10 m at 500 Hz"),
    ):
        told(driver, 2)


def test_a_late_subscriber_is_greeted_with_the_header(address):
    def send():
        publisher.wait_for_subscribers(timeout=20)
        publisher.submit(packet(ramp(50), 50))

    with ZMQPublisher(address) as publisher:
        publisher.submit(packet(ramp(0), 0))
        with subscribed(address, send) as (driver, _):
            np.testing.assert_array_equal(next(driver.blocks(1000)).samples, ramp(50))


def test_a_time_that_begins_with_a_brace_is_no_header(address):
    start = START + np.timedelta64((ord("{") - int(START.astype(np.int64))) % 256, "ns")
    assert start.tobytes()[:1] == b"{"
    with published(address, [packet(ramp(0), 0, start=start)]) as (driver, _):
        assert told(driver, 1) == [(0, None)]


def test_silence_is_an_error_that_names_the_address(address):
    with (
        pytest.raises(SensorError, match=f"nothing came from {address} for 0.2 s"),
        subscribed(address, lambda: None, timeout_s=0.2),
    ):
        pass


def test_a_packet_of_the_wrong_size_is_a_gap(address):
    whole = [(START + np.timedelta64(ms, "ms")).tobytes() + ramp(0, 2, 3).tobytes() for ms in (0, 4, 8)]
    with sent(address, [HEADER, whole[0], whole[1][:-1], whole[2]]) as (driver, stream):
        items = list(islice(driver.blocks(10), 4))
    assert stream.rate_hz == 500
    assert [(type(item), item.first_sample) for item in items] == [(Block, 0), (Gap, 2), (Gap, 2), (Block, 4)]
    assert items[1].cause == "a packet had 31 bytes, not 32"


@pytest.mark.parametrize(("key", "value"), [("dataType", "complex"), ("dt", 0), ("dxUnit", "ft")])
def test_a_header_that_cannot_be_used_names_its_key(address, key, value):
    with pytest.raises(SensorError, match=f"cannot be used: {key} "), sent(address, [{**HEADER, key: value}]):
        pass


def test_an_address_with_no_port_is_refused():
    with pytest.raises(InputError, match=r"address tcp://127\.0\.0\.1"), subscribed("tcp://127.0.0.1", lambda: None):
        pass
