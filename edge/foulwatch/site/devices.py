"""The `devices` section, and the keys that place a signal in a device's registers."""

from typing import Literal

from pydantic import Field

from foulwatch.site.fields import Duration, Number, Section


class Device(Section):
    tcp: str | None = None
    serial: str | None = None
    framer: Literal["tcp", "rtu"] | None = None
    unit_id: int = Field(1, ge=0, le=255)
    timeout: Duration = 1.0
    baud: int = 19200
    parity: Literal["N", "E", "O"] = "E"


class RegisterKeys(Section):
    device: str | None = None
    table: Literal["holding", "input"] = "holding"
    address: int | None = Field(None, ge=0, le=65535)
    type: str = "float32"
    order: Literal["ABCD", "CDAB", "BADC", "DCBA"] = "ABCD"
    scale: Number = 1.0
    offset: Number = 0.0
