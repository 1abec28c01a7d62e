"""Setting up, backing up and restoring the cloud side."""
