"""Check a box, and say how to fix what is wrong."""

import os
from collections.abc import Iterator
from datetime import UTC, datetime
from pathlib import Path

import typer

from wayside import InputError
from wayside.cli import new_app
from wayside_deploy.box.places import CONFIG, RESTART, ConfigOption
from wayside_deploy.doctor.finding import Finding

app = new_app()


@app.command()
def doctor(config: ConfigOption = CONFIG) -> None:
    """Check the config, sensors, levels, clock, disk, sandbox, certificate and broker. Exit 1 if any check fails."""
    from wayside_deploy.files import explained

    verdicts = []
    with explained():
        for finding in _examine(config.absolute()):
            print(finding, flush=True)
            verdicts.append(finding.verdict)
    print(f"\nFailures: {verdicts.count('FAIL')}. Warnings: {verdicts.count('warn')}.")
    raise typer.Exit(int("FAIL" in verdicts))


def _examine(path: Path) -> Iterator[Finding]:
    from wayside_agent.clock import SystemClock
    from wayside_agent.config import check_plugins, load_config
    from wayside_agent.status_socket import read_status
    from wayside_deploy.doctor import _criteria, connection, sensors, system

    try:
        config = load_config(path)
        os.chdir(path.resolve().parent)
        check_plugins(config, path)
    except InputError as error:
        yield Finding("FAIL", "config", str(error), "Correct the file. If it cannot be read, run this with sudo.")
        return
    if config.broker.password and path.stat().st_mode & 0o004:
        yield Finding("FAIL", "config", "every user can read the password in it", f"sudo chmod 640 {path}")
    else:
        yield Finding("ok", "config", f"{path}: box {config.box}")
    try:
        status = read_status(config.state_dir)
    except NotADirectoryError:
        status = None
    except TimeoutError:
        yield Finding("FAIL", "agent", "it runs, but does not answer", RESTART)
        return
    yield from system.check_agent(status)
    yield from sensors.check_sensors(config, status)
    yield from _criteria.check_criteria(config, status)
    yield from system.check_clock(SystemClock())
    yield from system.check_disk(config)
    yield from system.check_sandbox(config)
    yield from connection.check_certificate(config, datetime.now(UTC))
    yield from connection.check_broker(config, status)
