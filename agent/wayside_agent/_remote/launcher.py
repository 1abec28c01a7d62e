"""Choosing the software at each start, and standing by during a trial.

The unit always starts the software that was installed by hand. That hands the process over to the upgrade in use.
A trial runs as its child instead, so that software which crashes, hangs or never reports cannot prevent the way back.
"""

import contextlib
import ctypes
import fcntl
import logging
import os
import shutil
import signal
import subprocess
import sys
import threading
import time
from collections import deque
from collections.abc import Iterator
from pathlib import Path
from typing import IO, NoReturn

from wayside import InputError
from wayside.output.durable import write_durably
from wayside.settings import read_toml
from wayside_agent import systemd
from wayside_agent._remote.ledger import Ledger, Trial, folder_in, software_in
from wayside_agent._remote.overlay import CANDIDATE_VARIABLE, state_dir_of
from wayside_agent.channel import describe_exit

log = logging.getLogger(__name__)

LAUNCHER_VARIABLE = "_WAYSIDE_LAUNCHER"
"""The Python of the software that was installed by hand. It is set once the choice has been made."""
TRIAL_VARIABLE = "_WAYSIDE_TRIAL"
"""The monotonic time at which the trial ends."""

_MOST_TRIAL_STARTS = 3
"""Only a power cut or a stop of the unit interrupts a trial, which says little about what is on trial."""
_MOST_FAILED_STARTS = 10
_GRACE_S = 30.0
"""The longest that an agent on trial gets, after the trial's time, to say itself what is wrong."""
_PR_SET_PDEATHSIG = 1


def launch(path: Path) -> None:
    """Returns if this very software is to run the box."""
    if LAUNCHER_VARIABLE in os.environ:
        return
    path, installed = path.absolute(), str(Path(sys.prefix).resolve())
    state_dir = state_dir_of(path, read_toml(path))
    if not folder_in(state_dir).is_dir():
        return
    while True:
        with _locked(state_dir):
            ledger = Ledger.load(state_dir)
            _prepare(ledger, state_dir, installed)
        if ledger.trial is None:
            break
        _stand_by(ledger.trial, _python(ledger, state_dir), path, state_dir)
    if ledger.software:
        python = _python(ledger, state_dir)
        os.execve(python, command(python, path), {**os.environ, LAUNCHER_VARIABLE: sys.executable})


def relaunch(path: Path) -> NoReturn:
    """Start again as the unit would, in this same process. The agent on trial only exits: its launcher waits."""
    if TRIAL_VARIABLE in os.environ:
        sys.exit(0)
    python = os.environ.pop(LAUNCHER_VARIABLE, sys.executable)
    os.execv(python, command(python, path))


def command(python: str, path: Path, name: str = "agent") -> list[str]:
    return [python, "-P", "-m", "wayside", name, "--config", str(path)]


def claim(state_dir: Path) -> int:
    """Lock the folder until the descriptor is closed."""
    try:
        state_dir.mkdir(mode=0o700, parents=True, exist_ok=True)
        if not os.access(state_dir, os.W_OK):
            raise InputError(f"state_dir {state_dir} is read-only. Check its disk, and who owns it.")
        descriptor = os.open(state_dir, os.O_RDONLY | os.O_DIRECTORY)
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        raise InputError(f"state_dir {state_dir}: another agent is using it") from None
    except OSError as error:
        raise InputError(f"state_dir {state_dir}: {error.strerror}") from None
    return descriptor


def revert(ledger: Ledger, cause: str) -> None:
    if ledger.trial:
        log.warning("order %s is reverted: %s", ledger.trial.order, cause)
        ledger.decide(ledger.trial.order, "reverted", cause)
        ledger.trial = None


def releases_before_trial(state_dir: Path) -> tuple[Path, Path]:
    """The ledger of releases, and its copy. A release that fails only during a bad trial must not stay refused."""
    return state_dir / "releases" / "ledger.json", folder_in(state_dir) / "releases-before-trial.json"


@contextlib.contextmanager
def _locked(state_dir: Path) -> Iterator[None]:
    descriptor = claim(state_dir)
    try:
        yield
    finally:
        os.close(descriptor)


