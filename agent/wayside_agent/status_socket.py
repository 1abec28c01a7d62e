"""How another program on the box asks the running agent for its Status."""

import asyncio
import contextlib
import os
import socket
from collections.abc import Callable, Iterator
from pathlib import Path

from wayside.protocol.wire import Status


async def serve_status(state_dir: Path, status: Callable[[], Status]) -> asyncio.Server | None:
    """None if the socket cannot be made, as on a full disk, which must not stop the agent."""

    def answer(_: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        writer.write(status().model_dump_json().encode())
        writer.close()

    try:
        with _address(state_dir) as address:
            return await asyncio.start_unix_server(answer, address)
    except OSError:
        return None


def read_status(state_dir: Path) -> Status | None:
    """None if no agent runs on that folder."""
    try:
        with _address(state_dir) as address, socket.socket(socket.AF_UNIX) as connection:
            connection.settimeout(30)
            connection.connect(address)
            with connection.makefile("rb") as stream:
                data = stream.read()
    except (FileNotFoundError, ConnectionError):
        return None
    return Status.model_validate_json(data) if data else None


@contextlib.contextmanager
def _address(state_dir: Path) -> Iterator[str]:
    """A socket's path may have only 107 bytes, so the folder is named by a descriptor."""
    descriptor = os.open(state_dir, os.O_PATH)
    try:
        yield f"/proc/self/fd/{descriptor}/agent.sock"
    finally:
        os.close(descriptor)
