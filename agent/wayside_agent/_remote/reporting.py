"""A box's answer when it is asked to show itself: settings, log, `doctor` and software, with no secret."""

import contextlib
import json
import logging
import subprocess
import sys
import threading
import time
from collections import deque
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from wayside import __version__
from wayside.output.durable import write_durably
from wayside.protocol import wire
from wayside.protocol._remote import REPORT, Report
from wayside_agent._remote import launcher, secrecy
from wayside_agent._remote.listing import Running, settings_of
from wayside_agent._remote.overlay import InForce

if TYPE_CHECKING:
    from wayside_agent.agent import Agent

log = logging.getLogger(__name__)

_LINES, _LINE_CHARACTERS = 300, 500
_SAVE_S = 60.0
_RESEND_S = 60.0
_PATIENCE_S = 300
_LONGEST_VALUE = 2000
"""Characters. A longer value, such as a map, is cut, so that the report fits into one message."""


class RecentLog(logging.Handler):
    """The unit cannot read the journal, so the agent keeps its own last lines."""

    def __init__(self) -> None:
        super().__init__(logging.INFO)
        self.lines = deque[str](maxlen=_LINES)
        self.count = 0
        formatter = logging.Formatter("%(asctime)sZ %(levelname)s %(message)s", "%Y-%m-%dT%H:%M:%S")
        formatter.converter = time.gmtime
        self.setFormatter(formatter)

    def emit(self, record: logging.LogRecord) -> None:
        self.lines.extend(self.format(record).splitlines())
        self.count += 1


RECENT = RecentLog()


class Reporter:
    def __init__(self, agent: "Agent", path: Path, in_force: InForce, build: str) -> None:
        self._agent, self._path, self._in_force, self._build = agent, path, in_force, build
        self._secrets = set(secrecy.secrets_in(in_force.values))
        self._asked = self._saved_count = 0
        self._made: tuple[int, bytes] = (0, b"")
        self._making: threading.Thread | None = None
        self._send_at = self._save_at = 0.0
        self._log_file = agent.config.state_dir / "recent.log"
        with contextlib.suppress(OSError):
            lines = [*self._log_file.read_text(errors="replace").splitlines(), *RECENT.lines]
            RECENT.lines.clear()
            RECENT.lines.extend(lines)

    def scrub(self, text: str) -> str:
        return secrecy.scrub(text, self._secrets)

    def ask(self, number: int) -> None:
        """0 means that none is wanted any more."""
        if number != self._asked:
            self._asked, self._send_at = number, 0.0

    def tick(self) -> None:
        now, (number, payload) = time.monotonic(), self._made
        if now >= self._save_at:
            self._save_at = now + _SAVE_S
            self.close()
        if not self._asked or now < self._send_at or (self._making and self._making.is_alive()):
            return
        if number == self._asked:
            self._send_at = now + _RESEND_S
            self._agent.uplink.link.publish(REPORT, payload)
            return
        running = [
            (name, slot.shadow, slot.active.version if slot.active else slot.wanted)
            for name, station in self._agent.stations.items()
            for slot in station.slots.values()
        ] + [
            (name, False, version)
            for name, station in self._agent.stations.items()
            if not station.slots
            for version in station.configured.values()
        ]
        self._making = threading.Thread(target=self._make, args=(self._asked, running), name="report", daemon=True)
        self._making.start()

    def close(self) -> None:
        if RECENT.count != self._saved_count:
            self._saved_count, text = RECENT.count, "\n".join(self._log())
            self._agent.in_background(partial(write_durably, self._log_file, text.encode(errors="replace")))

    def _log(self) -> list[str]:
        return [self.scrub(line)[:_LINE_CHARACTERS] for line in list(RECENT.lines)]

    def _make(self, number: int, running: Running) -> None:
        try:
            self._made = (number, wire.encode(self._report(number, running)))
        except Exception:
            log.exception("the report cannot be made")
            self._send_at = time.monotonic() + 10 * _RESEND_S

    def _report(self, number: int, running: Running) -> Report:
        import tomlkit

        config = self._agent.config
        # Released code is never imported outside its sandbox, so its defaults stay unknown.
        own = {("criterion", one.use) for _, _, one in running if not (one.release and one.use.startswith(one.folder))}
        wanted = json.dumps([*own, *(("driver", source.driver) for source in config.source)])
        plugins = json.loads(_output([sys.executable, "-P", "-m", f"{__package__}.defaults"], wanted, True))
        names = {name for plugin in plugins.values() for name in plugin["secret"]}
        settings = list(settings_of(config, self._in_force, self._path, running, plugins))
        self._secrets = self._secrets | {
            secret
            for one in settings
            if one.origin != "default"
            for secret in secrecy.secrets_in(one.value, one.key.rpartition(".")[2], names)
        }
        for one in settings:
            one.value = _shortened(secrecy.hide(one.value, one.key.rpartition(".")[2], names))
        doctor = _output(launcher.command(sys.executable, self._path, "doctor"), "", False)
        return Report(
            number=number,
            software=__version__,
            build=self._build,
            settings=settings,
            sources=tomlkit.dumps({"source": secrecy.hide(self._in_force.values["source"], "", names)}),
            log=[line.encode(errors="replace").decode() for line in self._log()],
            doctor=[self.scrub(line)[:_LINE_CHARACTERS] for line in doctor.splitlines()[:_LINES]],
        )


def _shortened(value: Any) -> Any:
    text = json.dumps(value, default=str)
    return json.loads(text) if len(text) <= _LONGEST_VALUE else f"{text[:_LONGEST_VALUE]}…"


def _output(command: list[str], given: str, must_succeed: bool) -> str:
    done = subprocess.run(
        ["nice", "-n", "10", *command],
        input=given.encode(),
        capture_output=True,
        timeout=_PATIENCE_S,
        check=must_succeed,
    )
    return (done.stdout or done.stderr).decode(errors="replace")
