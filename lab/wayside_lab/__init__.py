"""The engineer's desk: running criteria on recordings, scoring them, and building releases.

The names here are the API for notebooks. Each is imported on first use, because every command imports this package.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from wayside_lab._client import Client

__all__ = ["Client"]

_HOMES = {"Client": "_client"}


def __getattr__(name: str) -> object:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
