"""The config in force: the box's file, with the signed orders laid over it.

The file belongs to root and the orders to the agent, so their signatures are checked each time that they are read.
"""

import copy
import hashlib
import json
import os
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from wayside import InputError
from wayside.protocol._remote import ConfigOrder, open_order
from wayside.protocol.release import release_id
from wayside.protocol.signing import RefusedError
from wayside.settings import read_toml
from wayside_agent._remote.ledger import Applied, Ledger, candidate_in

CANDIDATE_VARIABLE = "_WAYSIDE_CANDIDATE"
"""Set for the processes that check and try a config order."""


@dataclass
class InForce:
    values: dict[str, Any]
    orders: dict[str, str] = field(default_factory=dict)
    """For each dotted key that an order has set, that order's id."""
    faults: list[str] = field(default_factory=list)


def state_dir_of(path: Path, values: dict[str, Any]) -> Path:
    return path.resolve().parent / str(values.get("state_dir", "state"))


def in_force(path: Path) -> InForce:
    written = read_toml(path)
    state_dir, config = state_dir_of(path, written), InForce(copy.deepcopy(written))
    for applied in Ledger.load(state_dir).config:
        try:
            _lay(config, applied, written)
        except InputError as error:
            config.faults.append(f"The config order {release_id(applied.signed)} no longer counts: {error}.")
    if os.environ.get(CANDIDATE_VARIABLE):
        _lay(config, _applied(candidate_in(state_dir).read_bytes(), written), written)
    return config


def with_order(earlier: list[Applied], signed: bytes, path: Path) -> list[Applied]:
    """An order that the new one wholly replaces is dropped, unless later signatures rest on it."""
    new = _applied(signed, read_toml(path))
    return [*(one for one in earlier if "system_keys" in one.replaced or one.replaced.keys() - new.replaced), new]


def dotted(values: dict[str, Any]) -> Iterator[tuple[str, Any]]:
    """The keys as an order sets them: those of a table one by one, and a list whole."""
    for key, value in values.items():
        if isinstance(value, dict):
            yield from ((f"{key}.{name}", inner) for name, inner in value.items())
        else:
            yield key, value


def _applied(signed: bytes, written: dict[str, Any]) -> Applied:
    said = dict(dotted(written))
    return Applied(signed=signed, replaced={key: _digest(said.get(key)) for key, _ in dotted(_open(signed).values)})


def _open(signed: bytes, keys: list[str] | None = None) -> ConfigOrder:
    order = open_order(signed, keys)[1]
    if not isinstance(order, ConfigOrder):
        raise RefusedError("wrong kind: it is not a config order")
    return order


def _lay(config: InForce, applied: Applied, written: dict[str, Any]) -> None:
    keys, said = config.values.get("system_keys"), dict(dotted(written))
    order = _open(applied.signed, [str(key).strip() for key in keys] if isinstance(keys, list) else [])
    for key, value in dotted(order.values):
        if applied.replaced.get(key) != _digest(said.get(key)):
            continue
        table, _, name = key.partition(".")
        if name and isinstance(config.values.setdefault(table, {}), dict):
            config.values[table][name] = value
        else:
            config.values[key] = value
        config.orders[key] = release_id(applied.signed)


def _digest(value: object) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True, default=str).encode()).hexdigest()[:16]
