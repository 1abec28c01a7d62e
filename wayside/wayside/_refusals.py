"""Pydantic's complaints in a user's words. The value is never repeated, since it may be a secret."""

import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

Key = tuple[str | int, ...]


class Refusal(NamedTuple):
    key: Key
    """As the user wrote it, without the names of validators and of a union's members."""
    kind: str
    """Pydantic's type of error."""
    demand: str
    """Such as "must be a whole number". Empty where a validator of our own has written `message`."""
    message: str

    @property
    def path(self) -> str:
        return "".join(f"[{part}]" if isinstance(part, int) else f".{part}" for part in self.key).lstrip(".")

    @property
    def text(self) -> str:
        """For a file, where the key says which line to mend."""
        said = f"it {self.demand}" if self.demand else self.message
        return f"{self.path}: {said}" if self.key else said

    @property
    def sentence(self) -> str:
        """For a form or an option, where the last part of the key is enough."""
        name = next((part for part in reversed(self.key) if isinstance(part, str)), None)
        if not self.demand:
            return f"{name}: {self.message}" if name else self.message
        return f"the {name or 'request'} {self.demand}" if name in _NOUNS else f"the value of {name!r} {self.demand}"


_NOUNS = {None, "name", "note", "reason", "box", "source", "channel", "group", "label", "priority", "search", "share"}
_NO_SPACES = "with no spaces or accents"
FORMS = {
    r"^[A-Za-z0-9][A-Za-z0-9._-]{0,63}$": (
        f"up to 64 letters, digits, dots, hyphens and underscores, {_NO_SPACES}, and begin with a letter or a digit, "
        "as in 'km-12'"
    ),
    r"^[A-Za-z0-9][A-Za-z0-9._+-]{0,63}$": (
        f"up to 64 letters, digits, dots, hyphens, plus signs and underscores, {_NO_SPACES}, and begin with a letter "
        "or a digit"
    ),
    r"^[A-Za-z][A-Za-z0-9_]{0,63}$": f"up to 64 letters, digits and underscores, {_NO_SPACES}, and begin with a letter",
    r"^[A-Za-z0-9][A-Za-z0-9_-]{0,49}$": (
        f"up to 50 letters, digits, hyphens and underscores, {_NO_SPACES}, and begin with a letter or a digit"
    ),
    r"^\w{1,64}$": "from 1 to 64 letters, digits and underscores, with no punctuation, as in 'wet_rail'",
    r"^\w[\w-]{0,39}$": "up to 40 letters, digits, hyphens and underscores, and not begin with a hyphen",
    r"^[A-Za-z0-9_&^+-]+$": "the name of a channel as the device lists it, such as 'voltage0'",
    r"^[^/]+$": "a file's name, or a name with wildcards such as '*.h5', with no folder",
    r"^(tcp|ipc)://.+": "an address that begins with tcp:// or ipc://",
    r"^https?://[^\s@]+$": "an address that begins with http:// or https://, with no spaces and no password",
    r"^mqtts://[^\s@/]+$": "mqtts:// and then a host and its port, with no password and no path",
    r"^[0-9a-f]{16}$": "an id of 16 hexadecimal digits",
    r"^[0-9a-f]{64}$": "a SHA-256 digest of 64 hexadecimal digits",
    r"^[A-Za-z0-9][A-Za-z0-9_.+!-]{0,240}\.whl$": "the name of a wheel, which ends in .whl",
    r"^[0-9][A-Za-z0-9._+-]{0,63}$": "a version that begins with a digit, such as '1.2.0'",
}
"""What each pattern in Wayside asks for."""

_DEMANDS = {
    "missing": "is required",
    "extra_forbidden": "is not known here",
    "json_invalid": "must be valid JSON",
    "greater_than": "must be greater than {gt}",
    "greater_than_equal": "must be at least {ge}",
    "less_than": "must be less than {lt}",
    "less_than_equal": "must be at most {le}",
    "string_too_short": "must have {min_length} or more characters",
    "string_too_long": "must have at most {max_length} characters",
    "too_short": "must have {min_length} or more items",
    "too_long": "must have at most {max_length} items",
    "string_type": "must be text, in quotes",
    **dict.fromkeys(("int_type", "int_parsing", "int_from_float"), "must be a whole number"),
    **dict.fromkeys(("float_type", "float_parsing"), "must be a number"),
    **dict.fromkeys(("bool_type", "bool_parsing"), "must be true or false"),
    **dict.fromkeys(("list_type", "tuple_type", "set_type", "frozen_set_type"), "must be a list"),
    **dict.fromkeys(("dict_type", "model_type", "model_attributes_type"), "must be a table of keys and values"),
    "path_type": "must be the path of a file or a folder",
}
_MEMBER = re.compile(r"[\w-]*\[.*|(constrained-)?(int|float|str|bool|bytes|none|any)|_?[A-Z][a-z]\w*")


def refusals(faults: Iterable[Mapping[str, Any]], values: object = None) -> list[Refusal]:
    """One for each bad key. `values` is what was checked, and tells a user's key from the name of a type.

    A value that fits no member of a union gets a complaint from each. Those that came closest are kept.
    """
    found = [_refusal(fault, values) for fault in faults]
    by_key: dict[Key, list[Refusal]] = {}
    for one in found:
        by_key.setdefault(one.key, []).append(one)
    outer = {key[:depth] for key in by_key for depth in range(len(key))}
    kept = []
    for key, same in by_key.items():
        closest = [one for one in same if not one.kind.endswith(("_type", "_parsing", "literal_error"))]
        if closest:
            kept.append(closest[0])
        elif key not in outer:
            choices = dict.fromkeys(one.demand.removeprefix("must be ") for one in same)
            kept.append(same[0]._replace(demand=f"must be {', or '.join(choices)}") if len(choices) > 1 else same[0])
    return kept


def _refusal(fault: Mapping[str, Any], values: object) -> Refusal:
    kind, facts = fault["type"], fault.get("ctx", {})
    message: str = fault["msg"].removeprefix("Value error, ").removeprefix("Assertion failed, ")
    if kind == "string_pattern_mismatch":
        demand = (
            f"must be {FORMS[facts['pattern']]}" if facts["pattern"] in FORMS else "is not in the form that is needed"
        )
    elif kind == "string_too_short" and facts["min_length"] == 1:
        demand = "must not be empty"
    elif kind in _DEMANDS:
        demand = _DEMANDS[kind].format_map({name: _plain(fact) for name, fact in facts.items()})
    else:
        demand = f"must {message.removeprefix('Input should ')}" if message.startswith("Input should ") else ""
    return Refusal(_key(fault["loc"], values), kind, demand, message)


def _key(location: Sequence[str | int], values: object) -> Key:
    key = []
    for part in location:
        inner = dict(enumerate(values)) if isinstance(values, list | tuple) else values
        if isinstance(inner, Mapping) and part in inner:
            values = inner[part]
        elif isinstance(part, str) and _MEMBER.fullmatch(part):
            continue
        key.append(part)
    return tuple(key)


def _plain(fact: object) -> str:
    return f"{fact:.15g}" if isinstance(fact, float) else str(fact)
