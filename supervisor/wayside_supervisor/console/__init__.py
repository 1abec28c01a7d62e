"""The web console: its files, and the data that its pages draw."""
