"""Modbus TCP, RTU and RTU over TCP, read-only.

No I/O:  plan (what to ask for), framing (bytes on the wire), decode (registers to numbers).
I/O:     port (a socket or a serial line), link (one question, one answer),
         unit (one device's reads), bus (one endpoint's thread), poller (samples).
"""

from foulwatch.sources.modbus.poller import Poller

__all__ = ["Poller"]
