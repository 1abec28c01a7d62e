"""The engineer's desk: running criteria on recordings, scoring them, and building releases.

The names here are the API for notebooks. Each is imported on first use, because every command imports this package.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from wayside_lab._back_test import back_test
    from wayside_lab._client import Client
    from wayside_lab._runs import Run, plot, results, run
    from wayside_lab._samples import Samples, read

__all__ = ["Client", "Run", "Samples", "back_test", "plot", "read", "results", "run"]

_HOMES = {
    "Client": "_client",
    "back_test": "_back_test",
    **dict.fromkeys(("Run", "plot", "results", "run"), "_runs"),
    **dict.fromkeys(("Samples", "read"), "_samples"),
}


def __getattr__(name: str) -> object:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
