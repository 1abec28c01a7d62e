"""Putting it together: the demo, enrolment and installation."""

import wayside  # noqa: F401 - makes the old paths of moved modules importable
