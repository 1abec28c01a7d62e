"""Infrared barrier inputs and their simulator."""
