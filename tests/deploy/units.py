"""What systemd's own tools say of a unit. systemd itself does not run here."""

import re
import subprocess
import sys
from functools import cache
from pathlib import Path

_FILTER = """
import errno, os, sys, pyseccomp as seccomp
calls = seccomp.SyscallFilter(seccomp.ERRNO(errno.EPERM))
for name in sys.argv[1].split():
    if seccomp.resolve_syscall(seccomp.Arch.NATIVE, name) >= 0:
        calls.add_rule(seccomp.ALLOW, name)
calls.load()
os.execv(sys.argv[2], sys.argv[2:])
"""


def analyse(*arguments):
    return subprocess.run(["systemd-analyze", *map(str, arguments)], capture_output=True, text=True)


def faults_in(unit, scratch):
    """What `verify` complains of. It insists that the program is installed, so one that is not is swapped for true."""
    copy = scratch / unit.name
    text = unit.read_text()
    copy.write_text(
        re.sub(r"(?<=^ExecStart=)\S+", lambda m: m[0] if Path(m[0]).exists() else "/bin/true", text, flags=re.M)
    )
    done = analyse("verify", "--recursive-errors=no", copy)
    return done.stderr + ("failed" if done.returncode else "")


def exposure_of(unit):
    report = analyse("security", "--offline=true", unit).stdout
    return float(re.search(r"exposure level for \S+: ([\d.]+)", report)[1])


def allowed_calls(unit):
    """The system calls that the unit's filter lets through."""
    allowed = _calls_of("@default")
    for line in re.findall(r"^SystemCallFilter=(.*)$", unit.read_text(), re.M):
        named = frozenset().union(*map(_calls_of, line.removeprefix("~").split()))
        allowed = allowed - named if line.startswith("~") else allowed | named
    return allowed


def filtered_as(unit):
    """The start of a command that runs the rest under the unit's filter of system calls."""
    return [sys.executable, "-c", _FILTER, " ".join(allowed_calls(unit))]


@cache
def _calls_of(name):
    if not name.startswith("@"):
        return frozenset({name})
    members = re.findall(r"^ +([@\w-]+)$", analyse("syscall-filter", name).stdout, re.M)
    return frozenset().union(*map(_calls_of, members))
