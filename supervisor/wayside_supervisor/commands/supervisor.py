"""Run the cloud side: store what boxes send, and serve the API and the console."""

import gc
import logging
import signal
import sqlite3
import sys
import threading
from pathlib import Path
from typing import Annotated

import typer

from wayside.cli import new_app
from wayside.errors import InputError

app = new_app()
log = logging.getLogger("wayside_supervisor")


@app.command(help=__doc__)
def supervisor(
    file: Annotated[Path, typer.Option("--config", metavar="FILE", help="The supervisor's TOML file.")],
    check: Annotated[bool, typer.Option("--check", help="Only check the file and those that it names.")] = False,
) -> None:
    from wayside_supervisor.config import load

    config = load(file)

    from wayside_supervisor.ingest.worker import Worker
    from wayside_supervisor.server import Server, check_certificate
    from wayside_supervisor.site.layout import read_layout

    if check:
        config.broker.client(config.name)
        check_certificate(config.http)
        if config.layout:
            read_layout(config.layout)
        print(f"{file}: valid")
        return
    logging.basicConfig(format="%(asctime)s %(levelname)s %(message)s")
    log.setLevel(logging.INFO)
    _tune_interpreter()
    stop = threading.Event()
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: stop.set())
    if config.ingest_only:
        with Worker(config):
            log.info("storing series for the group %s", config.share_group)
            stop.wait()
    else:
        try:
            server = Server(config)
        except (sqlite3.Error, OSError) as error:
            raise InputError(f"state_dir {config.state_dir} cannot be used: {error}") from None
        with server:
            log.info("listening on %s", server.url)
            stop.wait()


def _tune_interpreter() -> None:
    # After each socket call a thread waits this long for a busy one to give way, and an alarm needs many such calls.
    sys.setswitchinterval(0.001)
    # Batches make many short-lived lists and no cycles, so frequent collections would scan them for nothing.
    gc.freeze()
    gc.set_threshold(50_000)
