"""Hiding files from this process on a kernel with no Landlock: a mount namespace that holds only what it may use.

It imports only the standard library, so that running it as a script quickly shows whether the system allows it.
"""

import ctypes
import os
import stat
import struct
import sys
import tempfile
from collections.abc import Iterable
from pathlib import Path

_libc = ctypes.CDLL(None, use_errno=True)

_NEW_MOUNTS, _NEW_USERS = 0x20000, 0x10000000
# These calls have the same numbers on every architecture.
_OPEN_TREE, _MOVE_MOUNT, _FSOPEN, _FSCONFIG, _FSMOUNT, _MOUNT_SETATTR = 428, 429, 430, 431, 432, 442
_AT_WORKING_FOLDER, _AT_RECURSIVE = -100, 0x8000
_CLONE, _CREATE, _FROM_DESCRIPTOR, _READ_ONLY = 1, 6, 4, 1


def enter(readable: Iterable[Path], scratch: Path) -> None:
    """The caller must have one thread, and must then give up its capabilities, with which this could be undone."""
    working, user, group = Path.cwd(), os.geteuid(), os.getegid()
    checked(_libc.unshare(_NEW_USERS | _NEW_MOUNTS))
    for name, text in (("setgroups", "deny"), ("uid_map", f"{user} {user} 1"), ("gid_map", f"{group} {group} 1")):
        Path("/proc/self", name).write_text(text)
    # The new root is built on top of the scratch folder, so all that it will hold is taken hold of first.
    trees = {path: _copy_of(path) for path in _outermost([*readable, Path(os.devnull)])}
    writable, root = _copy_of(scratch), scratch
    _attach(_empty_tree(), root)
    inner_scratch = root / scratch.relative_to("/")
    inner_scratch.mkdir(parents=True)
    for path, tree in trees.items():
        target = root / path.relative_to("/")
        target.parent.mkdir(parents=True, exist_ok=True)
        if stat.S_ISDIR(os.fstat(tree).st_mode):
            target.mkdir(exist_ok=True)
        else:
            target.touch()
        _attach(tree, target)
    change = struct.pack("4Q", _READ_ONLY, 0, 0, 0)
    size = ctypes.c_size_t(len(change))
    checked(_libc.syscall(_MOUNT_SETATTR, _AT_WORKING_FOLDER, bytes(root), _AT_RECURSIVE, change, size))
    _attach(writable, inner_scratch)
    os.chroot(root)
    os.chdir(working if working.is_dir() else "/")


def _outermost(paths: list[Path]) -> list[Path]:
    """Those that exist, under the names given and under their real ones, without any that lies inside another."""
    present = [path for path in paths if os.access(path, os.F_OK)]
    names = {Path(name) for path in present for name in (os.path.normpath(path.absolute()), path.resolve())}
    return sorted(name for name in names if names.isdisjoint(name.parents))


def _copy_of(path: Path) -> int:
    return checked(_libc.syscall(_OPEN_TREE, _AT_WORKING_FOLDER, bytes(path), _CLONE | _AT_RECURSIVE))


def _empty_tree() -> int:
    context = checked(_libc.syscall(_FSOPEN, b"tmpfs", 0))
    checked(_libc.syscall(_FSCONFIG, context, _CREATE, None, None, 0))
    tree = checked(_libc.syscall(_FSMOUNT, context, 0, 0))
    os.close(context)
    return tree


def _attach(tree: int, target: Path) -> None:
    checked(_libc.syscall(_MOVE_MOUNT, tree, b"", _AT_WORKING_FOLDER, bytes(target), _FROM_DESCRIPTOR))
    os.close(tree)


def checked(result: int) -> int:
    if result < 0:
        raise OSError(ctypes.get_errno(), f"cannot set up the sandbox: {os.strerror(ctypes.get_errno())}")
    return result


if __name__ == "__main__":
    enter([Path(sys.prefix)], Path(tempfile.gettempdir()))
