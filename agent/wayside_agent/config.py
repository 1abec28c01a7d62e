"""The agent's TOML file."""

from collections import Counter
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import AfterValidator, Field, model_validator

from wayside import InputError
from wayside.criterion import LABEL_PATTERN
from wayside.errors import NewerFormatError
from wayside.protocol.broker import Broker
from wayside.protocol.identity_client import check_url
from wayside.protocol.signing import check_public_key
from wayside.protocol.topics import BOX_PATTERN
from wayside.protocol.wire import AGENT
from wayside.settings import Strict, validate
from wayside_agent._remote.overlay import in_force
from wayside_agent.captures.settings import CaptureSettings
from wayside_agent.loading import load_criterion
from wayside_criteria.registry import BUILT_IN
from wayside_drivers.registry import anchored_driver, find_driver

FORMAT = 1


class CriterionConfig(Strict):
    use: str
    """A built-in criterion's name, or the path of a .py file or a folder."""
    settings: dict[str, Any] = Field(default_factory=dict)
    """The criterion's settings. A release of the same criterion starts from these."""


class SourceConfig(Strict):
    name: str = Field(pattern=LABEL_PATTERN)
    """Names this sensor in records."""
    driver: str
    """An installed driver's name, the path of a .py file or a folder, or `module:Class`."""
    signal: str = Field(pattern=LABEL_PATTERN)
    """What the sensor measures: `track_circuit`, `das`, `barrier`, `gyro`, `eddy_current`, or any name of your own. A
    release for the fleet runs on every source with its kind of signal."""
    settings: dict[str, Any] = Field(default_factory=dict)
    """The driver's settings."""
    criterion: list[CriterionConfig] = Field(default_factory=list, max_length=16)
    """The criteria that run on it, until a release replaces them."""
    block_s: float | None = Field(None, ge=0.005, le=2)
    """Samples are handed on this often: by default 0.2 s for track circuits, and 0.125 s for other signals. Shorter is
    quicker to report, and takes more processor time."""
    ring_s: float = Field(30.0, ge=2, le=3600)
    """Raw samples are kept in memory this long, for warming up, catching up and captures."""
    ring_mb: float = Field(320.0, ge=1)
    """The most memory that those samples may take."""
    stall_s: float = Field(5.0, gt=0)
    """A converter that gives nothing for this long is restarted."""
    speed: float = Field(1.0, ge=0)
    """For files and simulators: 1 is real time, and 0 is as fast as the criteria can go."""
    start_at: float | None = None
    """For files and simulators: the Unix time of the first sample, so that several boxes can simulate one site."""
    duration_s: float | None = Field(None, gt=0)
    """Stop sampling after this much signal. The agent exits once every source has ended and all is stored."""


class Uplink(Strict):
    flush_s: float = Field(20.0, gt=0, le=600)
    """Routine measurements are written to disk and sent this often, so a power cut can cost this much of them."""
    status_s: float = Field(60.0, gt=0, le=3600)
    """The box reports its health this often."""
    resend_s: float = Field(5.0, gt=0, le=60)
    """The first wait for an acknowledgement. It doubles each time, up to a minute."""
    channel_groups: int = Field(64, ge=1, le=1024)
    """A list by channel is reduced to at most this many values."""
    outbox_mb: float = Field(1024.0, ge=0.1)
    """The outbox's greatest size. Past it, old measurements are dropped first and events last."""


class Limits(Strict):
    memory_mb: int = Field(1024, ge=64)
    """Address space that a criterion may add to its process."""
    cpu_share: float = Field(0.5, gt=0)
    """The share of one core that a released criterion may take."""
    cpu_burst_s: float = Field(10.0, gt=0)
    """Processor time that it may take beyond that share, for instance to start."""
    results_per_s: float = Field(500.0, gt=0)
    """Records that a criterion may give for each second of signal, on average over ten seconds."""
    hang_s: float = Field(10.0, gt=0)
    """A criterion that takes this long over one block has hung. It gets three times as long to start."""
    scratch_mb: int = Field(32, ge=1)
    """What a released criterion may keep in its scratch folder."""


