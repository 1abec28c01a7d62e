"""Captures: raw samples in a file that says what they are, with their labels."""
