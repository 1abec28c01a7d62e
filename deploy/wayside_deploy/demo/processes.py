"""Starting and stopping the demo's broker and boxes."""

import socket
import subprocess
import sys
import time
from pathlib import Path
from typing import Self

from wayside import WaysideError

_STOPPING_S = 30


class Child:
    def __init__(self, name: str, arguments: list[str], log: Path) -> None:
        self.name, self._log = name, log
        with log.open("ab") as output:
            self._process = subprocess.Popen(
                [sys.executable, "-P", "-m", "wayside_deploy.demo.child", *arguments],
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=output,
                # Ctrl-C then reaches the demo alone, which stops the boxes before the supervisor that they report to.
                start_new_session=True,
            )

    def has_ended(self) -> bool:
        """Raises if it failed."""
        if self._process.poll():
            last_lines = "\n".join(self._log.read_text(errors="replace").splitlines()[-10:])
            raise WaysideError(f"{self.name} failed:\n{last_lines}")
        return self._process.returncode == 0

    def ask_to_stop(self) -> None:
        self._process.terminate()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.ask_to_stop()
        try:
            self._process.wait(_STOPPING_S)
        except subprocess.TimeoutExpired:
            self._process.kill()
            self._process.wait()


def free_port(preferred: int = 0) -> int:
    """The preferred port of loopback if it is free, or else any that is."""
    try:
        with socket.create_server(("127.0.0.1", preferred)) as probe:
            return int(probe.getsockname()[1])
    except OSError:
        if not preferred:
            raise
        return free_port()


def wait_for_port(child: Child, port: int) -> None:
    while not child.has_ended():
        with socket.socket() as probe:
            if probe.connect_ex(("127.0.0.1", port)) == 0:
                return
        time.sleep(0.05)
