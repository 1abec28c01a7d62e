"""Scoring criteria against the labels of captures."""
