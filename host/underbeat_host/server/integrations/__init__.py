"""The fleet, as Home Assistant and Prometheus see it."""
