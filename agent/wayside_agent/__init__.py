"""The box: runs drivers and criteria, and delivers their results."""
