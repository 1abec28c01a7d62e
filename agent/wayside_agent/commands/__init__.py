"""The sub-command that runs a box."""
