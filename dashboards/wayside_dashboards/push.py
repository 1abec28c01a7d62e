"""Putting the folder, data sources, dashboards and alert rules into a running Grafana. It can be repeated."""

import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any
from urllib.parse import urlsplit

from grafana_api.grafana_api import GrafanaException
from grafana_api.grafana_face import GrafanaFace

from wayside import InputError, WaysideError
from wayside.output.text import printable
from wayside.protocol.urls import private_url
from wayside_dashboards.catalogue import Json
from wayside_dashboards.names import FOLDER_TITLE, FOLDER_UID, OLDEST_GRAFANA

_HINTS = {
    401: "Check GRAFANA_TOKEN, or GRAFANA_USER and GRAFANA_PASSWORD.",
    403: "The account needs the Admin role.",
    404: "Is this the address of a Grafana, with its path?",
}
_INFLUX_USER = "grafana"
"""Grafana sends a password only beside a user name. InfluxDB 2 and 3 take any name beside a token."""


class Grafana:
    def __init__(self, url: str, credentials: str | tuple[str, str], ca_file: str | None = None) -> None:
        self._url = private_url(url, "Grafana's URL")
        parts = urlsplit(self._url)
        prefix = f"{parts.path.strip('/')}/".lstrip("/")
        self._face = GrafanaFace(
            credentials, parts.netloc, url_path_prefix=prefix, protocol=parts.scheme, verify=ca_file or True, timeout=60
        )
        # A proxy would see a token that is sent in the clear.
        self._face.api.s.trust_env = parts.scheme == "https"

    def check_version(self) -> None:
        """A Grafana that hides its version, or a proxy that hides the route, is taken to be new enough."""
        try:
            found = re.match(r"(\d+)\.(\d+)\.(\d+)", self._face.api.GET("/health")["version"])
        except (GrafanaException, KeyError, ValueError, TypeError, OSError):
            return
        if found and tuple(map(int, found.groups())) < OLDEST_GRAFANA:
            oldest = ".".join(map(str, OLDEST_GRAFANA))
            raise InputError(f"{self._url} is Grafana {found[0]}, and Wayside needs {oldest} or newer: upgrade it")

    def put_folder(self) -> None:
        with self._explained("the folder"):
            if _or_none(self._face.folder.get_folder, FOLDER_UID) is None:
                self._face.folder.create_folder(FOLDER_TITLE, FOLDER_UID)

    def has_data_source(self, uid: str) -> bool:
        with self._explained(f"the data source {uid}"):
            return _or_none(self._face.api.GET, f"/datasources/uid/{uid}") is not None

    def put_data_source(self, source: Json) -> str:
        """Gives the user name with which Grafana will read. Without one, it keeps the one that it has."""
        path = f"/datasources/uid/{source['uid']}"
        with self._explained(f"the data source {source['uid']}"):
            old = _or_none(self._face.api.GET, path)
            kept = dict(old or {})
            has_password = any(
                secrets.get("password")
                for secrets in (source.get("secureJsonData", {}), kept.get("secureJsonFields", {}))
            )
            user: str = source.get("user") or kept.get("user") or (_INFLUX_USER if has_password else "")
            if old is None:
                self._face.datasource.create_datasource(source | {"user": user})
            else:
                self._face.api.PUT(path, json=source | {"user": user})
        return user

    def put_dashboard(self, board: Json) -> str:
        """Gives its address."""
        with self._explained(f"the dashboard {board['title']}"):
            self._face.dashboard.update_dashboard({"dashboard": board, "folderUid": FOLDER_UID, "overwrite": True})
        return f"{self._url}/d/{board['uid']}"

    def put_rules(self, group: Json) -> None:
        with self._explained("the alert rules"):
            self._face.api.PUT(f"/v1/provisioning/folder/{FOLDER_UID}/rule-groups/{group['title']}", json=group)

    @contextmanager
    def _explained(self, what: str) -> Iterator[None]:
        try:
            yield
        except GrafanaException as error:
            reply, status = error.response, error.status_code
            cause = printable(str(reply.get("message", reply) if isinstance(reply, dict) else reply))[:300].rstrip(".")
            message = f"Grafana refused {what} with status {status}: {cause}. {_HINTS.get(status, '')}".strip()
            raise (InputError if status < 500 else WaysideError)(message) from None
        except (ValueError, TypeError):
            # grafana-api assumes that every reply is Grafana's JSON.
            raise WaysideError(f"{self._url} did not answer as Grafana does. {_HINTS[404]}") from None
        except OSError as error:
            hint = " For a private authority, set WAYSIDE_CA_FILE." if "CERTIFICATE_VERIFY" in str(error) else ""
            raise WaysideError(f"no answer from Grafana at {self._url}: {error}.{hint}") from None


def _or_none(get: Callable[[str], Any], name: str) -> Any:
    try:
        return get(name)
    except GrafanaException as error:
        if error.status_code != 404:
            raise
        return None
