"""The box: runs drivers and criteria, and delivers their results."""

import wayside  # noqa: F401 - makes the old paths of moved modules importable
