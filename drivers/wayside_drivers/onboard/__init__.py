"""A measuring vehicle's sensors and their simulators."""
