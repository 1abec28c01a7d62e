"""How long each console page waits for its data, with 1,000 boxes and 100,000 alarms stored.

A real supervisor on real Mosquitto and InfluxDB answers over loopback. A page's time is that of all its requests
made one after another, which a browser would overlap. The baseline is one pass over the alarms that uses no index.
"""

import json
import statistics
import tempfile
import time
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import tomli_w
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey

from benchmarks.measure import report
from tests.servers import InfluxDB, Mosquitto, wait_until
from tests.supervisor.rig import Rig
from wayside.captures.file import write_capture
from wayside.captures.header import Origin
from wayside.protocol import wire
from wayside.protocol.release import Manifest, sign
from wayside_drivers.track_circuit.scenarios import SCENARIOS
from wayside_drivers.track_circuit.simulator import record
from wayside_supervisor.alarms.finding import Finding, Place
from wayside_supervisor.alarms.life_cycle import Life
from wayside_supervisor.alarms.store import Alarm
from wayside_supervisor.storage.records import SeriesKey, Table

BOXES, ALARMS, OPEN = 1000, 100_000, 5000
BOXES_A_LINE, CIRCUITS, LENGTH_M = 10, 8, 400
REPEATS, TARGET_MS = 7, 300
BOOT = "0" * 16


def main() -> None:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "site.toml").write_text(tomli_w.dumps(_layout()))
        config = {"layout": folder / "site.toml", "alarms": {"flood_count": 10**6}}
        with (
            Mosquitto(folder / "mq") as broker,
            InfluxDB(folder / "db") as influx,
            Rig(folder, broker, influx, **config) as rig,
        ):
            now_ns = time.time_ns()
            _add_fleet(rig, now_ns)
            _add_alarms(rig, now_ns / 1e9)
            _add_sensor_data(rig, now_ns)
            capture = _add_capture_and_releases(rig, folder, now_ns)
            store = rig.app.state.alarms.annunciator.store
            wait_until(lambda: store.cursor("events") == rig.supervisor.events.last_id(), "the events", timeout_s=600)
            start = time.perf_counter()
            store.db.rows("SELECT * FROM alarms NOT INDEXED ORDER BY priority, latest_s")
            baseline = f"reading every alarm {1000 * (time.perf_counter() - start):.0f} ms"
            for page, paths in _pages(now_ns, capture).items():
                began_s = time.process_time()
                times_ms = [_fetch_ms(rig, ["/api/alarms/summary", *paths]) for _ in range(REPEATS)]
                measured = f"median {statistics.median(times_ms):.0f} ms, slowest {max(times_ms):.0f} ms"
                measured += f", processor {1000 * (time.process_time() - began_s) / REPEATS:.0f} ms"
                report(
                    f"{page} ({len(paths) + 1} requests)",
                    measured,
                    baseline,
                    f"{TARGET_MS} ms",
                    max(times_ms) < TARGET_MS,
                )


def _fetch_ms(rig: Rig, paths: list[str]) -> float:
    start = time.perf_counter()
    replies = [rig.http.get(path) for path in paths]
    elapsed_ms = 1000 * (time.perf_counter() - start)
    for path, reply in zip(paths, replies, strict=True):
        assert reply.is_success and (reply.json() or path.endswith("?empty")), f"{path} gave {reply.text[:200]}"
    return elapsed_ms


