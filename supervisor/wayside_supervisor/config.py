"""The supervisor's config file. A feature with settings of its own adds one section to `Config`."""

from pathlib import Path
from typing import Any, Literal, Self
from urllib.parse import urlsplit

from pydantic import BaseModel, Field, SecretStr, model_validator

from wayside.protocol.broker import Broker, is_loopback
from wayside.protocol.topics import BOX_PATTERN
from wayside.settings import Strict, read_toml, validate
from wayside_supervisor.alarms.settings import AlarmSettings
from wayside_supervisor.captures.settings import BacktestSettings, CaptureSettings
from wayside_supervisor.identity.settings import IdentitySettings
from wayside_supervisor.rollouts.policy import RolloutPolicy


class Http(Strict):
    host: str = Field("127.0.0.1", min_length=1)
    """The address to listen on."""
    port: int = Field(8470, ge=0, le=65535)
    """The port to listen on; 0 takes any free one."""
    cert_file: Path | None = None
    """The server's certificate chain, for HTTPS."""
    key_file: Path | None = None
    """The server's private key, unless `cert_file` holds it."""
    allow_plaintext: bool = False
    """Allow plain HTTP on an address other than loopback, as behind a proxy that ends TLS."""
    public_url: str | None = Field(None, pattern=r"^https?://[^\s@]+$")
    """The address that users type, where it differs from the one listened on."""
    trusted_proxies: list[str] = Field(default_factory=list)
    """Addresses or networks whose X-Forwarded-For header is believed when logins are counted."""

    @model_validator(mode="after")
    def _is_private(self) -> Self:
        if self.key_file and not self.cert_file:
            raise ValueError("key_file needs cert_file")
        if not self.cert_file and not is_loopback(self.host) and not self.allow_plaintext:
            raise ValueError(f"{self.host} is not loopback, so it needs cert_file, or allow_plaintext = true")
        return self


class Influx(Strict):
    url: str = "http://127.0.0.1:8086"
    """http://HOST:PORT, or https://HOST:PORT for TLS."""
    version: Literal[1, 2, 3] = 1
    """InfluxDB's major version."""
    database: str = Field("wayside", pattern=r"^[A-Za-z0-9][A-Za-z0-9_-]{0,49}$")
    """The database, or on 2.x the bucket. It is created if it is missing."""
    username: str | None = None
    """For 1.x with authentication."""
    password: SecretStr | None = None
    """For 1.x with authentication."""
    token: SecretStr | None = None
    """For 2.x and 3."""
    org: str | None = None
    """For 2.x: the organisation that owns the buckets."""
    ca_file: Path | None = None
    """The authority that signed InfluxDB's certificate. Without it, the system's authorities are trusted."""
    allow_plaintext: bool = False
    """Allow http:// to a host other than loopback."""
    timeout_s: float = Field(30, gt=0, le=600)
    """How long to wait for an answer."""
    writers: int = Field(4, ge=1, le=32)
    """How many writes of routine records may be under way at once."""

    @model_validator(mode="after")
    def _is_usable(self) -> Self:
        parts = urlsplit(self.url)
        if parts.scheme not in ("http", "https") or not parts.hostname or parts.port == 0 or parts.query:
            raise ValueError("url must look like http://HOST:PORT or https://HOST:PORT")
        if parts.username is not None:
            raise ValueError("url must not hold credentials: use username and password, or token")
        if parts.scheme == "http" and not is_loopback(parts.hostname) and not self.allow_plaintext:
            raise ValueError(f"{parts.hostname} is not loopback, so it needs https://, or allow_plaintext = true")
        if self.version == 1 and self.token:
            raise ValueError("token is for version 2 or 3; version 1 takes username and password")
        if self.version > 1 and (self.username or self.password):
            raise ValueError(f"version {self.version} takes token, not username and password")
        if self.version == 2 and not (self.token and self.org):
            raise ValueError("version 2 needs token and org")
        if self.password and not self.username:
            raise ValueError("password needs username")
        if self.token and not all("!" <= character <= "~" for character in self.token.get_secret_value()):
            raise ValueError("token holds a space, a line end or a character that is not ASCII")
        return self


class Retention(Strict):
    raw_days: int = Field(90, ge=0, le=36500)
    """How long every record is kept in the series store; 0 is for ever."""
    history_days: int = Field(1825, ge=0, le=36500)
    """How long InfluxDB keeps ten-minute summaries and its copy of events; 0 is for ever."""
    event_days: int = Field(400, ge=0, le=36500)
    """How long the supervisor's own database keeps events; 0 is for ever."""


