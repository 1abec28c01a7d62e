"""Installing, enrolling and checking a box."""
