"""Saving raw samples around moments of interest, and uploading them."""
