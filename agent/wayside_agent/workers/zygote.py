"""The common parent of all workers.

Forking from it takes milliseconds, and the workers share its pages. It is a fresh program with a bare environment,
or a fork of the agent while that is still one, so a worker inherits none of the agent's keys or passwords.

The agent adopts each driver that is forked here. If the zygote dies, it is restarted with its workers.
"""

import contextlib
import gc
import logging
import os
import signal
import socket
import subprocess
import sys
import time

from wayside_agent._forked import Forked, adopting, set_title
from wayside_agent.channel import Channel, die_with_parent

_PASSED_ON = ("PATH", "LANG", "LC_ALL", "PYTHONPATH", "LD_LIBRARY_PATH", "OPENBLAS_CORETYPE", "OPENBLAS_L2_SIZE")
_ANSWER_S = 60
_DYING_S = 0.25

_unclaimed: list[tuple[Forked, socket.socket]] = []
"""A zygote that was forked before there was an agent to own it."""


class Zygote:
    """The agent's handle on that process, which it starts again if it dies."""

    def __init__(self) -> None:
        self._start()

    def _start(self) -> None:
        self._process, ours = _unclaimed.pop() if _unclaimed else _start_afresh()
        ours.settimeout(_ANSWER_S)
        self._channel = Channel(ours)

    def fork(self) -> tuple[int, socket.socket]:
        """A new worker's process id, and a connection to it."""
        try:
            return self._fork()
        except (EOFError, OSError):
            self.close()
            self._start()
            return self._fork()

    def _fork(self) -> tuple[int, socket.socket]:
        ours, theirs = socket.socketpair()
        with theirs:
            self._channel.send({"do": "fork"}, [theirs.fileno()])
        return self._channel.receive(), ours

    def _fork_driver(self, connection: socket.socket) -> Forked | None:
        """A driver's process, as the caller's own child: it must outlive the zygote. None if that has gone."""
        try:
            with adopting():
                self._channel.send({"do": "driver"}, [connection.fileno()])
                pid = self._channel.receive()
        except (EOFError, OSError):
            self.close()  # A late answer would be taken for that to the next order.
            return None
        return Forked(pid) if pid else None

    def end(self, pid: int) -> int | None:
        """Kill a worker if it still runs, and give its exit code."""
        try:
            self._channel.send({"do": "end", "pid": pid})
            code: int | None = self._channel.receive()
        except (EOFError, OSError):
            return -signal.SIGKILL  # The zygote has gone, and its workers with it.
        return code

    def close(self) -> None:
        self._channel.close()
        self._process.kill()
        self._process.wait()


def _bare_environment() -> dict[str, str]:
    environment = {name: os.environ[name] for name in _PASSED_ON if name in os.environ}
    return {**environment, "OPENBLAS_NUM_THREADS": "1", "MALLOC_ARENA_MAX": "2"}


def _start_afresh() -> tuple[subprocess.Popen[bytes] | Forked, socket.socket]:
    ours, theirs = socket.socketpair()
    with theirs:
        process = subprocess.Popen(
            [sys.executable, "-P", "-m", __name__, str(theirs.fileno())],
            pass_fds=[theirs.fileno()],
            stdin=subprocess.DEVNULL,
            cwd="/",
            env=_bare_environment(),
            start_new_session=True,
        )
    return process, ours


def _fork_from_here(closing: int) -> None:
    """For a process that has one thread, and holds no secret but behind that descriptor."""
    ours, theirs = socket.socketpair()
    if pid := os.fork():
        theirs.close()
        _unclaimed.append((Forked(pid), ours))
        return
    try:
        ours.close()
        os.close(closing)
        with open(os.devnull, "rb") as nothing:  # noqa: PTH123
            os.dup2(nothing.fileno(), 0)
        os.chdir("/")
        os.setsid()
        environment = _bare_environment()
        os.environ.clear()
        os.environ.update(environment)
        set_title("wayside zygote")
        _main(theirs)
    finally:
        os._exit(0)


def _detach_driver(channel: Channel, connection: socket.socket) -> int:
    """Fork twice, and end the process between, so that the agent adopts the driver. 0 if that fails."""
    from wayside_agent.acquisition.driver_process import _run_forked

    reading, writing = os.pipe()
    if not (between := os.fork()):
        try:
            channel.close()
            os.close(reading)
            if pid := os.fork():
                os.write(writing, str(pid).encode())
            else:
                os.close(writing)
                _run_forked(connection)
        finally:
            os._exit(0)
    os.close(writing)
    os.waitpid(between, 0)
    with os.fdopen(reading, "rb") as answer:
        return int(answer.read() or 0)


def _serve(channel: Channel) -> None:
    from wayside_agent import sandbox
    from wayside_agent.workers.worker_process import work

    sandbox.missing_protections()  # loads libseccomp once for all workers
    gc.freeze()  # or each worker's collector would touch, and so copy, every page
    children: set[int] = set()
    slow_to_die: set[int] = set()
    while True:
        order = channel.receive()
        slow_to_die = {pid for pid in slow_to_die if _reap(pid, 0) is None}
        if order["do"] == "fork":
            connection = socket.socket(fileno=channel.descriptors.pop())
            pid = os.fork()
            if pid == 0:
                try:
                    channel.close()
                    die_with_parent()
                    work(Channel(connection))
                finally:
                    os._exit(0)
            connection.close()
            children.add(pid)
            channel.send(pid)
        elif order["do"] == "driver":
            with socket.socket(fileno=channel.descriptors.pop()) as connection:
                pid = _detach_driver(channel, connection)
            channel.send(pid)
        elif order["pid"] in children:
            children.remove(order["pid"])
            os.kill(order["pid"], signal.SIGKILL)
            code = _reap(order["pid"], _DYING_S)
            if code is None:
                slow_to_die.add(order["pid"])
            channel.send(code)
        else:
            channel.send(-signal.SIGKILL)  # It died with an earlier zygote.


def _reap(pid: int, patience_s: float) -> int | None:
    deadline = time.monotonic() + patience_s
    while not (ended := os.waitpid(pid, os.WNOHANG))[0]:
        if time.monotonic() >= deadline:
            return None
        time.sleep(0.001)
    return os.waitstatus_to_exitcode(ended[1])


def _main(connection: socket.socket) -> None:
    # No death signal here: that follows the parent's thread, which may be a short-lived one. The socket closes instead.
    signal.signal(signal.SIGTERM, signal.SIG_IGN)
    logging.basicConfig(format="%(levelname)s %(name)s: %(message)s")
    with contextlib.suppress(EOFError, ConnectionError):
        _serve(Channel(connection))


if __name__ == "__main__":
    _main(socket.socket(fileno=int(sys.argv[1])))
