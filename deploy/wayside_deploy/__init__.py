"""Putting it together: the demo, enrolment and installation."""
