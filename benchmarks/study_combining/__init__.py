"""A day of trains on leaf film that makes no harmonic: what each sensor finds alone, and what they find together."""