class AgentConfig(Strict):
    format: int = FORMAT
    """The version of this file's format."""
    box: str = Field(pattern=BOX_PATTERN)
    """The box's name, unique in the fleet."""
    group: str = Field("", max_length=64)
    """A canary rollout can be aimed at the boxes of one group."""
    state_dir: Path = Path("state")
    """Holds the outbox, releases, captures and learnt baselines. Relative paths count from this file's folder."""
    trusted_keys: list[Annotated[str, AfterValidator(check_public_key)]] = Field(default_factory=list)
    """The public keys of the engineers whose releases this box runs."""
    system_keys: list[Annotated[str, AfterValidator(check_public_key)]] = Field(default_factory=list)
    """The public keys that may change this box's config and software. None of them may be in `trusted_keys`."""
    renewal_url: Annotated[str, AfterValidator(check_url)] | None = None
    """The supervisor that renews the box's certificate. `wayside enrol` sets it."""
    save_state_s: float = Field(600.0, gt=0)
    """What criteria have learnt is saved this often, and when the agent stops."""
    broker: Broker = Broker()
    uplink: Uplink = Uplink()
    limits: Limits = Limits()
    captures: CaptureSettings = CaptureSettings()
    source: list[SourceConfig] = Field(min_length=1, max_length=16)

    @model_validator(mode="after")
    def _sources_differ(self) -> Self:
        name, count = Counter(source.name for source in self.source).most_common(1)[0]
        if count > 1:
            raise ValueError(f"two sources are named {name!r}")
        return self

    @model_validator(mode="after")
    def _keys_differ(self) -> Self:
        for key in set(self.system_keys) & set(self.trusted_keys):
            raise ValueError(f"{key} is in trusted_keys and system_keys. Config and software need a key of their own.")
        return self


def load_config(path: Path) -> AgentConfig:
    """The keys of the file and of its signed orders, checked, with absolute paths. `check_plugins` checks the rest."""
    values = in_force(path).values
    if isinstance(values.get("format"), int) and values["format"] > FORMAT:
        raise NewerFormatError(path, values["format"], FORMAT)
    config = validate(AgentConfig, values, path)
    folder = path.resolve().parent
    config.state_dir = folder / config.state_dir
    config.broker = config.broker.relative_to(folder)
    for source in config.source:
        source.driver = anchored_driver(source.driver, folder)
        for criterion in source.criterion:
            if criterion.use not in BUILT_IN and (folder / criterion.use).exists():
                criterion.use = str(folder / criterion.use)
    return config


def check_plugins(config: AgentConfig, path: Path) -> dict[str, list[tuple[str, str]]]:
    """Check every driver's and criterion's settings, and give each source's criteria as name and version.

    This imports them all, and expects the config's folder to be the working directory.
    """
    found: dict[str, list[tuple[str, str]]] = {}
    for index, source in enumerate(config.source):
        where = f"{path}: source[{index}]"
        try:
            driver = find_driver(source.driver)
        except InputError as error:
            raise InputError(f"{where}.driver: {error}") from None
        validate(driver.Settings, source.settings, f"{where}.settings")
        found[source.name] = []
        for number, entry in enumerate(source.criterion):
            here = f"{where}.criterion[{number}]"
            try:
                criterion = load_criterion(entry.use)
            except InputError as error:
                raise InputError(f"{here}.use: {error}") from None
            if source.signal not in (criterion.signal, *criterion.other_signals):
                raise InputError(f"{here}: {criterion.name} needs a {criterion.signal} signal, not {source.signal}")
            if criterion.name in (AGENT, *dict(found[source.name])):
                raise InputError(f"{here}: the name {criterion.name!r} is already taken on this source")
            validate(criterion.Settings, entry.settings, f"{here}.settings")
            found[source.name].append((criterion.name, criterion.version))
    return found
