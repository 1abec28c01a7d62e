"""Criteria in processes of their own: starting, feeding, watching and swapping them."""
