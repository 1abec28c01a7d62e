"""The process that runs one version of one criterion. It answers each order with one message."""

import os
import sys
import tempfile
from pathlib import Path
from typing import Any

import orjson

from wayside import Gap, WaysideError
from wayside.protocol.wire import MAX_TEXT
from wayside_agent import sandbox
from wayside_agent.acquisition.ring import OverrunError, Ring, stream_from_json
from wayside_agent.channel import Channel
from wayside_agent.engine import Engine
from wayside_agent.json_values import to_json
from wayside_agent.loading import describe_exception, load_criterion
from wayside_agent.workers.rows import RowMaker


def work(channel: Channel) -> None:
    try:
        order = channel.receive()
        ring = Ring(channel.descriptors[0], stream_from_json(order["stream"]), order["capacity"], writable=False)
        _enter(order)
        state = None if order["state"] is None else orjson.loads(order["state"])
        engine = Engine(load_criterion(order["use"]), order["settings"], ring.stream, state)
        maker = RowMaker(engine.criterion, order["channel_groups"])
        channel.send({"kind": "ready", "series": list(engine.criterion.series)})
        while True:
            channel.send(_answer(channel.receive(), engine, ring, maker))
    except EOFError:
        return
    except Exception as error:
        if isinstance(error, MemoryError) or isinstance(error.__cause__, MemoryError):
            cause = "it went over its memory limit"
        else:
            cause = str(error) if isinstance(error, WaysideError) else describe_exception(error)
        channel.send({"kind": "failed", "cause": cause.encode(errors="replace").decode()[: MAX_TEXT // 4]})


def _enter(order: dict[str, Any]) -> None:
    os.chdir(order["folder"])
    sandbox.limit_resources(order["memory_mb"])
    if order["scratch"] is None:
        return
    with Path(os.devnull).open("wb") as nowhere:
        for stream in (sys.stdout, sys.stderr):
            os.dup2(nowhere.fileno(), stream.fileno())
    os.environ["HOME"] = os.environ["TMPDIR"] = tempfile.tempdir = order["scratch"]
    sandbox.confine(map(Path, [order["folder"], *order["readable"]]), Path(order["scratch"]), order["scratch_mb"])


def _answer(order: dict[str, Any], engine: Engine, ring: Ring, maker: RowMaker) -> dict[str, Any]:
    match order["do"]:
        case "block":
            try:
                results = engine.feed(ring.read(order["position"], order["count"], order["first"]))
            except OverrunError:
                return {"kind": "overrun"}
        case "gap":
            results = engine.feed(Gap(order["first"], order["cause"]))
        case "end":
            results = engine.end()
        case _:
            return {"kind": "state", "state": to_json(engine.save_state(), "what save_state() gave").decode()}
    return {"kind": "rows", "rows": maker.rows(results), "faults": maker.take_faults()}