def _pages(now_ns: int, capture: str) -> dict[str, list[str]]:
    """The requests that each page makes when it opens."""

    def rows(store: str, kind: str, seconds: int | None = None, limit: int = 1000) -> str:
        since = f"&since_ns={now_ns - seconds * 10**9}" if seconds else ""
        channel = "&channel=0" if kind in ("level", "harmonic", "occupancy", "passage", "circuit_health") else ""
        return f"/api/{store}?box=box-0&kind={kind}{channel}{since}&until_ns={now_ns}&limit={limit}"

    def circuit(seconds: int) -> list[str]:
        charts = [rows("series", "level", seconds), rows("series", "harmonic", seconds)]
        return [*charts, state("occupancy", seconds)]

    def state(kind: str, seconds: int | None = None) -> str:
        return rows("states", kind, seconds).partition("&limit")[0]

    def waterfall(seconds: int) -> list[str]:
        return [rows("series", "waterfall", seconds), rows("events", "position", seconds)]

    box, samples = "/api/console/boxes/box-0", f"/api/captures/{capture}"
    names, sensor = "/api/console/sensors", [box, f"{box}/alarms?place=box-0.7"]
    plots = [f"{samples}/waveform?points=900", f"{samples}/spectrum?start_s=10&end_s=18"]
    found = [
        f"/api/captures?box=box-0&from_ms={now_ns // 10**6 - 20_000}&to_ms={now_ns // 10**6}",
        f"{samples}/spectrum?end_s=2",
    ]
    return {
        "overview": ["/api/alarms?limit=6", "/api/site", "/api/console/fleet?limit=5"],
        "open alarms": ["/api/alarms?limit=51"],
        "alarm history, last page": [f"/api/alarms?view=all&limit=51&offset={ALARMS - 50}"],
        "alarm history, searched": ["/api/alarms?view=all&limit=51&search=the+very+first"],
        "alarm history, by headline": ["/api/alarms?view=all&limit=51&search=Loss+of+shunt+at+box-0.7"],
        "one alarm with its evidence": [
            f"/api/alarms/{ALARMS}?limit=50",
            f"/api/alarms/{ALARMS}/occurrences?limit=6",
            f"{names}?box=box-0",
            box,
            "/api/site?line=line-0",
            *circuit(90),
            *waterfall(90),
            "/api/boxes/box-0/kinds",
            *found,
            *plots,
        ],
        "fleet": ["/api/console/fleet?limit=51"],
        "one box": [box, "/api/alarms?box=box-0&limit=11", "/api/boxes/box-0/report", "/api/orders?empty"],
        "circuit": [
            *sensor,
            *circuit(300),
            rows("events", "passage", limit=50),
            rows("series", "circuit_health", 3600, 1),
            state("occupancy"),
        ],
        "fibre": [*sensor, *waterfall(180), rows("events", "train", limit=20), state("fibre")],
        "barrier": [
            *sensor,
            state("barrier"),
            rows("events", "barrier", limit=1),
            rows("events", "obstacle", limit=200),
            rows("series", "margin", 60),
        ],
        "vehicle": [
            *sensor,
            f"/api/console/vehicles/box-0?since_ns={now_ns - 600 * 10**9}&until_ns={now_ns}",
            state("fix"),
            rows("series", "speed", 600, 4000),
            rows("events", "switch", limit=20),
        ],
        "captures": [names, "/api/captures?limit=51", "/api/capture-requests?empty"],
        "one capture": [f"{names}?box=box-0", samples, plots[0], f"{samples}/spectrum"],
        "releases": ["/api/releases"],
        "maintenance": ["/api/maintenance", "/api/maintenance/choices"],
    }


def _layout() -> dict[str, Any]:
    lines = []
    for first in range(0, BOXES, BOXES_A_LINE):
        inputs = [(f"box-{box}", channel) for box in range(first, first + BOXES_A_LINE) for channel in range(CIRCUITS)]
        circuits = [
            {
                "name": f"{box}.{channel}",
                "box": box,
                "channel": channel,
                "from_m": n * LENGTH_M,
                "to_m": (n + 1) * LENGTH_M,
            }
            for n, (box, channel) in enumerate(inputs)
        ]
        fibre = {"name": "Fibre", "box": f"box-{first}", "from_m": 0, "to_m": len(inputs) * LENGTH_M}
        lines.append({"name": f"line-{first // BOXES_A_LINE}", "circuit": circuits, "fibre": [fibre]})
    return {"line": lines, "vehicle": [{"name": "Measuring car", "box": "box-0", "map": "sample"}]}


def _add_fleet(rig: Rig, now_ns: int) -> None:
    source = wire.SourceStatus(name="rail", signal="track_circuit", state="running", channels=CIRCUITS, rate_hz=32000)
    criteria = [wire.CriterionStatus(name=name, version="1.0.0", source="rail", state="running") for name in "abcd"]
    health = {"cpu_percent": 5.0, "memory_mb": 180.0, "backlog_records": 0.0, "disk_free_mb": 9000.0, "uptime_s": 1e6}
    with rig.supervisor.db.transaction():
        for box in (f"box-{number}" for number in range(BOXES)):
            status = wire.Status(boot=BOOT, interval_s=3600, sources=[source], criteria=criteria, health=health)
            rig.supervisor.fleet.hear(box, status)
            tables = [
                _table(box, "occupancy", channel, [now_ns - 60 * 10**9], state="clear") for channel in range(CIRCUITS)
            ]
            rig.supervisor.events.add(box, BOOT, 0, tables)


