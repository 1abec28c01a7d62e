"""Running the demo from start to end."""

import json
import logging
import signal
import tempfile
import threading
import time
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import tomlkit

from wayside import InputError, WaysideError
from wayside.output.durable import write_durably
from wayside.protocol.broker import Broker
from wayside.protocol.signing import create_key, load_key, public_key_of
from wayside.settings import validate
from wayside_deploy.demo import site
from wayside_deploy.demo._trial import ScriptedTrial
from wayside_deploy.demo.processes import Child, free_port, wait_for_port
from wayside_deploy.demo.rollout import ScriptedRollout
from wayside_deploy.demo.screen import Screen
from wayside_deploy.demo.story import Line
from wayside_supervisor import config as supervisor_config
from wayside_supervisor.core import ADMIN_TOKEN_FILE
from wayside_supervisor.series import StoreUnavailableError
from wayside_supervisor.series.influx import InfluxStore
from wayside_supervisor.server import Server

_DEFAULT_PORT = 8470
_CONNECTING_S = 20
_SUMMARY_S = 35
_HEAD_START_S = 3
"""The boxes get this long to start before the simulated time that they share begins."""


@dataclass(frozen=True)
class Options:
    duration_s: float | None
    state_dir: Path | None
    port: int | None
    broker_url: str | None
    influx_url: str | None
    replay: dict[str, list[dict[str, Any]]] | None
    """A box's sources by its name, in place of the simulated site."""


