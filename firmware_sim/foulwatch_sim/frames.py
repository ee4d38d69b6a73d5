"""Modbus frames, as a server sees them.

Written apart from the monitor's client and from pymodbus, whose server cannot be made to misbehave.
"""

import re
import struct
from typing import NamedTuple

_MAX_RTU = 256
_HEADER = struct.Struct(">HHHB")
# Whole RTU requests by function: their fixed size, and where a count of further bytes stands.
_RTU_SIZES = {
    **dict.fromkeys((1, 2, 3, 4, 5, 6, 8), (8, None)),
    **dict.fromkeys((7, 11, 12, 17), (4, None)),
    15: (9, 6), 16: (9, 6), 20: (5, 2), 21: (5, 2), 22: (10, None), 23: (13, 10), 43: (7, None),
}  # fmt: skip


class Frame(NamedTuple):
    unit_id: int
    pdu: bytes
    transaction: int | None = None  # None in RTU

    def to_ascii(self) -> bytes:
        body = bytes([self.unit_id]) + self.pdu
        return f":{body.hex().upper()}{-sum(body) % 256:02X}\r\n".encode()

    def to_bytes(self) -> bytes:
        if self.transaction is not None:
            return _HEADER.pack(self.transaction, 0, len(self.pdu) + 1, self.unit_id) + self.pdu
        body = bytes([self.unit_id]) + self.pdu
        return body + crc(body).to_bytes(2, "little")


def crc(data: bytes | bytearray) -> int:
    value = 0xFFFF
    for byte in data:
        value ^= byte
        for _ in range(8):
            value = (value >> 1) ^ (0xA001 if value & 1 else 0)
    return value


def take_tcp(buffer: bytearray) -> Frame | None:
    """Removes the first whole request from `buffer`. What is not Modbus TCP is thrown away."""
    if len(buffer) < _HEADER.size:
        return None
    transaction, protocol, length, unit_id = _HEADER.unpack_from(buffer)
    if protocol != 0 or not 2 <= length <= 254:
        buffer.clear()
    if len(buffer) < 6 + length:
        return None
    pdu = bytes(buffer[_HEADER.size : 6 + length])
    del buffer[: 6 + length]
    return Frame(unit_id, pdu, transaction)


def take_ascii(buffer: bytearray) -> Frame | None:
    """Removes the first whole request from `buffer`, with any noise before it."""
    while match := re.search(rb":((?:[0-9A-F]{2}){3,})\r\n", bytes(buffer)):
        body = bytes.fromhex(match[1].decode())
        del buffer[: match.end()]
        if sum(body) % 256 == 0:
            return Frame(body[0], body[1:-1])
    del buffer[: -2 * _MAX_RTU - 1]
    return None


def take_rtu(buffer: bytearray) -> Frame | None:
    """Removes the first whole request from `buffer`, with any noise before it."""
    for start in range(len(buffer) - 3):
        size, count_at = _RTU_SIZES.get(buffer[start + 1], (0, None))
        if count_at is not None and start + count_at < len(buffer):
            size += buffer[start + count_at]
        frame = buffer[start : start + size]
        if 0 < size == len(frame) and crc(frame) == 0:
            del buffer[: start + size]
            return Frame(frame[0], bytes(frame[1:-2]))
    del buffer[:-_MAX_RTU]
    return None
