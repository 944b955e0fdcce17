"""Wiring, start and stop."""
