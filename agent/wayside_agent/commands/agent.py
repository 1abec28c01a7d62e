"""Run a box: sample its sensors, run its criteria and deliver the results."""

import asyncio
import fcntl
import logging
import multiprocessing
import os
import signal
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from wayside import InputError
from wayside.cli import new_app
from wayside_agent.config import AgentConfig, check_plugins, load_config

if TYPE_CHECKING:
    from wayside_agent.clock import SystemClock

app = new_app()


@app.command()
def agent(
    config: Annotated[Path, typer.Option(metavar="FILE", help="The box's TOML file.")],
    check: Annotated[bool, typer.Option("--check", help="Check the file and exit, touching no sensor.")] = False,
) -> None:
    """Run a box until it is stopped."""
    logging.basicConfig(format="%(asctime)s %(levelname)s %(message)s", level=logging.INFO)
    run_box(config, only_check=check)


def run_box(path: Path, only_check: bool = False, system_clock: "SystemClock | None" = None) -> None:
    config, folder = load_config(path), path.resolve().parent
    os.chdir(folder)
    # In a child, so that whatever the plugins import does not stay in the agent's memory.
    with ProcessPoolExecutor(1, multiprocessing.get_context("fork")) as child:
        criteria = child.submit(check_plugins, config, path).result()
    if only_check:
        config.broker.client(config.box)
        print(f"{path} is valid: box {config.box}")
        for source in config.source:
            names = ", ".join(" ".join(criterion) for criterion in criteria[source.name]) or "no criteria"
            print(f"  {source.name} ({source.driver}): {names}")
        return
    _claim(config.state_dir)
    asyncio.run(_run(config, folder, criteria, system_clock))


def _claim(state_dir: Path) -> None:
    """Lock the folder until this process ends."""
    try:
        state_dir.mkdir(mode=0o700, parents=True, exist_ok=True)
        fcntl.flock(os.open(state_dir, os.O_RDONLY | os.O_DIRECTORY), fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        raise InputError(f"state_dir {state_dir}: another agent is using it") from None
    except OSError as error:
        raise InputError(f"state_dir {state_dir}: {error.strerror}") from None


async def _run(
    config: AgentConfig, folder: Path, criteria: dict[str, list[tuple[str, str]]], system_clock: "SystemClock | None"
) -> None:
    from wayside_agent.agent import Agent

    box = Agent(config, folder, criteria, system_clock)
    for number in (signal.SIGINT, signal.SIGTERM):
        asyncio.get_running_loop().add_signal_handler(number, box.stop)
    await box.run()
