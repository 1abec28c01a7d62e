"""Certificates for boxes: the authority, one-time tokens, renewal and revocation."""
