"""How to reach the MQTT broker. The agent and the supervisor share these settings."""

import ipaddress
import ssl
from pathlib import Path
from typing import Literal, Self
from urllib.parse import urlsplit

import paho.mqtt.client as mqtt
from paho.mqtt.enums import CallbackAPIVersion
from pydantic import Field, SecretStr, model_validator

from wayside.errors import InputError
from wayside.settings import Strict


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


class Broker(Strict):
    url: str = "mqtt://127.0.0.1:1883"
    """mqtt://HOST:PORT, or mqtts://HOST:PORT for TLS."""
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
    """Allow mqtt:// to a host other than loopback."""

    @model_validator(mode="after")
    def _is_usable(self) -> Self:
        parts = urlsplit(self.url)
        if parts.scheme not in ("mqtt", "mqtts") or not parts.hostname or parts.port == 0:
            raise ValueError("url must look like mqtt://HOST:PORT or mqtts://HOST:PORT")
        if parts.username is not None:
            raise ValueError("url must not hold credentials: use username and password")
        if not self.tls and not is_loopback(self.host) and not self.allow_plaintext:
            raise ValueError(f"{self.host} is not loopback, so it needs mqtts://, or allow_plaintext = true")
        if self.key_file and not self.cert_file:
            raise ValueError("key_file needs cert_file")
        return self

    @property
    def tls(self) -> bool:
        return urlsplit(self.url).scheme == "mqtts"

    @property
    def host(self) -> str:
        return urlsplit(self.url).hostname or ""

    @property
    def port(self) -> int:
        return urlsplit(self.url).port or (8883 if self.tls else 1883)

    def relative_to(self, folder: Path) -> Self:
        """The same settings, with relative paths counted from `folder`."""
        paths = {name: getattr(self, name) for name in ("ca_file", "cert_file", "key_file")}
        return self.model_copy(update={name: folder / path for name, path in paths.items() if path})

    def client(self, client_id: str, kind: type[mqtt.Client] = mqtt.Client) -> mqtt.Client:
        """A client that is not yet connected. Its session is clean: delivery never rests on the broker's store."""
        protocol = mqtt.MQTTv5 if self.protocol == "5" else mqtt.MQTTv311
        client = kind(CallbackAPIVersion.VERSION2, client_id=client_id, protocol=protocol)
        if self.username is not None:
            client.username_pw_set(self.username, self.password.get_secret_value() if self.password else None)
        if self.tls:
            client.tls_set_context(self._tls_context())
        return client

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
