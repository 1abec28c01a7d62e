"""The supervisor's own database, and the records and events that it holds."""
