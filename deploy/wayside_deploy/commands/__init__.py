"""Sub-commands that set a system up and look after it."""
