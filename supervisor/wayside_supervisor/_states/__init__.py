"""A sensor's state at any time, as far as its box was heard. The console and Grafana both follow this."""
