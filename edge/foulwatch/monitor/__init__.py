"""Sample in, Result and Events out. Nothing here does I/O or reads a clock."""

from foulwatch.monitor.core import Monitor, Output

__all__ = ["Monitor", "Output"]
