"""A supervisor with no threads and no broker, whose clock and passes a test drives."""

import asyncio
from itertools import count
from unittest import mock

import httpx
import tomli_w

from wayside.protocol import wire
from wayside.settings import validate
from wayside_supervisor.app import build_app
from wayside_supervisor.config import Config
from wayside_supervisor.core import Supervisor
from wayside_supervisor.storage.records import SeriesKey, Table

EPOCH_S = 1_800_000_000
"""Tests give times in seconds after this."""
BOOT = "a" * 16
FEATURES = ["wayside_supervisor.judging.feature", "wayside_supervisor.console.feature"]

CRITERIA = {
    "occupancy": "track-circuit",
    "level": "track-circuit",
    "poor_shunt": "track-circuit",
    "loss_of_shunt": "third-harmonic",
    "position": "das-trains",
    "sighting": "das-trains",
    "fibre": "das-trains",
    "waterfall": "das-trains",
    "obstacle": "ir-barrier",
    "barrier": "ir-barrier",
}


class InProcess(httpx.BaseTransport):
    def __init__(self, app):
        self._transport = httpx.ASGITransport(app)

    def handle_request(self, request):
        async def call():
            reply = await self._transport.handle_async_request(request)
            return httpx.Response(reply.status_code, headers=reply.headers, content=await reply.aread())

        return asyncio.run(call())


class Desk:
    def __init__(self, folder, layout=None, **config):
        folder.mkdir(parents=True, exist_ok=True)
        self.now_s = 0.0
        self._sequences = count()
        values = {"state_dir": folder / "state", **config}
        values["alarms"] = {"silence_s": 1e9, **config.get("alarms", {})}
        if layout:
            values["layout"] = folder / "site.toml"
            values["layout"].write_text(tomli_w.dumps(layout))
        self.config = validate(Config, values, "the desk")
        self._start()

    def _start(self):
        self.supervisor = Supervisor(self.config, lambda: ns(self.now_s))
        self.supervisor.db._writer.execute("PRAGMA synchronous = OFF")
        with mock.patch("wayside_supervisor.app.FEATURES", FEATURES):
            self.app = build_app(self.supervisor)
        self.service = self.app.state.alarms
        self.http = self.http_as("admin")

    def http_as(self, role):
        users = self.supervisor.users
        if role not in [user.name for user in users.accounts()]:
            users.add(role, role)
        headers = {"Authorization": f"Bearer {users.new_token(role)}"}
        return httpx.Client(
            transport=InProcess(self.app), base_url="http://127.0.0.1", headers=headers, trust_env=False
        )

    def restart(self):
        self.close()
        self._start()

    def close(self):
        self.supervisor.stop()

    def say(self, box, kind, at_s=None, *, boot=BOOT, **rest):
        """An event arrives now. `rest` holds its tags and its fields."""
        self.supervisor.events.add(box, boot, next(self._sequences), [self._table(box, kind, at_s, **rest)])

    def routine(self, box, kind, at_s=None, **rest):
        self.supervisor.series.write([self._table(box, kind, at_s, **rest)])

    def status(self, box, **fields):
        self.supervisor.fleet.hear(box, wire.Status(**{"boot": BOOT, **fields}))

    def run(self, until_s, step_s=1.0):
        """Let time pass, with a pass of the alarm loop at each step."""
        while True:
            self.now_s = min(self.now_s + step_s, until_s)
            self.service.feed.ask()
            while self.service.run_once():
                pass
            if self.now_s >= until_s:
                return

    def wait(self, seconds, step_s=1.0):
        self.run(self.now_s + seconds, step_s)

    def alarms(self, view="all", **wanted):
        reply = self.http.get("/api/alarms", params={"view": view, "limit": 1000, **wanted})
        assert reply.status_code == 200, reply.text
        return reply.json()

    def only_alarm(self):
        (alarm,) = self.alarms()
        return self.alarm(alarm["id"])

    def alarm(self, id):
        return self.http.get(f"/api/alarms/{id}").json()

    def act(self, id, action, **body):
        reply = self.http.post(f"/api/alarms/{id}/{action}", json=body)
        assert reply.status_code == 200, reply.text
        return reply.json()

    def _table(
        self, box, kind, at_s, channel=None, criterion=None, source="in", shadow=False, clock="synced", **fields
    ):
        key = SeriesKey(box, kind, criterion or CRITERIA.get(kind, "probe"), "1.0.0", source, channel, shadow)
        columns = {name: [float(value) if type(value) is int else value] for name, value in fields.items()}
        return Table(key, clock, [ns(self.now_s if at_s is None else at_s)], columns)


def ns(at_s):
    return EPOCH_S * 10**9 + round(at_s * 1e9)


def changes(alarm):
    return [entry["change"] for entry in reversed(alarm["history"])]
