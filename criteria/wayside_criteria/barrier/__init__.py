"""Criteria for the infrared barrier."""
