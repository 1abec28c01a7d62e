"""Alarms after ISA-18.2: their life cycle, their store, their API, and notifications."""
