"""Takes due messages to their backends, and decides what follows each outcome."""
