"""The built-in criteria: signal processing with no I/O and no clock."""
