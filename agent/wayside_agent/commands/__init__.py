"""Sub-commands that run criteria on a box or on recordings."""
