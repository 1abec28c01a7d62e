"""Sub-commands that work on recordings, criteria and releases."""
