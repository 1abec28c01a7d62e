"""Confining this process before it runs released code: Landlock or a namespace for files, seccomp, and rlimits."""

import ctypes
import errno
import os
import resource
import struct
import subprocess
import sys
from collections.abc import Iterable
from functools import cache
from pathlib import Path
from typing import Any

from wayside_agent import _file_namespace
from wayside_agent._file_namespace import checked as _checked

_libc = ctypes.CDLL(None, use_errno=True)

# Landlock's calls have the same numbers on every architecture.
_CREATE_RULESET, _ADD_RULE, _RESTRICT_SELF = 444, 445, 446
_WRITE_FILE, _READ_FILE, _READ_DIR, _REMOVE_FILE, _MAKE_REG, _TRUNCATE = 1 << 1, 1 << 2, 1 << 3, 1 << 5, 1 << 8, 1 << 14
_REMOVE_DIR, _MAKE_DIR = 1 << 4, 1 << 7
_RIGHTS_BY_ABI = {1: 13, 2: 14, 3: 15, 4: 15}
_PR_SET_NO_NEW_PRIVS = 38
_CAPABILITY_VERSION_3 = 0x20080522
_CLONE_THREAD = 0x10000

_SYSTEM_PATHS = (
    *("/lib", "/lib64", "/usr/lib", "/usr/lib64", "/usr/local/lib", "/usr/share/zoneinfo"),
    *("/etc/ld.so.cache", "/dev/urandom", "/sys/devices/system/cpu"),
)

# Whatever is not here fails with EPERM: sockets, new processes, signals to others, ptrace, chmod, mounts and the rest.
_ALLOWED_CALLS = """
    read readv pread64 write writev pwrite64 lseek close dup dup2 dup3 ftruncate fsync fdatasync
    open openat stat lstat fstat newfstatat statx access faccessat faccessat2 readlink readlinkat getdents64 getcwd
    chdir mkdir mkdirat rmdir unlink unlinkat rename renameat renameat2 pipe pipe2
    recvmsg recvfrom sendto poll ppoll select pselect6 epoll_create1 epoll_ctl epoll_wait epoll_pwait
    brk mmap munmap mremap mprotect madvise mbind membarrier
    futex set_robust_list rseq sched_yield sched_getaffinity getcpu
    rt_sigaction rt_sigprocmask rt_sigreturn sigaltstack restart_syscall
    clock_gettime clock_getres clock_nanosleep nanosleep gettimeofday times getrusage getrandom sysinfo uname
    getpid getppid gettid getuid geteuid getgid getegid getrlimit exit exit_group
"""
_ALLOWED_FCNTLS = (0, 1, 2, 3, 4, 1030)
"""Duplicating, and descriptor and status flags. F_SETOWN would let a descriptor signal another process."""


def limit_resources(memory_mb: int) -> None:
    """For every criterion: bounded memory, no core file, and second place to acquisition."""
    mapped_bytes = int(Path("/proc/self/statm").read_text().split()[0]) * resource.getpagesize()
    _set_limit(resource.RLIMIT_AS, mapped_bytes + memory_mb * 2**20)
    _set_limit(resource.RLIMIT_CORE, 0)
    os.nice(2)


def confine(readable: Iterable[Path], scratch: Path, scratch_mb: int) -> None:
    """For released code. It applies what the kernel offers, and cannot be undone."""
    _set_limit(resource.RLIMIT_FSIZE, scratch_mb * 2**20)
    _set_limit(resource.RLIMIT_NOFILE, 256)
    seccomp = _seccomp()
    _checked(_libc.prctl(_PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0))
    if _landlock_abi():
        _restrict_files([*library_paths(), *readable], scratch)
    elif _namespaces_work():
        _file_namespace.enter([*library_paths(), *readable], scratch)
    # Root's capabilities go last, because finding those paths may need them.
    _checked(_libc.capset(struct.pack("Ii", _CAPABILITY_VERSION_3, 0), bytes(24)))
    if seccomp:
        _restrict_calls(seccomp)


def library_paths() -> list[Path]:
    """What released code may read besides its own folder."""
    prefixes = (Path(prefix) / "lib" for prefix in (sys.prefix, sys.base_prefix))
    # Unless Python was started with -P, the first entry is the script's folder or the working directory.
    imported = (Path(entry) for entry in sys.path[0 if sys.flags.safe_path else 1 :] if entry)
    return [*map(Path, _SYSTEM_PATHS), *prefixes, *imported]


