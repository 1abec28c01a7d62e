"""All that a box does with an order before it tries it. Nothing here disturbs what is running."""

import os
import platform
import shutil
import subprocess
import sys
import threading
from collections.abc import Callable
from pathlib import Path

from wayside.output.durable import write_durably
from wayside.protocol._remote import Order, SoftwareOrder, kind_of
from wayside.protocol.signing import RefusedError
from wayside_agent._remote import environment, launcher
from wayside_agent._remote.fetching import Fetcher
from wayside_agent._remote.ledger import Ledger, candidate_in, software_in
from wayside_agent._remote.overlay import CANDIDATE_VARIABLE

_SPARE_BYTES = 100e6
_CHECK_S = 600


def check_addressed(order: Order, box: str, ledger: Ledger) -> None:
    if order.boxes and box not in order.boxes:
        raise RefusedError(f"wrong box: it is signed for {', '.join(order.boxes[:10])}")
    if order.issued_ns <= ledger.issued_ns.get(kind_of(order), 0):
        raise RefusedError("older: this box has tried a later order. Check your computer's clock, and sign it again.")
    here = (platform.machine(), ".".join(platform.python_version_tuple()[:2]))
    if isinstance(order, SoftwareOrder) and (order.architecture, order.python) != here:
        raise RefusedError(
            f"incompatible: it is for {order.architecture} with Python {order.python}, "
            f"and this box is {here[0]} with Python {here[1]}"
        )


def prepare_config(signed: bytes, path: Path, state_dir: Path) -> None:
    write_durably(candidate_in(state_dir), signed)
    _check(sys.executable, path, {CANDIDATE_VARIABLE: "1"}, "bad config")


def prepare_software(
    order: SoftwareOrder,
    path: Path,
    state_dir: Path,
    fetcher: Fetcher,
    cancelled: threading.Event,
    tell: Callable[[str, str], None],
) -> None:
    running, folder = Path(sys.prefix), software_in(state_dir) / order.build
    wheels = environment.lacking(running, order.wheels)
    # Bytecode can double what is unpacked.
    needed = sum(wheel.size for wheel in wheels) + 2 * sum(wheel.unpacked_size for wheel in order.wheels)
    if (free := shutil.disk_usage(state_dir).free) < needed + _SPARE_BYTES:
        raise RefusedError(
            f"no room: it needs {(needed + _SPARE_BYTES) / 1e6:.0f} MB, and {free / 1e6:.0f} MB are free"
        )
    files = fetcher.fetch(wheels, cancelled, lambda progress: tell("fetching", progress))
    tell("installing", "")
    environment.build(folder, running, files)
    _check(str(folder / "bin/python"), path, {}, "bad software")


def _check(python: str, path: Path, variables: dict[str, str], refusal: str) -> None:
    try:
        done = subprocess.run(
            [*launcher.command(python, path), "--check"],
            env={**os.environ, **variables},
            stdin=subprocess.DEVNULL,
            capture_output=True,
            timeout=_CHECK_S,
        )
    except subprocess.TimeoutExpired:
        raise RefusedError(f"{refusal}: 'wayside agent --check' did not end in {_CHECK_S} s") from None
    if done.returncode:
        said = done.stderr.decode(errors="replace").strip()
        cause = said.rpartition("\n")[2] if "Traceback" in said else said.removeprefix("wayside: ")
        raise RefusedError(f"{refusal}: {cause.replace(f'{path}: ', '')}")
