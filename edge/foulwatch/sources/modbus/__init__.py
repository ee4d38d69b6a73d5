"""Modbus TCP, and RTU or ASCII on a serial line or over TCP, read-only.

No I/O:  plan (what to ask for), framing (bytes on the wire), ledger (which reply to trust),
         decode (registers to numbers).
I/O:     port (a socket or a serial line), link (one question, one answer),
         unit (one device's reads), bus (one endpoint's thread).
"""