def _add_alarms(rig: Rig, now_s: float) -> None:
    """Written through the store, as a year of alarms would have left it."""
    store, random = rig.app.state.alarms.annunciator.store, np.random.default_rng(1)
    with store.db.transaction():
        for number in range(ALARMS):
            box, channel = (ALARMS - 1 - number) % BOXES, number % CIRCUITS
            place = Place(
                f"box-{box}.{channel}", "circuit", f"box-{box}", "rail", channel, f"line-{box // BOXES_A_LINE}", 0.0
            )
            at_s, closed = now_s - 300 * (ALARMS - number), number < ALARMS - OPEN
            life = Life(int(random.integers(1, 5)), latching=True, acknowledged=closed, closed=closed, occurrences=1)
            text = f"{place.name} read clear while the fibre placed {'a' if number else 'the very first'} train in it."
            alarm = Alarm(
                f"{number}", place, life, at_s, at_s, 0, "loss_of_shunt", "Loss of shunt", text, changed_s=at_s
            )
            store.save(alarm, None)
            store.add_evidence(
                alarm, "past", Finding("loss_of_shunt", place, "fibre", at_s, at_s + 8, text), life.priority
            )
            for change in ("raised", "returned"):
                store.add_change(alarm, at_s, change)
        store.move_cursor("series", 2 * ALARMS)
        store.db.execute("DELETE FROM passage_backlog")  # A year's passages would have been made as they came.
    rig.http.post("/api/maintenance", json={"scope": "box", "name": "box-1", "hours": 1, "reason": "Rewiring"})


def _add_sensor_data(rig: Rig, now_ns: int) -> None:
    def every(step_s: int, span_s: int) -> list[int]:
        return list(range(now_ns - span_s * 10**9, now_ns, step_s * 10**9))

    routine = [
        *(_table("box-0", "level", channel, every(1, 3600), rms_mv=1000.0) for channel in range(CIRCUITS)),
        *(
            _table("box-0", "harmonic", channel, every(1, 3600), value=0.1, threshold=1.0)
            for channel in range(CIRCUITS)
        ),
        *(_table("box-0", "margin", receiver, every(10, 3600), margin_db=15.0) for receiver in range(32)),
        _table("box-0", "location", None, every(1, 3600), track="west", offset_m=50.0, confidence=1.0),
        _table("box-0", "speed", None, list(range(now_ns - 600 * 10**9, now_ns, 2 * 10**8)), speed_kmh=30.0),
        _table("box-0", "circuit_health", 0, every(60, 3600), score=100.0),
        _table("box-0", "waterfall", None, every(2, 3600), from_m=0.0, to_m=3e4, step_s=2.0, levels="01" * 128),
    ]
    rig.supervisor.series.write(routine)
    events = [
        _table("box-0", "passage", 0, every(300, 86400), duration_s=20.0, trace_mv=json.dumps([20] * 48), tags="[]"),
        _table("box-0", "position", None, every(1, 600), train=1.0, head_m=-500.0, tail_m=-600.0, speed_kmh=0.0),
        _table("box-0", "train", None, every(300, 86400), speed_kmh=90.0, length_m=100.0),
        _table("box-0", "switch", None, every(60, 3600), switch="W1", set_to="left"),
        _table("box-0", "fibre", None, every(3600, 3600), state="ok"),
        _table("box-0", "barrier", None, every(3600, 3600), state="clear"),
        _table("box-0", "obstacle", None, every(30, 6000), id="1", active=False),
    ]
    rig.supervisor.events.add("box-0", BOOT, 1, events)


def _add_capture_and_releases(rig: Rig, folder: Path, now_ns: int) -> str:
    stream, block = record(SCENARIOS["rust"].site(1), 20)
    stream = replace(stream, start_ns=now_ns - 20 * 10**9)
    write_capture(folder / "one.capture", stream, [block], origin=Origin(box="box-0", source="rail"))
    key = Ed25519PrivateKey.generate()
    for minor in range(20):
        release = sign(Manifest(name="third-harmonic", version=f"2.{minor}.0", signal="track_circuit"), key)
        id = rig.http.post("/api/releases", content=release).json()["id"]
        rig.http.post(f"/api/releases/{id}/promote", json={"stage": "fleet"}).raise_for_status()
    return str(rig.http.post("/api/captures", content=(folder / "one.capture").read_bytes()).json()["id"])


def _table(box: str, kind: str, channel: int | None, times_ns: list[int], **fields: object) -> Table:
    key = SeriesKey(box, kind, "probe", "1.0.0", "rail", channel, False)
    return Table(key, "synced", times_ns, {name: [value] * len(times_ns) for name, value in fields.items()})


if __name__ == "__main__":
    main()
