"""Starting the agent so that it, its drivers and its workers share one copy of Python and the libraries.

Each would otherwise load its own, of some 24 MB. So the zygote is forked from the agent, and forks the drivers too.
But workers must inherit no secret. So the agent first starts itself again with a bare environment, forks before it
has read its config, and only then takes its environment back.
"""

import contextlib
import gc
import importlib
import json
import os
import sys
from pathlib import Path

from wayside import InputError
from wayside_agent import sandbox
from wayside_agent.config import load_config
from wayside_agent.workers import zygote
from wayside_criteria.registry import BUILT_IN
from wayside_drivers.registry import DRIVERS

_ENVIRONMENT, _MODULES = "_WAYSIDE_ENVIRONMENT", "_WAYSIDE_MODULES"
"""The descriptor from which to read the real environment, and the modules that the config needs."""
_READ_AT_THE_START = ("PYTHON", "LD_", "LC_", "MALLOC_", "TZ")
"""Setting these later would have no effect."""
_ALWAYS = (
    *("wayside_agent.agent", "wayside_agent.certificate", "wayside_agent.captures.keeper"),
    *("wayside_agent.acquisition.driver_process", "wayside_agent.workers.worker_process"),
)


def share_memory(path: Path) -> None:
    if _ENVIRONMENT not in os.environ:
        _start_again(path)
    descriptor = int(os.environ[_ENVIRONMENT])
    # An import writes to pages all over the heap, so one that comes after the fork costs far more than
    # its own size. A module that fails here fails again where the cause is reported.
    for module in (*_ALWAYS, *os.environ[_MODULES].split()):
        with contextlib.suppress(ImportError):
            importlib.import_module(module)
    sandbox.missing_protections()
    with contextlib.suppress(ChildProcessError):  # A zygote from before an `exec` has ended by now.
        while os.waitpid(-1, os.WNOHANG)[0]:
            pass
    gc.freeze()  # or each process's collector would touch, and so copy, every page
    zygote._fork_from_here(closing=descriptor)
    with os.fdopen(descriptor, "rb") as file:
        environment = json.load(file)
    os.environ.clear()
    os.environ.update(environment)


def _start_again(path: Path) -> None:
    descriptor = os.memfd_create("environment", 0)
    os.pwrite(descriptor, json.dumps(dict(os.environ)).encode(), 0)
    bare = {name: value for name, value in os.environ.items() if name.startswith(_READ_AT_THE_START)}
    bare |= zygote._bare_environment() | {_ENVIRONMENT: str(descriptor), _MODULES: " ".join(_modules_for(path))}
    os.execve(sys.executable, [sys.executable, "-P", "-m", "wayside", "agent", "--config", str(path)], bare)


def _modules_for(path: Path) -> list[str]:
    """Only Wayside's own, whose imports start no thread and touch no device."""
    try:
        sources = load_config(path).source
    except (InputError, OSError):
        return []
    found = [DRIVERS.get(source.driver, "") for source in sources]
    found += [BUILT_IN.get(entry.use, "") for source in sources for entry in source.criterion]
    return sorted({one.partition(":")[0] for one in found if one.startswith(("wayside_criteria.", "wayside_drivers."))})
