"""Criteria for fibre sensing."""
