"""The agent, and what it needs of the system: a clock, a disk and a sandbox."""

import os
import shutil
from collections.abc import Iterator
from pathlib import Path

from wayside.protocol.wire import Status
from wayside_agent import sandbox
from wayside_agent.clock import BoxClock, SystemClock
from wayside_agent.config import AgentConfig
from wayside_deploy.box.places import RESTART
from wayside_deploy.doctor.finding import Finding

_LEAST_FREE_MB = 100
_LOG = "Read its log: journalctl -u wayside"
_SANDBOX_FIXES = {
    "Landlock": "Use Linux 5.12 or later, and allow user namespaces: sudo sysctl user.max_user_namespaces=1000",
    "seccomp": "sudo apt-get install libseccomp2",
}


def check_agent(status: Status | None) -> Iterator[Finding]:
    if status is None:
        yield Finding("warn", "agent", "it is not running", RESTART)
        return
    yield Finding("ok", "agent", f"running; {status.health.get('backlog_records', 0):.0f} records wait to be delivered")
    for criterion in status.criteria:
        if criterion.state == "failed":
            yield Finding("FAIL", "criterion", f"{criterion.name} on {criterion.source}: {criterion.cause}", _LOG)
    for warning in status.warnings:
        yield Finding("warn", "agent", warning, _LOG)


def check_clock(clock: SystemClock) -> Iterator[Finding]:
    quality = BoxClock(clock).quality
    fix = "sudo timedatectl set-ntp true, and let UDP port 123 out of the mobile router."
    if quality == "synced":
        yield Finding("ok", "clock", "in step with a time source")
    elif quality == "unset":
        yield Finding("FAIL", "clock", "the date has not been set", fix)
    else:
        yield Finding("warn", "clock", "no time source keeps it in step, so records are marked as unsynced", fix)


def check_disk(config: AgentConfig) -> Iterator[Finding]:
    folder: Path = next(path for path in (config.state_dir, *config.state_dir.parents) if path.exists())
    free_mb = shutil.disk_usage(folder).free / 1e6
    text = f"{free_mb:.0f} MB free for {config.state_dir}"
    if not folder.is_dir() or not os.access(folder, os.W_OK):
        fix = "Check state_dir. If the card has turned read-only (see dmesg), replace it."
        yield Finding("FAIL", "disk", f"{config.state_dir} cannot be written", fix)
    elif free_mb < _LEAST_FREE_MB:
        yield Finding("FAIL", "disk", text, "Free some space, for instance: sudo journalctl --vacuum-size=50M")
    elif free_mb < config.uplink.outbox_mb:
        fix = "Use a larger card, or lower uplink.outbox_mb."
        yield Finding("warn", "disk", f"{text}, which is less than the outbox may take", fix)
    else:
        yield Finding("ok", "disk", text)


def check_sandbox(config: AgentConfig) -> Iterator[Finding]:
    faults = sandbox.missing_protections() + sandbox.exposures(config.state_dir, config.broker.key_file)
    for fault in faults:
        fixes = (fix for word, fix in _SANDBOX_FIXES.items() if word in fault)
        yield Finding("warn", "sandbox", fault, next(fixes, "Keep the agent's files outside Python's folders."))
    if not faults:
        yield Finding("ok", "sandbox", "released criteria can reach neither the box's files nor the network")
    if not config.trusted_keys:
        fix = "Add an engineer's public key to trusted_keys in the config."
        yield Finding("warn", "releases", "the box trusts no key, so it will refuse every release", fix)
