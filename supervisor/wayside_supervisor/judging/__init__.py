"""The loop that takes events to alarms, by way of criteria's own reports and the rules that combine sensors."""
