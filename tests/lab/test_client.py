"""Paging, the DataFrame client and `events --wide`, against a supervisor with real servers."""

import csv
import subprocess
import sys
import time
from contextlib import ExitStack

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import wayside_lab
from tests.servers import InfluxDB
from tests.supervisor.rig import Rig, series
from wayside import Block, Stream
from wayside.captures.file import write_capture
from wayside.protocol import topics
from wayside_supervisor.commands import events

NOW = time.time_ns() // 10**9 * 10**9 - 3600 * 10**9
TIMES = [NOW + step * 10**9 for step in range(150)]


@pytest.mark.parametrize("store", ["sqlite", "influxdb"])
def test_a_cut_reply_says_so_and_pages_give_each_record_once(tmp_path, mosquitto, store):
    with ExitStack() as stack:
        (tmp_path / "influx").mkdir()
        influxdb = stack.enter_context(InfluxDB(tmp_path / "influx")) if store == "influxdb" else None
        rig = stack.enter_context(Rig(tmp_path, mosquitto, influxdb))
        levels = [[1000.0 * channel + step for step in range(150)] for channel in range(7)]
        rig.box().send(topics.SERIES, [series("level", TIMES, channel=k, rms_mv=v) for k, v in enumerate(levels)])

        first = rig.http.get("/api/series", params={"kind": "level"})
        assert (len(first.json()), first.headers["x-truncated"]) == (1000, "true")
        rest = rig.http.get(first.links["next"]["url"])
        assert (rest.headers["x-truncated"], rest.links) == ("false", {})
        assert sorted(one["fields"]["rms_mv"] for one in first.json() + rest.json()) == list(np.ravel(levels))
        assert "cursor" in rig.http.get("/api/series", params={"kind": "level", "cursor": "é!"}).json()["detail"]

        client = wayside_lab.Client(rig.url, rig.token)
        client.page_size = 5  # Fewer than share one instant.
        frame = client.series("level", since=pd.Timestamp(TIMES[10]), until=pd.Timestamp(TIMES[16], tz="Asia/Tokyo"))
        assert list(frame["rms_mv"]) == list(np.array(levels)[:, 10:16].T.ravel())
        assert frame["time"][0] == pd.Timestamp(TIMES[10], tz="UTC")
        assert list(client.series("level", box="other")["time"]) == []


def test_events_and_captures_as_frames_and_a_column_for_each_field(tmp_path, mosquitto):
    with Rig(tmp_path, mosquitto) as rig:
        box, client = rig.box(), wayside_lab.Client(rig.url, rig.token)
        client.page_size = 2
        box.send(topics.EVENTS, [series("knock", [NOW], channel=k, volts=[k + 0.1234567891]) for k in range(4)])
        box.event("remark", time_ns=NOW + 1, source="rail", note="=1+1", shadowed=True)
        frame = client.events(criterion="probe")
        assert list(frame["kind"]) == ["knock"] * 4 + ["remark"]
        assert (list(frame["channel"]), frame["note"][4]) == ([0, 1, 2, 3, 0], "=1+1")
        with pytest.raises(TypeError, match="no filter 'boxx'"):
            client.events(boxx="b1")

        printed = CliRunner().invoke(events.app, ["--format", "csv", "--wide", "--criterion", "probe"], env=rig.env)
        rows = list(csv.DictReader(printed.stdout.splitlines()))
        assert [(row["volts"], row["note"]) for row in rows[::4]] == [("0.1234567891", ""), ("", "'=1+1")]

        for k in range(5):
            write_capture(tmp_path / "a.capture", Stream(10, 1, start_ns=TIMES[10 * k]), [Block(np.full(10, k), 10)])
            rig.http.post("/api/captures", content=(tmp_path / "a.capture").read_bytes()).raise_for_status()
        captures = client.captures(since=pd.Timestamp(TIMES[5]))
        assert list(captures["start"]) == [pd.Timestamp(one, tz="UTC") for one in TIMES[10:50:10]]
        assert client.save_capture(captures["id"][0], tmp_path).read_bytes().startswith(b"WAYCAPT")


def test_importing_the_lab_or_the_file_driver_loads_no_heavy_library():
    code = "import sys, wayside_lab, wayside_drivers.files.recording; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not {"pandas", "scipy", "matplotlib", "httpx", "h5py"} & set(loaded)