class Demo:
    def __init__(self, options: Options) -> None:
        self._options = options
        self._stopping = threading.Event()

    def run(self) -> None:
        for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
            signal.signal(number, lambda *_: self._stopping.set())
        with ExitStack() as stack:
            self._folder = self._state_dir(stack)
            logging.basicConfig(
                filename=self._folder / "supervisor.log", format="%(asctime)s %(levelname)s %(message)s"
            )
            key_file = self._folder / "engineer.key"
            key = load_key(key_file) if key_file.exists() else create_key(key_file)
            broker = self._broker(stack)
            server = stack.enter_context(Server(self._supervisor_config(broker)))
            self._wait_for_services(server, broker)
            screen = stack.enter_context(Screen(server.supervisor, is_simulated=not self._options.replay))
            trial = None if self._options.replay else ScriptedTrial(server, key)
            boxes = self._start_boxes(stack, broker, public_key_of(key))
            started = summarised = time.monotonic() + _HEAD_START_S
            while not self._are_online(server, boxes) and not self._stopping.wait(0.1):
                pass
            self._announce(server, screen, key_file)
            rollout = None if self._options.replay else ScriptedRollout(server.app.state.rollouts, key)
            while sum(box.has_ended() for box in boxes) < len(boxes) and not self._stopping.wait(0.25):
                if rollout and (news := rollout.step(max(0.0, time.monotonic() - started))):
                    screen.tell(Line(news))
                if trial and (news := trial.news()):
                    screen.tell(Line(news))
                screen.update()
                if time.monotonic() > summarised + _SUMMARY_S:
                    summarised = _summarise(server)
            _summarise(server)
            screen.update()
            screen.say("Stopping." if self._stopping.is_set() else "Sampling has ended, and every record is stored.")
            for box in boxes:
                box.ask_to_stop()
            if trial and self._options.state_dir:
                trial.write_report(self._folder / "report.html", _token(server))
                screen.say(f"The trial's report: {self._folder / 'report.html'}")

    def _state_dir(self, stack: ExitStack) -> Path:
        if self._options.state_dir is None:
            return Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="wayside-demo-")))
        folder = self._options.state_dir.absolute()
        try:
            folder.mkdir(parents=True, exist_ok=True)
            (folder / "demo.json").unlink(missing_ok=True)
        except OSError as error:
            raise InputError(f"--state-dir {folder}: {error.strerror}") from None
        return folder

    def _broker(self, stack: ExitStack) -> dict[str, str]:
        if self._options.broker_url:
            validate(Broker, {"url": self._options.broker_url}, "--broker")
            return {"url": self._options.broker_url}
        port = free_port()
        wait_for_port(
            stack.enter_context(Child("the broker", ["broker", str(port)], self._folder / "broker.log")), port
        )
        return {"url": f"mqtt://127.0.0.1:{port}", "protocol": "3.1.1"}

    def _supervisor_config(self, broker: dict[str, str]) -> supervisor_config.Config:
        port = free_port(_DEFAULT_PORT) if self._options.port is None else self._options.port
        values: dict[str, Any] = {"name": "demo-supervisor", "state_dir": "supervisor", "broker": broker}
        values["http"] = {"port": port}
        if self._options.influx_url:
            values["influx"] = {"url": self._options.influx_url}
            validate(supervisor_config.Influx, values["influx"], "--influx")
        if not self._options.replay:
            values["layout"] = self._write("site.toml", site.layout()).name
        return supervisor_config.load(self._write("supervisor.toml", values))

    def _wait_for_services(self, server: Server, broker: dict[str, str]) -> None:
        deadline = time.monotonic() + _CONNECTING_S
        while not self._stopping.wait(0.05):
            try:
                server.supervisor.series.prepare()
                if server.supervisor.link.connected:
                    return
                trouble = f"no answer from the broker at {broker['url']}"
            except StoreUnavailableError as error:
                trouble = str(error)
            if time.monotonic() > deadline:
                raise WaysideError(trouble)

    def _start_boxes(self, stack: ExitStack, broker: dict[str, str], public_key: str) -> list[Child]:
        timing: dict[str, float] = {} if self._options.replay else {"start_at": time.time() + _HEAD_START_S}
        if self._options.duration_s is not None:
            timing["duration_s"] = self._options.duration_s
        boxes = []
        for name, sources in (self._options.replay or site.sources()).items():
            config = {
                "box": name,
                "group": site.CANARY_GROUP if name == site.CIRCUIT_BOX else "",
                "state_dir": name,
                "trusted_keys": [public_key],
                "broker": broker,
                "uplink": {"flush_s": 1, "status_s": 10, "resend_s": 2},
                "captures": {"daily_mb": 2000, "automatic_daily_mb": 2000, "event_spacing_s": 50, "schedule_s": 120},
                "source": [source | timing for source in sources],
            }
            arguments = ["agent", "--config", str(self._write(f"{name}.toml", config))]
            boxes.append(stack.enter_context(Child(name, arguments, self._folder / f"{name}.log")))
        self._started_ns = time.time_ns()
        return boxes

    def _are_online(self, server: Server, boxes: list[Child]) -> bool:
        heard = {box.name for box in server.supervisor.fleet.boxes() if (box.last_seen_ns or 0) > self._started_ns}
        return all(box.has_ended() or box.name in heard for box in boxes)

    def _announce(self, server: Server, screen: Screen, key_file: Path) -> None:
        details = {"url": server.url, "token": _token(server), "key_file": str(key_file)}
        write_durably(self._folder / "demo.json", json.dumps(details, indent=2).encode())
        what = "a recording" if self._options.replay else "a simulated site"
        screen.say(f"Wayside is running on {what}. It is a maintenance aid, never a safety system. Ctrl-C stops it.")
        screen.say(f"Console: {server.url}/login?code={server.supervisor.users.new_login_code('admin')}")
        screen.say(f"Token and signing key: {self._folder / 'demo.json'}")
        if not self._options.replay:
            screen.say("A train comes each minute. Watch T2, where the rail is rusty.\n")

    def _write(self, name: str, values: dict[str, Any]) -> Path:
        (self._folder / name).write_text(tomlkit.dumps(values), encoding="utf-8")
        return self._folder / name


def _token(server: Server) -> str:
    return (server.supervisor.config.state_dir / ADMIN_TOKEN_FILE).read_text().strip()


def _summarise(server: Server) -> float:
    """Fill Grafana's panels over months now, as the demo may not last the ten minutes of a window. Gives the time."""
    if isinstance(store := server.supervisor.series, InfluxStore):
        with suppress(StoreUnavailableError):
            store.summarise_at_once()
    return time.monotonic()
