"""The sd_notify protocol. Outside a `Type=notify` service it does nothing."""

import contextlib
import os
import socket
import time
from collections.abc import Iterator

_LONG_JOB_USEC = 1800 * 10**6


def notify(*fields: str) -> None:
    address = os.environ.get("NOTIFY_SOCKET", "")
    if not address.startswith(("/", "@")):
        return
    with contextlib.suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as manager:
        manager.settimeout(1.0)
        abstract = address.startswith("@")
        manager.sendto("\n".join(fields).encode(), f"\0{address[1:]}" if abstract else address)


def notify_reloading() -> None:
    notify("RELOADING=1", f"MONOTONIC_USEC={time.monotonic_ns() // 1000}")


def allow_slow_start() -> None:
    """Checking a full store on an SD card can outlast the usual limit on starting."""
    notify(f"EXTEND_TIMEOUT_USEC={_LONG_JOB_USEC}")


@contextlib.contextmanager
def long_job() -> Iterator[None]:
    """Lengthens the watchdog's limit for work that holds up the loop on purpose."""
    if usual := _watchdog_usec():
        notify(f"WATCHDOG_USEC={max(usual, _LONG_JOB_USEC)}")
    try:
        yield
    finally:
        if usual:
            notify(f"WATCHDOG_USEC={usual}")


def watchdog_period() -> float | None:
    """How often to feed the watchdog, in seconds, if there is one for this process."""
    return _watchdog_usec() / 1e6 / 4 or None


def _watchdog_usec() -> int:
    microseconds = os.environ.get("WATCHDOG_USEC", "")
    is_ours = os.environ.get("WATCHDOG_PID") in (None, str(os.getpid()))
    return int(microseconds) if is_ours and microseconds.isdigit() else 0
