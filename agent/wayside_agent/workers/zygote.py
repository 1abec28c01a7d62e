"""The common parent of all workers.

Forking from it takes milliseconds, and the workers share its pages. It is a fresh program with a bare environment,
so a worker inherits none of the agent's keys or passwords.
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

from wayside_agent.channel import Channel, die_with_parent

_PASSED_ON = ("PATH", "LANG", "LC_ALL", "PYTHONPATH", "LD_LIBRARY_PATH", "OPENBLAS_CORETYPE", "OPENBLAS_L2_SIZE")
_ANSWER_S = 60
_DYING_S = 0.25


class Zygote:
    """The agent's handle on that process, which it starts again if it dies."""

    def __init__(self) -> None:
        self._start()

    def _start(self) -> None:
        ours, theirs = socket.socketpair()
        environment = {name: os.environ[name] for name in _PASSED_ON if name in os.environ}
        with theirs:
            self._process = subprocess.Popen(
                [sys.executable, "-P", "-m", __name__, str(theirs.fileno())],
                pass_fds=[theirs.fileno()],
                stdin=subprocess.DEVNULL,
                cwd="/",
                env={**environment, "OPENBLAS_NUM_THREADS": "1", "MALLOC_ARENA_MAX": "2"},
                start_new_session=True,
            )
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


if __name__ == "__main__":
    # No death signal here: that follows the parent's thread, which may be a short-lived one. The socket closes instead.
    signal.signal(signal.SIGTERM, signal.SIG_IGN)
    logging.basicConfig(format="%(levelname)s %(name)s: %(message)s")
    with contextlib.suppress(EOFError, ConnectionError):
        _serve(Channel(socket.socket(fileno=int(sys.argv[1]))))
