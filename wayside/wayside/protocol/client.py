"""The HTTP client through which commands reach a supervisor."""

import os
import ssl
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any
from urllib.parse import quote

import typer

from wayside.errors import InputError, WaysideError
from wayside.output.text import printable
from wayside.protocol.urls import private_url

if TYPE_CHECKING:
    import httpx

DEFAULT_URL = "http://127.0.0.1:8470"
CURSOR_HEADER = "X-Next-Cursor"
"""In a reply that was cut at its limit: the `cursor` parameter that gives the rest."""

SupervisorOption = Annotated[
    str,
    typer.Option(
        "--supervisor", envvar="WAYSIDE_SUPERVISOR", metavar="URL", help="The supervisor; token in WAYSIDE_TOKEN."
    ),
]


def segment(text: str) -> str:
    """A user's text as one part of a URL's path."""
    return quote(text, safe="", errors="replace").replace(".", "%2E")


class Client:
    """A refusal becomes an InputError with the supervisor's own words; any other failure, a WaysideError."""

    def __init__(self, url: str = DEFAULT_URL, token: str | None = None, timeout_s: float = 120) -> None:
        import httpx

        self.url = private_url(url, "the supervisor's URL")
        token = (os.environ.get("WAYSIDE_TOKEN", "") if token is None else token).strip()
        if not token:
            raise InputError("set WAYSIDE_TOKEN to your token. The first is in admin.token, in the state folder.")
        if not (token.isascii() and token.isprintable()):
            raise InputError("WAYSIDE_TOKEN holds characters that no token has")
        ca_file = os.environ.get("WAYSIDE_CA_FILE") or None
        try:
            trust = ssl.create_default_context(cafile=ca_file)
        except OSError as error:
            raise InputError(f"WAYSIDE_CA_FILE {ca_file}: {error}") from None
        self._http = httpx.Client(
            base_url=self.url,
            headers={"Authorization": f"Bearer {token}"},
            timeout=timeout_s,
            verify=trust,
            # A proxy would see a token that is sent in the clear.
            trust_env=self.url.startswith("https"),
        )

    def get(self, path: str, **parameters: Any) -> Any:
        given = {name: value for name, value in parameters.items() if value is not None}
        return self._json(self.request("GET", path, params=given or None))

    def pages(self, path: str, **parameters: Any) -> Iterator[Any]:
        """As `get`, and then each further page for as long as the reply gives a cursor."""
        given = {name: value for name, value in parameters.items() if value is not None}
        while True:
            response = self.request("GET", path, params=given)
            yield self._json(response)
            if CURSOR_HEADER not in response.headers:
                return
            given["cursor"] = response.headers[CURSOR_HEADER]

    def post(self, path: str, json: Any = None, **options: Any) -> Any:
        return self._json(self.request("POST", path, json=json, **options))

    def delete(self, path: str) -> Any:
        return self._json(self.request("DELETE", path))

    def request(self, method: str, path: str, **options: Any) -> "httpx.Response":
        with self._reply(method, path, **options) as response:
            response.read()
            return response

    def stream(self, path: str, **parameters: Any) -> Iterator[bytes]:
        """An answer's bytes, as they come."""
        given = {name: value for name, value in parameters.items() if value is not None}
        with self._reply("GET", path, params=given or None) as response:
            yield from response.iter_bytes()

    def download(self, path: str, file: Path, **parameters: Any) -> None:
        """The file appears whole, or not at all."""
        part = file.with_name(f".{file.name}.part")
        try:
            with part.open("wb") as output:
                output.writelines(self.stream(path, **parameters))
            part.replace(file)
        except OSError as error:
            raise InputError(f"{file}: {error.strerror}") from None
        finally:
            part.unlink(missing_ok=True)

    @contextmanager
    def _reply(self, method: str, path: str, **options: Any) -> Iterator["httpx.Response"]:
        import httpx

        try:
            with self._http.stream(method, path, **options) as response:
                if not response.is_success:
                    response.read()
                    raise self._failure(response)
                yield response
        except httpx.TransportError as error:
            hint = " For a private authority, set WAYSIDE_CA_FILE." if "CERTIFICATE_VERIFY" in str(error) else ""
            raise WaysideError(f"no answer from the supervisor at {self.url}: {error}.{hint}") from None

    def _failure(self, response: "httpx.Response") -> WaysideError:
        try:
            detail = "\n".join(map(printable, str(response.json()["detail"]).split("\n")))
        except (ValueError, KeyError, TypeError):
            detail = f"{self.url} answered {response.status_code} {response.reason_phrase}"
        if response.status_code == 401:
            detail += "; check WAYSIDE_TOKEN"
        return InputError(detail) if response.is_client_error else WaysideError(detail)

    def _json(self, response: "httpx.Response") -> Any:
        try:
            return response.json() if response.content else None
        except ValueError:
            raise WaysideError(f"{self.url} did not answer with JSON. Is it a Wayside supervisor?") from None
