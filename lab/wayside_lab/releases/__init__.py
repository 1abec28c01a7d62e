"""From an engineer's files to a release's manifest."""
