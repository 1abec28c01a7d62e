"""The engineer's desk: running criteria on recordings, scoring them, and building releases."""
