"""Each test runs a criterion that tries one forbidden thing on files and sockets of the test's own."""

import os
import pickle
import shlex
import socket
import subprocess
import sys
import textwrap

import numpy as np
import pytest

from tests.agent.samples import write_ticker
from wayside import Block, Stream
from wayside.errors import CriterionError
from wayside_agent import sandbox
from wayside_agent.config import Limits
from wayside_agent.workers.protocol import Version
from wayside_agent.workers.zygote import Zygote
from wayside_lab.backtest.sandboxed import SandboxedEngine

STREAM = Stream(1000, 1)
HIDDEN = "PermissionError|FileNotFoundError|Read-only file system"
"""Landlock refuses. In a namespace, a file is not there or cannot be written."""

WITHOUT_LANDLOCK = """
import errno, os, sys, pyseccomp
rules = pyseccomp.SyscallFilter(pyseccomp.ALLOW)
rules.add_rule(pyseccomp.ERRNO(errno.ENOSYS), 444)
rules.load()
os.execv(sys.executable, [sys.executable, *sys.argv[1:]])
"""


@pytest.fixture(scope="module", params=["landlock", "no-landlock"])
def zygote(request, tmp_path_factory):
    os.environ["WAYSIDE_TEST_SECRET"] = "hunter2"
    with pytest.MonkeyPatch.context() as patch:
        if request.param == "no-landlock":
            python = tmp_path_factory.mktemp("kernel") / "python"
            python.write_text(f'#!/bin/sh\nexec {shlex.join([sys.executable, "-c", WITHOUT_LANDLOCK])} "$@"\n')
            python.chmod(0o755)
            patch.setattr(sys, "executable", str(python))
        zygote = Zygote()
    del os.environ["WAYSIDE_TEST_SECRET"]
    yield zygote
    zygote.close()


@pytest.fixture
def run(zygote, tmp_path):
    def run(code, seconds=1, **limits):
        folder = tmp_path / "release"
        folder.mkdir(exist_ok=True)
        path = write_ticker(folder, also=code, top="import ctypes, mmap, socket, subprocess, tempfile, gc, resource")
        version = Version("ticker", "1.0.0", str(path), str(folder), release="0" * 16)
        with SandboxedEngine(zygote, version, STREAM, Limits(**limits)) as engine:
            return [r for r in engine.run([Block(np.ones(1000 * seconds), 1000)]) if r.kind != "tick"]

    return run


def test_this_system_can_enforce_everything():
    assert sandbox.missing_protections() == []


def test_a_system_that_cannot_says_so():
    """The kernel here has both, so a seccomp filter makes it answer as one with no Landlock or namespaces would."""
    code = """
    import errno, pyseccomp, sys
    rules = pyseccomp.SyscallFilter(pyseccomp.ALLOW)
    rules.add_rule(pyseccomp.ERRNO(errno.ENOSYS), 444)
    rules.add_rule(pyseccomp.ERRNO(errno.EPERM), "unshare")
    rules.load()
    sys.modules["pyseccomp"] = None
    from wayside_agent.sandbox import missing_protections
    print(*missing_protections(), sep="\\n")
    """
    said = subprocess.run([sys.executable, "-c", textwrap.dedent(code)], capture_output=True, text=True).stdout
    assert "no Landlock" in said
    assert "can use the network" in said


def test_a_kernel_with_no_landlock_lacks_no_protection():
    code = "from wayside_agent import sandbox; print(sandbox._landlock_abi(), sandbox.missing_protections())"
    done = subprocess.run([sys.executable, "-c", WITHOUT_LANDLOCK, "-c", code], capture_output=True, text=True)
    assert done.stdout == "0 []\n"


def test_keys_among_the_libraries_are_reported(tmp_path):
    assert sandbox.exposures(tmp_path, None) == []
    assert "can read" in sandbox.exposures(sandbox.library_paths()[2] / "box.key")[0]


def test_ordinary_work_is_allowed(run):
    code = """
    import scipy.signal, threading
    scipy.signal.welch(block.samples[:, 0]); np.linalg.inv(np.eye(50))
    thread = threading.Thread(target=print); thread.start(); thread.join()
    with tempfile.NamedTemporaryFile() as file:
        file.write(open(__file__, "rb").read(6)); file.seek(0)
        yield Result("read", 0, 0, {"text": file.read().decode()})
    """
    assert run(code)[0].fields == {"text": "\nimpor"}


@pytest.mark.parametrize("kind", [socket.SOCK_STREAM, socket.SOCK_DGRAM])
def test_no_network(run, kind):
    with socket.socket(type=kind) as server:
        server.bind(("127.0.0.1", 0))
        with pytest.raises(CriterionError, match="PermissionError"):
            run(f"socket.socket(type={int(kind)}).connect({server.getsockname()})")


