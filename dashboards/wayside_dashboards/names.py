"""The names by which Grafana knows Wayside's things."""

FOLDER_UID, FOLDER_TITLE = "wayside", "Wayside"
RAW_UID, HISTORY_UID = "wayside", "wayside-history"
RULE_GROUP = "Wayside"
OLDEST_GRAFANA = (11, 5, 2)
"""An older one refuses to create alert rules with uids of our own."""
CONSOLE = "http://127.0.0.1:8470"
"""The console's address in the committed JSON. Provisioning and pushing put the real one in its place."""