def _prepare(ledger: Ledger, state_dir: Path, installed: str) -> None:
    before = ledger.model_dump_json()
    if ledger.installed != installed:
        ledger.installed, ledger.software = installed, []
        revert(ledger, "other software was installed by hand")
    if ledger.trial and ledger.trial.starts >= _MOST_TRIAL_STARTS:
        revert(ledger, f"its trial was cut short {_MOST_TRIAL_STARTS} times")
    while ledger.software and (
        ledger.starts >= _MOST_FAILED_STARTS or not _is_whole(software_in(state_dir) / ledger.software[0].build)
    ):
        upgrade, ledger.starts = ledger.software.pop(0), 0
        log.error("the software %s no longer starts, so the box goes back to the one before", upgrade.build)
        ledger.decide(upgrade.order, "reverted", "the software no longer starts")
    if ledger.trial:
        ledger.trial.starts += 1
    elif ledger.software:
        ledger.starts += 1
    try:
        _restore_releases(ledger, state_dir)
        if ledger.model_dump_json() != before:
            ledger.save(state_dir)
    except OSError as error:
        log.error("the ledger of orders cannot be written, so nothing is tried: %s", error)
        ledger.trial = None
        return
    kept = {upgrade.build for upgrade in ledger.software} | {ledger.trial.software if ledger.trial else None}
    for folder in software_in(state_dir).glob("*"):
        if folder.name not in kept:
            remove_software(folder)


def remove_software(folder: Path) -> None:
    (folder / "complete").unlink(missing_ok=True)
    shutil.rmtree(folder, ignore_errors=True)


def _restore_releases(ledger: Ledger, state_dir: Path) -> None:
    releases, copy = releases_before_trial(state_dir)
    if copy.exists():
        if ledger.trial or (ledger.decisions and ledger.decisions[-1].state == "reverted"):
            write_durably(releases, copy.read_bytes())
        if not ledger.trial:
            copy.unlink()


def _is_whole(folder: Path) -> bool:
    return (folder / "complete").exists() and (folder / "bin/python").exists()


def _python(ledger: Ledger, state_dir: Path) -> str:
    build = (ledger.trial and ledger.trial.software) or (ledger.software[0].build if ledger.software else None)
    return str(software_in(state_dir) / build / "bin/python") if build else sys.executable


def _stand_by(trial: Trial, python: str, path: Path, state_dir: Path) -> None:
    """The agent on trial writes the verdict and exits. If it does not, the verdict is given here."""
    log.info("trying order %s, for at most %g s", trial.order, trial.trial_s)
    ends = time.monotonic() + trial.trial_s
    environment = {name: value for name, value in os.environ.items() if name != "NOTIFY_SOCKET"}
    environment |= {LAUNCHER_VARIABLE: sys.executable, TRIAL_VARIABLE: repr(ends)}
    environment |= {} if trial.software else {CANDIDATE_VARIABLE: "1"}
    systemd.notify("READY=1")
    try:
        cause = _watch(command(python, path), environment, ends + min(trial.trial_s, _GRACE_S))
    except OSError as error:
        cause = f"the agent cannot be started: {error}"
    with _locked(state_dir):
        ledger = Ledger.load(state_dir)
        if ledger.trial:
            revert(ledger, cause)
            with contextlib.suppress(OSError):  # `_prepare` then fails to write too, and tries nothing.
                ledger.save(state_dir)


def _watch(arguments: list[str], environment: dict[str, str], deadline: float) -> str:
    """Run the agent until it ends or must be ended, and say how it went."""
    prctl, stops, said = ctypes.CDLL(None).prctl, list[int](), deque[str](maxlen=1)
    child = subprocess.Popen(
        arguments,
        env=environment,
        stdin=subprocess.DEVNULL,
        stderr=subprocess.PIPE,
        preexec_fn=lambda: prctl(_PR_SET_PDEATHSIG, signal.SIGKILL, 0, 0, 0),
    )
    numbers = (signal.SIGINT, signal.SIGTERM)
    handlers = [signal.signal(number, lambda number, _: stops.append(number)) for number in numbers]
    relay = threading.Thread(target=_relay, args=(child.stderr, said), daemon=True)
    relay.start()
    while child.poll() is None and not stops and time.monotonic() < deadline:
        systemd.notify("WATCHDOG=1")
        time.sleep(0.1)
    code = child.poll()
    child.terminate()
    try:
        child.wait(15)
    except subprocess.TimeoutExpired:
        child.kill()
        child.wait()
    relay.join(2)
    for number, handler in zip(numbers, handlers, strict=True):
        signal.signal(number, handler)
    if stops:
        sys.exit(0)
    if code is None:
        return "the agent did not report in time that it is healthy"
    return ": ".join([f"the agent {describe_exit(code)}", *said])


def _relay(stream: IO[bytes], said: deque[str]) -> None:
    with stream:
        for line in stream:
            text = line.decode(errors="replace")
            sys.stderr.write(text)
            said.extend(filter(None, [text.strip()]))
