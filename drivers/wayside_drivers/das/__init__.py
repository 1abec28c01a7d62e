"""Fibre interrogators and their simulator."""
