"""How well the track-circuit criteria work, in simulation."""
