"""Errors that reach a user. Their text says what was wrong, where, and what to do."""

from typing import Any


class WaysideError(Exception):
    """A failure with a known cause. The command line prints it without a traceback."""

    exit_code = 1

    def __reduce__(self) -> tuple[Any, ...]:
        # So that a subclass with arguments of its own can come back from a process pool.
        return type(self).__new__, (type(self), *self.args)


class InputError(WaysideError, ValueError):
    """A file, setting or argument that cannot be used."""

    exit_code = 2


class NewerFormatError(InputError):
    """Data written by a later version of Wayside, which this one must leave untouched."""

    def __init__(self, what: object, found: int, supported: int) -> None:
        super().__init__(
            f"{what} has format {found}, but this version of Wayside reads up to format {supported}. "
            "It was left untouched; upgrade Wayside to use it."
        )


class MissingExtraError(InputError):
    """A feature whose optional dependencies are not installed."""

    def __init__(self, feature: str, extra: str) -> None:
        super().__init__(
            f"{feature} needs the '{extra}' extra. In a checkout of Wayside, run: pip install '.[{extra}]'"
        )


class SensorError(WaysideError):
    """A sensor that cannot be opened, or has stopped. Its text becomes the cause of a gap."""


class CriterionError(WaysideError):
    """A criterion that raised an exception or broke its contract."""
