"""Whose a record is. Each version of a criterion has its own quotas, and none can use up those of one above it."""

from enum import IntEnum
from functools import cache
from typing import NamedTuple

from wayside.family import criteria
from wayside.protocol.wire import AGENT
from wayside_supervisor.storage.records import SeriesKey

QUOTAS_IN_A_POOL = 32
"""A box's versions of one standing have this many quotas between them, so inventing names gains little."""


class Standing(IntEnum):
    ON_TRIAL = 0
    USERS = 1
    BUILT_IN = 2


class Owner(NamedTuple):
    criterion: str
    version: str
    shadow: bool

    @classmethod
    def of(cls, key: SeriesKey) -> "Owner":
        return cls(key.criterion, key.version, key.shadow)

    @property
    def standing(self) -> Standing:
        if self.shadow:
            return Standing.ON_TRIAL
        return Standing.BUILT_IN if self.criterion in _built_in() else Standing.USERS


@cache
def _built_in() -> frozenset[str]:
    return frozenset({AGENT, *criteria()})
