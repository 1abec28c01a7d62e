"""The built-in sensor families: each one's `Family` record, and the facts that its drivers and criteria share."""
