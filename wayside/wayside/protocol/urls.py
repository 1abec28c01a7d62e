"""Checking the URL of a service before a secret is sent to it."""

import os
from urllib.parse import urlsplit

from wayside.errors import InputError


def web_url(url: str, what: str) -> str:
    """An http or https URL with no credentials and no final slash."""
    try:
        parts = urlsplit(url.strip())
        usable = parts.scheme in ("http", "https") and parts.port != 0 and parts.username is None
    except ValueError:
        usable = False
    if not usable or not parts.hostname:
        raise InputError(f"{what} must look like https://HOST:PORT, with no credentials in it")
    return parts.geturl().rstrip("/")


def private_url(url: str, what: str) -> str:
    """As `web_url`, and on TLS or loopback."""
    from wayside.protocol.broker import is_loopback

    url = web_url(url, what)
    host = urlsplit(url).hostname or ""
    if url.startswith("http:") and not is_loopback(host) and os.environ.get("WAYSIDE_ALLOW_PLAINTEXT") != "1":
        raise InputError(f"{host} is not loopback, so it needs https://, or WAYSIDE_ALLOW_PLAINTEXT=1")
    return url
