"""The process that runs one driver and writes its blocks into the ring."""

import contextlib
import json
import logging
import math
import os
import socket
import sys
import time
from collections.abc import Iterator
from typing import Any

from wayside import Block, Gap, WaysideError
from wayside.settings import validate
from wayside_agent._forked import set_title
from wayside_agent.acquisition.ring import Ring, stream_to_json
from wayside_agent.channel import Channel, die_with_parent
from wayside_agent.clock import monotonic_ns
from wayside_agent.loading import describe_exception
from wayside_drivers.driver import Driver
from wayside_drivers.files.recording import Recording
from wayside_drivers.registry import find_driver

_POLL_S = 0.002


def main() -> None:
    die_with_parent()
    logging.basicConfig(format="%(levelname)s %(name)s: %(message)s")
    _drive(Channel(socket.socket(fileno=int(sys.argv[1]))))


def _run_forked(connection: socket.socket) -> None:
    """The first message comes once the agent has adopted this process. It brings what the zygote must not see."""
    channel = Channel(connection)
    os.setsid()
    set_title("wayside driver_process")
    place = channel.receive()
    die_with_parent()
    os.chdir(place["folder"])
    os.environ.clear()
    os.environ.update(json.loads(place["environment"]))
    _drive(channel)
    sys.stdout.flush()


def _drive(channel: Channel) -> None:
    with contextlib.suppress(EOFError, ConnectionError):
        order = channel.receive()
        try:
            driver_class = find_driver(order["driver"])
            _acquire(driver_class(validate(driver_class.Settings, order["settings"], order["driver"])), order, channel)
        except WaysideError as error:
            channel.send({"is": "failed", "cause": str(error)})
        except Exception as error:
            channel.send({"is": "failed", "cause": f"the driver failed: {describe_exception(error)}"})


def _acquire(driver: Driver, order: dict[str, Any], channel: Channel) -> None:
    stream = driver.open()
    resumes = isinstance(driver, Recording)
    opened = {"stream": stream_to_json(stream), "live": driver.live, "steady": driver.steady, "resumes": resumes}
    channel.send({"is": "open", **opened})
    place = channel.receive()
    ring = Ring(channel.descriptors[0], stream, place["capacity"], writable=True)
    position, size = place["position"], place["block_size"]
    while not driver.live and ring.slowest_reader < 0:
        time.sleep(5 * _POLL_S)
    speed = order["speed"]
    began_ns = place["start_ns"] or monotonic_ns()
    channel.send({"is": "began", "at_ns": began_ns})
    for item in _within(driver.blocks(size), place["skip"], place["stop"], 2 * size):
        if isinstance(item, Gap):
            channel.send({"is": "gap", "cause": item.cause})
            continue
        arrival_ns = monotonic_ns()
        if not driver.live and speed:
            due_ns = began_ns + (item.end_sample - place["skip"]) / (stream.rate_hz * speed) * 1e9
            time.sleep(max(0.0, (due_ns - arrival_ns) / 1e9))
        if not driver.steady:
            # A burst, such as a whole file, could overrun the ring. Its sender can wait a little; a converter cannot.
            patience_s = len(item) / stream.rate_hz / 2 if driver.live or 0 < speed <= 1 else math.inf
            _wait_for_room(ring, position + len(item), patience_s)
        ring.write(position, item)
        position += len(item)
        channel.send({"is": "block", "first": int(item.first_sample), "count": len(item), "at_ns": arrival_ns})
    channel.send({"is": "end"})
    driver.close()


def _within(items: Iterator[Block | Gap], skip: int, stop: int | None, most: int) -> Iterator[Block | Gap]:
    """The items from sample `skip` to `stop`, in blocks of at most `most`."""
    for item in items:
        if isinstance(item, Gap):
            if item.first_sample >= skip:
                yield item
            continue
        end = len(item) if stop is None else min(len(item), stop - item.first_sample)
        for start in range(max(0, skip - item.first_sample), end, most):
            yield item if start == 0 and len(item) == end <= most else item.cut(start, min(start + most, end))
        if stop is not None and item.end_sample >= stop:
            return


def _wait_for_room(ring: Ring, end_position: int, patience_s: float) -> None:
    deadline = time.monotonic() + patience_s
    while end_position - ring.slowest_reader > 0.8 * ring.capacity and time.monotonic() < deadline:
        time.sleep(_POLL_S)


if __name__ == "__main__":
    main()
