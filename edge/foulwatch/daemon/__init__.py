"""The daemon: source -> monitors -> store -> sinks."""

from foulwatch.daemon.loop import Daemon

__all__ = ["Daemon"]
