"""The `http` backend: any provider, by configuration alone. The presets are data for it."""
