"""Releases, and which boxes should run them."""
