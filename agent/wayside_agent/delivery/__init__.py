"""From results to the supervisor's acknowledgement."""
