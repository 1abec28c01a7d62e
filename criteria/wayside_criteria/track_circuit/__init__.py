"""Criteria for track-circuit voltage."""
