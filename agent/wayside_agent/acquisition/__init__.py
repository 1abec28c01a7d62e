"""From a driver's process into shared memory, with a time for every sample."""
