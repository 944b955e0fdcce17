"""The operator's verbs, and the Unix socket through which a command reaches the running service."""
