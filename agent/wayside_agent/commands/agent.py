"""Run a box: sample its sensors, run its criteria and deliver the results."""

import asyncio
import logging
import multiprocessing
import os
import signal
import sys
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from wayside.cli import new_app
from wayside_agent._common_start import share_memory
from wayside_agent._remote import launcher
from wayside_agent._remote.reporting import RECENT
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
    if not check and sys.argv[1:2] == ["agent"]:  # A program that calls this must not be replaced.
        share_memory(config)
    logging.basicConfig(format="%(asctime)s %(levelname)s %(message)s", level=logging.INFO)
    logging.getLogger().addHandler(RECENT)
    run_box(config, only_check=check)


def run_box(path: Path, only_check: bool = False, system_clock: "SystemClock | None" = None) -> None:
    """An order for its config or its software makes this process start again, as `wayside agent`."""
    if not only_check:
        launcher.launch(path)
    config, whole_path = load_config(path), path.absolute()
    folder = path.resolve().parent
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
    launcher.claim(config.state_dir)
    if asyncio.run(_run(config, whole_path, criteria, system_clock)):
        launcher.relaunch(whole_path)


async def _run(
    config: AgentConfig, path: Path, criteria: dict[str, list[tuple[str, str]]], system_clock: "SystemClock | None"
) -> bool:
    """Whether to start again."""
    from wayside_agent.agent import Agent

    box, signals = Agent(config, path.resolve().parent, criteria, system_clock, path), []

    def stop(number: int) -> None:
        signals.append(number)
        box.stop()

    for number in (signal.SIGINT, signal.SIGTERM):
        asyncio.get_running_loop().add_signal_handler(number, stop, number)
    await box.run()
    return box._wants_restart and not signals
