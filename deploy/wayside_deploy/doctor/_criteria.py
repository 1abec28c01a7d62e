"""Whether the box runs a criterion that is known to raise false alarms."""

from collections.abc import Iterator

from wayside.protocol.wire import Status
from wayside_agent.config import AgentConfig
from wayside_deploy.doctor.finding import Finding

_NOISY, _INSTEAD = "third-harmonic", "shunt-loss"
_WHY = f"{_NOISY} raises alarms on this box. It takes traction current for a train, and misses most losses on leaves."


def check_criteria(config: AgentConfig, status: Status | None) -> Iterator[Finding]:
    """One in shadow raises none."""
    if any(each.use == _NOISY for source in config.source for each in source.criterion):
        yield Finding("warn", "criteria", _WHY, f'In the config, change use = "{_NOISY}" to use = "{_INSTEAD}".')
    elif status and any(each.name == _NOISY and not each.shadow for each in status.criteria):
        yield Finding("warn", "criteria", _WHY, f"It came as a release. Withdraw that, and push {_INSTEAD}.")
