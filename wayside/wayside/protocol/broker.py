"""How to reach the MQTT broker. The agent and the supervisor share these settings."""

import base64
import http.client
import ipaddress
import socket
import ssl
from pathlib import Path
from typing import Literal, Self
from urllib.parse import unquote, urlsplit

import paho.mqtt.client as mqtt
from paho.mqtt.enums import CallbackAPIVersion
from pydantic import Field, SecretStr, model_validator

from wayside.errors import InputError
from wayside.settings import Strict

_PORTS = {"mqtt": 1883, "mqtts": 8883, "ws": 80, "wss": 443}


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


class Broker(Strict):
    url: str = "mqtt://127.0.0.1:1883"
    """mqtt://HOST:PORT, or mqtts://HOST:PORT for TLS, or wss://HOST:PORT/PATH for WebSockets with TLS."""
    proxy: str | None = Field(None, repr=False)
    """An HTTP proxy to go through: http://HOST:PORT, or http://USER:PASSWORD@HOST:PORT. Enrolment and renewal use it
    too."""
    protocol: Literal["5", "3.1.1"] = "5"
    """The version of MQTT."""
    ca_file: Path | None = None
    """The authority that signed the broker's certificate. Without it, the system's authorities are trusted."""
    cert_file: Path | None = None
    """This client's certificate."""
    key_file: Path | None = None
    """This client's private key."""
    username: str | None = None
    """For a broker that takes passwords."""
    password: SecretStr | None = None
    """For a broker that takes passwords."""
    keepalive_s: int = Field(60, ge=2, le=3600)
    """A silent link counts as lost after one and a half times this."""
    allow_plaintext: bool = False
    """Allow mqtt:// or ws:// to a host other than loopback."""

    @model_validator(mode="after")
    def _is_usable(self) -> Self:
        parts = urlsplit(self.url)
        if parts.scheme not in _PORTS or not parts.hostname or parts.port == 0:
            raise ValueError("url must look like mqtt://HOST:PORT or mqtts://HOST:PORT, or wss://HOST:PORT/PATH")
        if self.proxy is not None:
            _check_proxy(self.proxy)
        if parts.username is not None:
            raise ValueError("url must not hold credentials: use username and password")
        if not self.tls and not is_loopback(self.host) and not self.allow_plaintext:
            raise ValueError(f"{self.host} is not loopback, so it needs mqtts://, or allow_plaintext = true")
        if self.key_file and not self.cert_file:
            raise ValueError("key_file needs cert_file")
        return self

    @property
    def tls(self) -> bool:
        return urlsplit(self.url).scheme in ("mqtts", "wss")

    @property
    def host(self) -> str:
        return urlsplit(self.url).hostname or ""

    @property
    def port(self) -> int:
        return urlsplit(self.url).port or _PORTS[urlsplit(self.url).scheme]

    def relative_to(self, folder: Path) -> Self:
        """The same settings, with relative paths counted from `folder`."""
        paths = {name: getattr(self, name) for name in ("ca_file", "cert_file", "key_file")}
        return self.model_copy(update={name: folder / path for name, path in paths.items() if path})

    def client(self, client_id: str, kind: type[mqtt.Client] = mqtt.Client) -> mqtt.Client:
        """A client that is not yet connected. Its session is clean: delivery never rests on the broker's store."""
        protocol = mqtt.MQTTv5 if self.protocol == "5" else mqtt.MQTTv311
        parts = urlsplit(self.url)
        transport: Literal["tcp", "websockets"] = "websockets" if parts.scheme in ("ws", "wss") else "tcp"
        client = kind(CallbackAPIVersion.VERSION2, client_id=client_id, protocol=protocol, transport=transport)
        client.ws_set_options((parts.path or "/mqtt") + (f"?{parts.query}" if parts.query else ""))
        if self.proxy:
            # paho's own way needs PySocks, which misreads a proxy's answer that comes in more than one packet.
            client._create_socket_connection = lambda: self._connect(client.connect_timeout)  # type: ignore[method-assign]
        if self.username is not None:
            client.username_pw_set(self.username, self.password.get_secret_value() if self.password else None)
        if self.tls:
            client.tls_set_context(self._tls_context())
        return client

    def _connect(self, timeout_s: float) -> socket.socket:
        """A TCP connection to the broker, through the proxy if there is one."""
        if self.proxy is None:
            return socket.create_connection((self.host, self.port), timeout_s)
        proxy, headers = urlsplit(self.proxy), {"Host": urlsplit(self.url).netloc}
        if proxy.username is not None:
            login = f"{unquote(proxy.username)}:{unquote(proxy.password or '')}"
            headers["Proxy-Authorization"] = f"Basic {base64.b64encode(login.encode()).decode()}"
        tunnel = http.client.HTTPConnection(proxy.hostname or "", proxy.port, timeout_s)
        tunnel.set_tunnel(self.host, self.port, headers)
        try:
            tunnel.connect()
        except (OSError, http.client.HTTPException) as error:
            tunnel.close()
            raise ConnectionError(f"the proxy {proxy.hostname}:{tunnel.port}: {error}") from None
        connection: socket.socket = tunnel.sock
        return connection

    def _tls_context(self) -> ssl.SSLContext:
        try:
            context = ssl.create_default_context(cafile=self.ca_file)
        except OSError as error:
            raise InputError(f"ca_file {self.ca_file}: {error}") from None
        if self.cert_file:
            try:
                context.load_cert_chain(self.cert_file, self.key_file)
            except OSError as error:
                raise InputError(f"cert_file {self.cert_file} with key_file {self.key_file}: {error}") from None
        return context


def _check_proxy(url: str) -> str:
    try:
        parts = urlsplit(url)
        is_usable = parts.scheme == "http" and parts.hostname and parts.port != 0 and parts.path in ("", "/")
    except ValueError:
        is_usable = False
    if not is_usable:
        raise InputError("proxy must look like http://HOST:PORT. In a password, write / as %2F, # as %23 and ? as %3F.")
    return url
