"""Empties the outbox: reply mail, notices to the operator, status callbacks and forwarded SMS."""
