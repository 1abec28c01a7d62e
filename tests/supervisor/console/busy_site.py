"""A site with something on every page, on real Mosquitto and InfluxDB. Its boxes only speak the wire format."""

import json
import time
from contextlib import contextmanager
from dataclasses import replace

import tomli_w

from tests.servers import InfluxDB, Mosquitto, wait_until
from tests.supervisor.alarms.recipients import Webhook, serving
from tests.supervisor.combining.site import layout
from tests.supervisor.rig import Rig, series
from wayside.captures.file import write_capture
from wayside.captures.header import Origin
from wayside.protocol import topics, wire
from wayside_drivers.track_circuit.scenarios import SCENARIOS
from wayside_drivers.track_circuit.simulator import record

PASSWORD = "correct horse battery"
LOSSES, LOSS_EVERY_S = 230, 120
GEOMETRY = {"receivers": 32, "pitch_m": 0.25, "span_m": 14, "side_offset": 2, "blind": "[]"}
ZONES = {
    "zone_names": json.dumps(["emitter-side", "track", "receiver-side"]),
    "zone_from_m": "[0, 4, 10]",
    "zone_to_m": "[4, 10, 14]",
    "zone_vital": "[false, true, false]",
}


class Site(Rig):
    def at_ns(self, ago_s):
        return self.began_ns - round(ago_s * 1e9)

    def alarm(self, headline):
        def found():
            listed = self.http.get("/api/alarms", params={"view": "all", "limit": 1000}).json()
            return next((each for each in listed if f"{each['title']} at {each['place']}" == headline), None)

        return wait_until(found, headline)

    def labels(self):
        labels = self.http.get(f"/api/captures/{self.capture}").json()["labels"]
        return [each for each in labels if not each["automatic"]]


@contextmanager
def busy_site(folder):
    vehicle = {"name": "Measuring car", "box": "car", "map": "sample"}
    (folder / "site.toml").write_text(tomli_w.dumps(layout() | {"vehicle": [vehicle]}))
    with Mosquitto(folder / "mq") as broker, InfluxDB(folder / "db") as influx, serving(Webhook) as webhook:
        notify = [{"name": "Control", "url": f"json://127.0.0.1:{webhook.port}/hook", "priority": "low"}]
        alarms = {"silence_s": 3600, "flood_count": 1000, "off_delay_s": 0, "chatter_count": 1000, "notify": notify}
        with Site(folder, broker, influx, layout=folder / "site.toml", alarms=alarms) as site:
            site.began_ns, site.webhook, site.broker, site.folder = time.time_ns(), webhook, broker, folder
            for name in ("ann", "bob"):
                site.supervisor.users.add(name, "operator", PASSWORD)
            _circuits(site)
            _capture(site, folder)
            _barrier(site)
            _vehicle(site)
            wait_until(lambda: site.alarm("Loss of shunt at T2")["occurrences"] == LOSSES, "the losses", timeout_s=300)
            yield site


def _box(site, name, source, signal, channels):
    box = site.box(name)
    running = wire.SourceStatus(name=source, signal=signal, state="running", channels=channels, rate_hz=8000)
    box.status(interval_s=3600, sources=[running])
    return box


def _circuits(site):
    """T2 has lost many trains, the last a minute ago. T0 has a day-old level."""
    site.west, site.east = (
        _box(site, "west", "rail", "track_circuit", 3),
        _box(site, "east", "rail", "track_circuit", 2),
    )
    starts_s = [60 + LOSS_EVERY_S * number for number in reversed(range(LOSSES))]
    times_ns = [site.at_ns(start_s - after_s) for start_s in starts_s for after_s in (0, 4)]
    site.west.send(topics.EVENTS, [series("loss_of_shunt", times_ns, channel=2, active=[True, False] * LOSSES)])
    for channel, ago_s in ((0, 86_400), (2, 120)):
        seconds_ns = [site.at_ns(ago_s - second) for second in range(-100, 100)]
        site.west.send(topics.SERIES, [series("level", seconds_ns, channel=channel, rms_mv=[900.0, 910.0] * 100)])


def _capture(site, folder):
    """Of the loss before the last."""
    stream, block = record(SCENARIOS["rust"].site(3).model_copy(update={"rate_hz": 16000}), 10)
    three = replace(stream, channels=3, full_scale=None, sides=(), start_ns=site.at_ns(63 + LOSS_EVERY_S))
    wide = replace(block, samples=block.samples[:, [0, 0, 0]], side={})
    origin = Origin(box="west", source="rail", trigger="event", reason="loss_of_shunt on channel 2")
    write_capture(folder / "one.capture", three, [wide], origin=origin)
    site.capture = site.http.post("/api/captures", content=(folder / "one.capture").read_bytes()).json()["id"]


def _barrier(site):
    """A person crosses the track, and then a box lies on it."""
    gate = _box(site, "gate", "beams", "barrier", 160)
    tags = {"channel": None, "source": "beams", "criterion": "ir-barrier"}
    gate.event("barrier", time_ns=site.at_ns(50), state="obstacle", **GEOMETRY, **ZONES, **tags)
    steps = [("emitter-side", 0, True), ("track", 5, True), ("receiver-side", 10, True), ("receiver-side", 10, False)]
    for index, (zone, across_m, active) in enumerate(steps):
        region = {"along_min_m": 2, "along_max_m": 2.5, "across_min_m": across_m, "across_max_m": across_m + 4}
        said = {"id": "1", "active": active, "object": "person", "zones": json.dumps([zone]), "vital": zone == "track"}
        gate.event("obstacle", time_ns=site.at_ns(50 - 3 * index), **region, **said, **tags)
    region = {"along_min_m": 3.75, "along_max_m": 4.5, "across_min_m": 4, "across_max_m": 10}
    said = {"id": "1", "active": True, "object": "fixed", "zones": '["track"]', "vital": True}
    gate.event("obstacle", time_ns=site.at_ns(20), cut_from=15, cut="4631", **region, **said, **tags)


def _vehicle(site):
    car = _box(site, "car", "bogie", "eddy_current", 3)
    times_ns, tags = [site.at_ns(40 - second) for second in range(20)], {"channel": None, "source": "bogie"}
    place = {"track": ["west"] * 20, "offset_m": [7.0 * second for second in range(20)], "confidence": [0.99] * 20}
    tables = [series("location", times_ns, chainage_m=place["offset_m"], **place, **tags)]
    car.send(topics.SERIES, [*tables, series("speed", times_ns, speed_kmh=[25.0] * 20, **tags)])
    car.event("fix", time_ns=times_ns[0], state="known", **tags)
    car.event("switch", time_ns=times_ns[-1], switch="W1", approach="facing", set_to="left", **tags)
