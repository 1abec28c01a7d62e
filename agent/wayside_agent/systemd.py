"""Readiness and watchdog messages for systemd."""

import contextlib
import os
import socket


def notify(message: str) -> None:
    """Does nothing unless systemd has given an address."""
    address = os.environ.get("NOTIFY_SOCKET", "")
    if address:
        with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as connection, contextlib.suppress(OSError):
            connection.sendto(
                message.encode(), socket.MSG_DONTWAIT, "\0" + address[1:] if address[0] == "@" else address
            )
