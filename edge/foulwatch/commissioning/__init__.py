"""What `init`, `scan` and `check` do. Nothing here writes to a device or to the daemon's state."""
