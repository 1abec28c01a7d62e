"""How well the track-circuit criteria work, in simulation."""

from benchmarks.study_track_circuits.command import main

__all__ = ["main"]
