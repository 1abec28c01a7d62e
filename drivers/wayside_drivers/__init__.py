"""Sensors, files and simulators, each giving Blocks."""
