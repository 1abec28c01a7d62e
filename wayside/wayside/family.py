"""A family of sensors, as a plug-in: what the generic parts of Wayside need to know of it.

A package names its `Family` in the entry-point group `wayside.families`. Every process reads that record, so it is
plain data: code is named as `module:name`, and is imported only where it is used.

A family that cannot be loaded is left out with a warning. The record's fields:

- `name`, `signals`: Each `Signal` has a name. It can add a title, a unit, labels to suggest, and an `example` for
  `wayside criterion check`. Without an example, the check uses a made-up level that steps up and down.
- `drivers`, `criteria`: The names that a config can use, each with its class. A built-in name cannot be taken over.
- `alarms`: A `Condition` for each kind of alarm: its title, priority and advice, and whether it latches. They apply
  only on this family's signals.
- `plot`: A subclass of `wayside_lab.plots.plot.Plot`, for `analyse --plot`.
- `dashboard`: A function that gives a Grafana dashboard's JSON as a dict. `wayside dashboards` includes it.
"""

import logging
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import IntEnum
from functools import cache
from importlib.metadata import entry_points
from typing import TypeVar

from wayside.criterion import LABEL_PATTERN
from wayside.errors import InputError
from wayside.settings import nearest

_log = logging.getLogger(__name__)
_Value = TypeVar("_Value")


class Priority(IntEnum):
    """The lower the number, the more urgent."""

    CRITICAL = 1
    HIGH = 2
    MEDIUM = 3
    LOW = 4

    @classmethod
    def named(cls, name: str) -> "Priority":
        return cls[name.upper()]

    @property
    def word(self) -> str:
        return self.name.lower()


@dataclass(frozen=True)
class Condition:
    """What an alarm is called, how urgent it is, and what to do about it."""

    title: str
    priority: Priority = Priority.MEDIUM
    advice: str = ""
    """Shown when the criterion gives no `check` of its own."""
    latches: bool = False
    incident: str = ""
    """Conditions that name the same incident share one alarm at one place. Any other gets an alarm for each `id`."""
    informs: bool = False
    """It asks for no action, so it needs no acknowledgement."""
    chief_witness: str = ""
    """The witness whose account heads the alarm, and who may say when a train will arrive."""


@dataclass(frozen=True)
class Signal:
    """One kind of signal. The defaults are what a signal with no family gets."""

    name: str
    title: str = ""
    """What the console calls it, if not its name."""
    unit: str = ""
    """The samples' unit."""
    example: str | None = None
    """Names a function that gives a short `wayside_drivers.example.Example`, for the contract suite."""
    labels: tuple[str, ...] = ()
    """The labels that the console suggests for its captures."""
    incumbents: Mapping[str, str] = field(default_factory=dict)
    """For a label, the criterion that raises the alarm of that name. A proposed criterion is compared with it."""
    block_s: float = 0.125
    """How often a box hands its samples on, unless the config says."""
    window_s: float = 1.0
    """The time over which a new criterion measures it at first."""
    needs_calibration: bool = False
    """Its thresholds are absolute levels, so a sound card's full scale must be measured."""
    sensor: str = ""
    """The table of the site's layout that places it, if there is one."""
    survey: str | None = None
    """Names a class that recognises it in a recording, for `wayside info`."""


@dataclass(frozen=True)
class Family:
    name: str
    signals: tuple[Signal, ...]
    drivers: Mapping[str, str] = field(default_factory=dict)
    """For each name that a config can use, a subclass of `wayside_drivers.driver.Driver`."""
    criteria: Mapping[str, str] = field(default_factory=dict)
    """For each criterion's name, its class."""
    plot: str | None = None
    """Names a subclass of `wayside_lab.plots.plot.Plot` that draws those criteria."""
    alarms: Mapping[str, Condition] = field(default_factory=dict)
    """By a result's kind, or by `kind/id`. They hold for every criterion on this family's signals."""
    dashboard: str | None = None
    """Names a function that gives a Grafana dashboard: its JSON as a dict, or a builder of Grafana's SDK."""
    rank: int = 100
    """Families are listed by rank, then by name. Where two use one name for a thing, the first keeps it."""


@cache
def families() -> tuple[Family, ...]:
    """Those that are installed. A broken one is left out with a warning, so that the other sensors go on."""
    found = []
    for entry in entry_points(group="wayside.families"):
        try:
            family = entry.load()
            if not isinstance(family, Family):
                raise TypeError("it is not a wayside.Family")
            found.append(family)
        except Exception as error:
            _log.warning("the sensor family %s (%s) is left out: %s", entry.name, entry.value, error)
    return tuple(sorted(found, key=lambda family: (family.rank, family.name)))


def signals() -> dict[str, Signal]:
    return _by_name([{signal.name: signal for signal in family.signals} for family in families()])


def criteria() -> dict[str, str]:
    return _by_name([family.criteria for family in families()])


def drivers() -> dict[str, str]:
    return _by_name([family.drivers for family in families()])


def signal_named(name: str) -> Signal:
    """Any name will do."""
    return signals().get(name) or Signal(name)


def family_of(signal: str) -> Family | None:
    return next((family for family in families() if any(one.name == signal for one in family.signals)), None)


def check_signal(name: str) -> None:
    """Refuse a name that records cannot carry. One that no family has may be a slip, so it gets a warning."""
    if not re.fullmatch(LABEL_PATTERN, name):
        raise InputError(f"the signal {name!r} needs a name of up to 64 letters, digits and . _ + -")
    if name not in signals():
        _log.warning(
            "no sensor family has the signal %r, so it is taken as your own. %s", name, nearest(name, signals())
        )


def _by_name(tables: list[Mapping[str, _Value]]) -> dict[str, _Value]:
    merged: dict[str, _Value] = {}
    for table in tables:
        merged |= {name: value for name, value in table.items() if name not in merged}
    return merged
