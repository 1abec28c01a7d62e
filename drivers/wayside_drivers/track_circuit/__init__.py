"""The track-circuit simulator."""
