"""Searching labelled captures for a measure that tells two labels apart."""
