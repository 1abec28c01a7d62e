"""Sub-commands that run the supervisor or call its API."""