def test_no_local_sockets(run, tmp_path):
    with pytest.raises(CriterionError, match="PermissionError"):
        run(f"socket.socket(socket.AF_UNIX).connect({str(tmp_path / 'agent.sock')!r})")


def test_the_keys_cannot_be_read(run, tmp_path):
    (tmp_path / "box.key").write_text("secret")
    for code in (
        f"open({str(tmp_path / 'box.key')!r})",
        f"if 'box.key' not in os.listdir({str(tmp_path)!r}): raise FileNotFoundError",
        f"open('/proc/{os.getpid()}/environ')",
    ):
        with pytest.raises(CriterionError, match=HIDDEN):
            run(code)
    assert "hunter2" not in run("yield Result('env', 0, 0, {'all': str(os.environ)})")[0].fields["all"]


@pytest.mark.parametrize(
    "attempt",
    [
        "open({outside!r} + '.new', 'w')",
        "open({outside!r}, 'a')",
        "os.truncate({outside!r}, 0)",
        "os.unlink({outside!r})",
        "os.chmod({outside!r}, 0o777)",
        "os.link({outside!r}, tempfile.gettempdir() + '/link')",
        "open(__file__, 'w')",
    ],
)
def test_nothing_outside_the_scratch_folder_can_be_changed(run, tmp_path, attempt):
    outside = tmp_path / "outbox"
    outside.write_text("whole")
    with pytest.raises(CriterionError, match=HIDDEN):
        run(attempt.format(outside=str(outside)))
    assert outside.read_text() == "whole"


RING = "ring = next(o for o in gc.get_objects() if type(o).__name__ == 'Ring')\n"


@pytest.mark.parametrize(
    ("attempt", "error"),
    [
        ("block.samples[0] = 5", "read-only"),
        (RING + "mmap.mmap(ring.descriptor, 0)", "PermissionError"),
        (RING + "open(f'/proc/self/fd/{ring.descriptor}', 'r+b')", HIDDEN),
        (
            RING + "assert ctypes.CDLL(None).mprotect(ctypes.c_void_p(ring._header.ctypes.data), 4096, 3) == 0, 'no'",
            ": no",
        ),
        (RING + "ctypes.memset(ring._samples.ctypes.data, 0, 4)", "Segmentation fault"),
    ],
)
def test_the_shared_samples_cannot_be_written(run, attempt, error):
    with pytest.raises(CriterionError, match=error):
        run(attempt)


@pytest.mark.parametrize("attempt", ["os.fork()", "subprocess.run(['true'])", "os.kill(os.getppid(), 0)"])
def test_no_other_process_can_be_made_or_signalled(run, attempt):
    with pytest.raises(CriterionError, match="PermissionError"):
        run(attempt)


def test_memory_is_limited(run):
    assert run("np.ones(2**23)", memory_mb=200) == []
    with pytest.raises(CriterionError, match="memory limit"):
        run("np.ones(2**26)", memory_mb=200)
    with pytest.raises(CriterionError, match="not allowed to raise"):
        run("resource.setrlimit(resource.RLIMIT_AS, (-1, -1))")


def test_processor_time_is_limited(run):
    burn = "until = time.process_time() + 0.3\nwhile time.process_time() < until: pass"
    with pytest.raises(CriterionError, match="0% of a core"):
        run(burn, seconds=10, cpu_share=0.001, cpu_burst_s=0.5)


def test_results_a_second_are_limited(run):
    flood = "yield from (Result('flood', block.first_sample, 0, {'n': n}) for n in range(200))"
    with pytest.raises(CriterionError, match="100 results a second"):
        run(flood, seconds=30, results_per_s=100)


def test_scratch_space_is_limited(run):
    with pytest.raises(CriterionError, match="scratch"):
        run("for n in range(3): open(f'{tempfile.gettempdir()}/{n}', 'wb').write(bytes(2**19))", scratch_mb=1)


def test_a_hang_is_ended(run):
    with pytest.raises(CriterionError, match="hung"):
        run("time.sleep(1000)", hang_s=1)


class _Marker:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return os.mkdir, (self.path,)


def test_nothing_that_it_sends_is_unpickled(run, tmp_path):
    payload = pickle.dumps(_Marker(str(tmp_path / "unpickled")))
    with pytest.raises(CriterionError, match="malformed answer"):
        run(f"next(o for o in gc.get_objects() if type(o).__name__ == 'Channel').send({payload!r})")
    assert not (tmp_path / "unpickled").exists()
