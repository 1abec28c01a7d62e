"""Converging on the releases that the supervisor asks for."""
