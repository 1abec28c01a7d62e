"""Faults at random, then proof from the stored data that nothing was lost."""
