"""Assembles each package's settings from the file, the environment and systemd's credentials."""
