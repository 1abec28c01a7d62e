"""Changing a box's file where a config order may have changed the same keys."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import tomlkit

from wayside_agent._remote.overlay import in_force
from wayside_deploy.files import editing


@contextmanager
def editing_in_force(path: Path, *keys: str) -> Iterator[tomlkit.TOMLDocument]:
    """An edit of the file wins over earlier orders. So what they set these keys to is first copied into it."""
    config = in_force(path)
    with editing(path) as document:
        for key in config.orders.keys() & keys:
            document[key] = config.values[key]
        yield document
