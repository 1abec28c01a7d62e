"""The routes of the HTTP API that every supervisor has."""
