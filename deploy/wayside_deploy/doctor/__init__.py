"""Checks of a box. Each gives findings, and says how to fix the bad ones."""