class Heartbeat(Strict):
    url: SecretStr
    """It is fetched with GET while all is well. Use a service that warns you when the calls stop."""
    every_s: float = Field(60, ge=0.1, le=86400)
    """The time between calls."""

    @model_validator(mode="after")
    def _is_a_url(self) -> Self:
        parts = urlsplit(self.url.get_secret_value())
        if parts.scheme not in ("http", "https") or not parts.hostname:
            raise ValueError("url must look like https://HOST/PATH")
        return self


class Limits(Strict):
    records_per_s: int = Field(200_000, ge=1)
    """Routine records that one box may send a second. The rest wait, and so does their acknowledgement."""
    events_per_s: int = Field(2000, ge=1)
    """Events that one box may send a second, likewise."""
    messages_per_s: int = Field(2000, ge=1)
    """Messages that one box may send a second on each topic."""
    series_per_box: int = Field(4096, ge=1)
    """Distinct series (kind, source, channel) that one version of a criterion may write in a day on one box."""
    fields_per_box: int = Field(1000, ge=1)
    """Pairs of kind and field that one version of a criterion may be the first to use from one box."""
    reserve_mb: float = Field(16, ge=0, le=900)
    """Room that `supervisor.db` holds for alarms and logins on a full disk. Its log holds as much again."""
    queue_mb: int = Field(64, ge=1)
    """Memory for each queue of waiting messages."""
    body_kb: int = Field(1024, ge=1)
    """The largest HTTP request body, uploads aside."""
    failed_logins: int = Field(10, ge=1)
    """Failed logins allowed in ten minutes from one address; one name is allowed five times as many."""


class Config(Strict):
    name: str = Field("supervisor", pattern=BOX_PATTERN)
    """This process's MQTT client id. Each process needs its own."""
    state_dir: Path = Path("supervisor-state")
    """The folder for databases and captures."""
    share_group: str | None = Field(None, pattern=BOX_PATTERN)
    """Share routine records with the other processes of this group, through an MQTT 5 shared subscription."""
    ingest_only: bool = False
    """Only store routine records, for the main process of `share_group`: no state, no API."""
    broker: Broker = Broker()
    """The MQTT broker."""
    http: Http = Http()
    """The API and the console."""
    influx: Influx | None = None
    """The time-series database. Without it, series go to SQLite."""
    retention: Retention = Retention()
    """How long data is kept."""
    limits: Limits = Limits()
    """What one box or one caller may ask."""
    heartbeat: Heartbeat | None = None
    """Tells a watcher outside that the supervisor is alive."""
    layout: Path | None = None
    """The site's layout. Without it there is no schematic, and each sensor's alarms stand alone."""
    alarms: AlarmSettings = AlarmSettings()
    """Priorities, chatter, floods and notifications."""
    rollouts: RolloutPolicy = RolloutPolicy()
    """What a release must show before it goes out, and when a canary is halted."""
    captures: CaptureSettings = CaptureSettings()
    """The store of raw samples."""
    backtest: BacktestSettings = BacktestSettings()
    """What a release must score on the stored captures."""
    identity: IdentitySettings | None = None
    """Certificates for boxes. Without it, boxes cannot enrol here."""

    @model_validator(mode="after")
    def _can_share(self) -> Self:
        if self.ingest_only and not self.share_group:
            raise ValueError("ingest_only needs share_group, the same as the main process's")
        if self.ingest_only and "name" not in self.model_fields_set:
            raise ValueError("ingest_only needs a name of its own, or it would take the main process's connection")
        if self.share_group and self.broker.protocol != "5":
            raise ValueError('share_group needs broker.protocol = "5"')
        if self.share_group and self.influx is None:
            raise ValueError("share_group needs [influx]: processes cannot share the SQLite store")
        return self


def load(path: Path) -> Config:
    """Read the file. Relative paths in it count from its folder."""
    config: Config = _anchored(validate(Config, read_toml(path), path), path.absolute().parent)
    return config


def _anchored(value: Any, folder: Path) -> Any:
    if isinstance(value, Path):
        return folder / value.expanduser()
    if isinstance(value, list):
        return [_anchored(item, folder) for item in value]
    if isinstance(value, BaseModel):
        changed = {name: new for name, old in value if (new := _anchored(old, folder)) != old}
        return value.model_copy(update=changed)
    return value
