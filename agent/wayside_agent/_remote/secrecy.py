"""Keeping passwords and keys out of what a box says about itself.

The box knows a secret by its name (`password`, `token`, `key` and the like), by its place in a URL, or by the type
`SecretStr` in a driver's settings.
"""

import re
from collections.abc import Collection, Iterator
from typing import Any

from wayside.protocol._remote import HIDDEN

_SECRET_NAME = re.compile(
    r"passw|passphrase|secret|token|credential|authorization|community|(^|[_.-])(pass|pwd|psk|pin|auth|(api)?key)$",
    re.IGNORECASE,
)
_IN_TEXT = re.compile(
    r"(?<=://)[^/\s]+(?=@)|-----BEGIN [A-Z ]*PRIVATE KEY.*"
    r"|(?:(?<=password=)|(?<=token=)|(?<=key=)|(?<=secret=))[^&\s]+",
    re.IGNORECASE | re.DOTALL,
)
_SHORTEST_SECRET = 4
"""Anything shorter is hidden as a setting, but is not looked for in text, where it would match by chance."""


def hide(value: Any, name: str = "", also: Collection[str] = ()) -> Any:
    """A copy with no secret. A secret is known by its name, or by being in `also`, or by its place in a URL."""
    if value is not None and _is_secret(name, value, also):
        return HIDDEN
    if isinstance(value, dict):
        return {key: hide(inner, str(key), also) for key, inner in value.items()}
    if isinstance(value, list | tuple):
        return [hide(inner, "", also) for inner in value]
    return _IN_TEXT.sub(HIDDEN, value) if isinstance(value, str) else value


def secrets_in(value: Any, name: str = "", also: Collection[str] = (), is_secret: bool = False) -> Iterator[str]:
    is_secret = is_secret or _is_secret(name, value, also)
    if isinstance(value, dict):
        for key, inner in value.items():
            yield from secrets_in(inner, str(key), also, is_secret)
    elif isinstance(value, list | tuple):
        for inner in value:
            yield from secrets_in(inner, "", also, is_secret)
    elif is_secret:
        yield str(value)
    elif isinstance(value, str):
        yield from (found.rpartition(":")[2] for found in _IN_TEXT.findall(value))


def scrub(text: str, secrets: Collection[str]) -> str:
    for secret in sorted(secrets, key=len, reverse=True):
        if len(secret) >= _SHORTEST_SECRET:
            text = text.replace(secret, HIDDEN)
    return _IN_TEXT.sub(HIDDEN, text)


def _is_secret(name: str, value: Any, also: Collection[str]) -> bool:
    is_gpio_pin = name.lower().endswith("pin") and isinstance(value, int) and value < 1000
    return name in also or (bool(_SECRET_NAME.search(name)) and not isinstance(value, bool) and not is_gpio_pin)
