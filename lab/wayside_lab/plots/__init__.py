"""Pictures of a criterion's run, for `analyse --plot`."""
