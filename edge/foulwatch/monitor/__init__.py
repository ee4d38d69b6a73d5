"""Sample in, Result and Events out. Nothing here does I/O or reads a clock."""

from foulwatch.monitor.monitor import Monitor, Output

__all__ = ["Monitor", "Output"]
