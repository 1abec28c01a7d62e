"""The demo's trial: a candidate that is too strict, so that there is a disagreement to review, and the report."""

from contextlib import suppress
from pathlib import Path

from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey

from wayside import InputError
from wayside.protocol.client import Client
from wayside.protocol.release import Manifest, sign
from wayside_supervisor.server import Server

_WHO = "demo"
_TOO_STRICT = Manifest(
    name="third-harmonic", version="0.9.0", signal="track_circuit", compare_with="shunt-loss", settings={"sigmas": 1e9}
)
"""Its version is below the built-in one, so that it stands in the way of no release of the user's."""


class ScriptedTrial:
    def __init__(self, server: Server, key: Ed25519PrivateKey) -> None:
        self._server, self._has_told = server, False
        self._began_ms = server.supervisor.now_ns() // 10**6
        rollouts = server.app.state.rollouts
        release = rollouts.store.get(rollouts.upload(sign(_TOO_STRICT, key), _WHO))
        if not rollouts.store.pushes_of(release.id):
            with suppress(InputError):
                rollouts.push(release, "shadow", _WHO, None, None, None)

    def news(self) -> str | None:
        """Tell of the first disagreement, once."""
        if self._has_told or not (passage := self._server.app.state.passages.store.newest_disputed(self._began_ms)):
            return None
        self._has_told = True
        url = self._server.url
        return f"Trial: the criteria disagree on passage {passage}. Review it at {url}/#/review; see also {url}/#/trial"

    def write_report(self, path: Path, token: str) -> None:
        while self._server.app.state.passages.run_once():
            pass
        Client(self._server.url, token).download("/api/report", path, since_ms=self._began_ms)
