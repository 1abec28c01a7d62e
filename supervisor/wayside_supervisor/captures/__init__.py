"""Captures: taking them from boxes, keeping and labelling them, and serving them."""
