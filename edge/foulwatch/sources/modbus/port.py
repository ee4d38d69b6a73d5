"""A socket or a serial line, as bytes out and bytes in. Every failure is an OSError."""

import errno
import os
import select
import socket
import termios
from typing import TYPE_CHECKING

from foulwatch.site.devices import Device

if TYPE_CHECKING:
    from serial import Serial


class Port:
    def __init__(self, device: Device) -> None:
        self._handle = _connect(device) if device.tcp else _open_serial(device)
        self._switches_rts = device.rts is not None
        self._fd = self._handle.fileno()
        self._readable = select.poll()
        self._readable.register(self._fd, select.POLLIN)

    def send(self, frame: bytes) -> None:
        if self._switches_rts and not isinstance(self._handle, socket.socket):
            try:
                self._handle.write(frame)
            except termios.error as error:
                raise OSError(*error.args) from None
        elif os.write(self._fd, frame) != len(frame):
            raise ConnectionError("the other end has stopped reading")

    def receive(self, timeout: float) -> bytes:
        """What has arrived, or nothing once the time is up."""
        if not self._readable.poll(max(timeout, 0) * 1000):
            return b""
        if data := os.read(self._fd, 4096):
            return data
        raise ConnectionError("the other end closed the connection")

    def close(self) -> None:
        self._handle.close()


def _connect(device: Device) -> socket.socket:
    assert device.tcp is not None
    connection = socket.create_connection(device.tcp, timeout=max(device.timeout, 1.0))
    connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    connection.setblocking(False)
    return connection


def _open_serial(device: Device) -> "Serial":
    from serial import Serial, SerialException

    try:
        return _open_rs485(device) if device.rts else _open_line(Serial, device)
    except SerialException as error:
        # pyserial gives no errno for a file that is no terminal.
        raise OSError(error.errno or errno.ENOTTY, str(error)) from None
    except (termios.error, ValueError):
        raise OSError(errno.EINVAL, "the port refuses these line settings") from None


def _open_line(kind: "type[Serial]", device: Device) -> "Serial":
    # A pseudo-terminal has only 8 bits and no parity, and the C library reports that as an error.
    virtual = os.path.realpath(device.endpoint).startswith("/dev/pts/")
    line = kind(
        None,
        device.baud,
        bytesize=8 if virtual else device.character_bits,
        parity="N" if virtual else device.parity,
        stopbits=device.stop_bits,
        write_timeout=max(device.timeout, 1.0),
        exclusive=True,  # or a second foulwatch could take this one's replies for its own
    )
    line.port, line.rts = device.endpoint, device.rts != "high"  # the transmitter is off
    line.open()
    return line


def _open_rs485(device: Device) -> "Serial":
    """The driver switches RTS if it can, as it alone knows when the last bit has left."""
    from serial import Serial
    from serial.rs485 import RS485, RS485Settings

    high = device.rts == "high"
    settings = RS485Settings(rts_level_for_tx=high, rts_level_for_rx=not high)
    line = _open_line(Serial, device)
    try:
        line.rs485_mode = settings
    except (ValueError, NotImplementedError):
        line.close()
    else:
        return line
    line = _open_line(RS485, device)
    line.rs485_mode = settings
    try:
        line.rts = not high
    except OSError:
        line.close()
        raise OSError("this port has no RTS line; remove the key rts") from None
    return line


def describe(error: OSError, device: Device) -> str:
    """Why an endpoint cannot be used, and what to try."""
    if isinstance(error, socket.gaierror):
        return "the host name is unknown; check it, or give the IP address"
    if isinstance(error, TimeoutError):
        return "nothing answers; check the address, the cable and the firewall"
    if isinstance(error, ConnectionRefusedError):
        return "the connection is refused; check the port, and that Modbus is enabled and free"
    serial_fixes = {
        errno.ENOENT: "there is no such port; look in /dev/serial/by-id for the adapter",
        errno.ENOTTY: "this is no serial port; look in /dev/serial/by-id for the adapter",
        errno.EACCES: "permission is denied; add the user to the port's group, usually dialout",
        errno.EAGAIN: "another program, such as `foulwatch run`, holds the port",
        errno.EINVAL: "the port refuses the line settings; check baud, parity and stop_bits",
    }
    if device.serial and error.errno in serial_fixes:
        return serial_fixes[error.errno]
    return os.strerror(error.errno).lower() if error.errno else str(error)