def missing_protections() -> list[str]:
    """What this system cannot enforce on released criteria, in words for the box's health."""
    missing = []
    if not (_landlock_abi() or _namespaces_work()):
        missing.append(
            "The kernel has no Landlock and allows no user namespace, so a released criterion can read and write the "
            "agent's files."
        )
    if not _seccomp():
        missing.append("seccomp or libseccomp is missing, so a released criterion can use the network.")
    return missing


def exposures(*secrets: Path | None) -> list[str]:
    """Warnings for any of these that lie among the libraries, where released code can read them."""
    return [
        f"{secret} lies inside {library}, which a released criterion can read. Move it."
        for secret in filter(None, secrets)
        for library in library_paths()
        if secret.resolve().is_relative_to(library.resolve())
    ]


def _set_limit(which: int, value: int) -> None:
    hard = resource.getrlimit(which)[1]
    value = value if hard == resource.RLIM_INFINITY else min(value, hard)
    resource.setrlimit(which, (value, value))


@cache
def _landlock_abi() -> int:
    return max(0, int(_libc.syscall(_CREATE_RULESET, None, ctypes.c_size_t(0), 1)))


@cache
def _namespaces_work() -> bool:
    """Only a try can tell: the kernel, a sysctl, AppArmor and the unit can each forbid a step."""
    command = [sys.executable, "-I", "-S", _file_namespace.__file__]
    return subprocess.run(command, stdin=subprocess.DEVNULL, capture_output=True, check=False).returncode == 0


@cache
def _seccomp() -> Any:
    try:
        import pyseccomp
    except (ImportError, RuntimeError, OSError):
        return None
    return pyseccomp if "Seccomp_filters" in Path("/proc/self/status").read_text() else None


def _restrict_files(readable: list[Path], scratch: Path) -> None:
    handled = (1 << _RIGHTS_BY_ABI.get(_landlock_abi(), 16)) - 1
    ruleset = _checked(_libc.syscall(_CREATE_RULESET, struct.pack("Q", handled), ctypes.c_size_t(8), 0))
    writing = _WRITE_FILE | _TRUNCATE | _MAKE_REG | _REMOVE_FILE | _MAKE_DIR | _REMOVE_DIR
    rules = [(path, _READ_FILE | _READ_DIR * os.path.isdir(path)) for path in readable]  # noqa: PTH112 - never raises
    rules += [(scratch, _READ_FILE | _READ_DIR | writing), (Path(os.devnull), _READ_FILE | _WRITE_FILE)]
    for path, rights in rules:
        try:
            descriptor = os.open(path, os.O_PATH)
        except OSError:
            continue
        _checked(_libc.syscall(_ADD_RULE, ruleset, 1, struct.pack("=Qi", rights & handled, descriptor), 0))
        os.close(descriptor)
    _checked(_libc.syscall(_RESTRICT_SELF, ruleset, 0))
    os.close(ruleset)


def _restrict_calls(seccomp: Any) -> None:
    rules = seccomp.SyscallFilter(seccomp.ERRNO(errno.EPERM))
    for name in _ALLOWED_CALLS.split():
        if seccomp.resolve_syscall(seccomp.Arch.NATIVE, name) >= 0:
            rules.add_rule(seccomp.ALLOW, name)
    for command in _ALLOWED_FCNTLS:
        rules.add_rule(seccomp.ALLOW, "fcntl", seccomp.Arg(1, seccomp.EQ, command))
    rules.add_rule(seccomp.ALLOW, "clone", seccomp.Arg(0, seccomp.MASKED_EQ, _CLONE_THREAD, _CLONE_THREAD))
    rules.add_rule(seccomp.ALLOW, "prlimit64", seccomp.Arg(0, seccomp.EQ, 0))
    rules.add_rule(seccomp.ALLOW, "tgkill", seccomp.Arg(0, seccomp.EQ, os.getpid()))
    # These two answers make the C library and Python fall back on calls that are allowed.
    rules.add_rule(seccomp.ERRNO(errno.ENOSYS), "clone3")
    rules.add_rule(seccomp.ERRNO(errno.ENOTTY), "ioctl")
    rules.load()
