"""Who may use the supervisor, who is calling, and who did what."""
