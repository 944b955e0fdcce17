"""The HTTP port: providers' hooks, health, metrics and the operator's page."""
