"""The `devices` section, and the keys that place a signal in a device's registers."""

import re
import struct
from typing import Annotated, Literal, NamedTuple, Self

from pydantic import BeforeValidator, Field, PlainValidator, model_validator

from foulwatch.site.fields import KeyProblemError, Number, Section, SitePath, measured
from foulwatch.site.tags import OpcUaServer, SourceBroker
from foulwatch.site.units import parse_number

MAX_REGISTERS = 125  # in one read, by the protocol
ADDRESSES = 65536

Table = Literal["holding", "input"]
BitTable = Literal["coil", "discrete"]
Framer = Literal["tcp", "rtu", "ascii"]
Order = Literal["ABCD", "CDAB", "BADC", "DCBA"]
Type = Literal["int16", "uint16", "int32", "uint32", "int64", "uint64", "float32", "float64"]

BIT_TABLES: tuple[BitTable, ...] = ("coil", "discrete")
ORDERS: tuple[Order, ...] = ("ABCD", "CDAB", "BADC", "DCBA")
FORMATS: dict[Type, struct.Struct] = {
    "int16": struct.Struct(">h"),
    "uint16": struct.Struct(">H"),
    "int32": struct.Struct(">i"),
    "uint32": struct.Struct(">I"),
    "float32": struct.Struct(">f"),
    "int64": struct.Struct(">q"),
    "uint64": struct.Struct(">Q"),
    "float64": struct.Struct(">d"),
}
_SERIAL_KEYS = ("baud", "parity", "stop_bits", "data_bits", "rts")
_HEX = re.compile(r"0[xX][0-9a-fA-F]{1,16}")


class HostPort(NamedTuple):
    host: str
    port: int

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"


def _host_port(value: object) -> HostPort:
    label = r"[A-Za-z0-9_-]{1,63}"
    host = rf"((?:{label}\.)*{label}\.?)|\[([0-9A-Fa-f:.]+(?:%\w+)?)\]"
    match = re.fullmatch(rf"(?:{host})(?::([0-9]{{1,5}}))?", str(value))
    if not match or not 0 < int(match[3] or 502) < 65536:
        raise ValueError(f'{value!r} is no host and port; write it like "192.168.1.10:502"')
    return HostPort(match[1] or match[2], int(match[3] or 502))


def manual_number(table: Table | BitTable, address: int) -> str:
    """The register as most manuals number it: 40001 for holding register 0."""
    prefix = {"coil": 0, "discrete": 1, "input": 3, "holding": 4}[table]
    return f"{prefix}{address + 1:0{4 if address < 9999 else 5}d}"


def from_manual_number(number: int) -> tuple[Table, int] | None:
    """The table and wire address meant, if `number` looks like a manual's 3xxxx or 4xxxx."""
    match = re.fullmatch(r"([34])([0-9]{4,5})", str(number))
    if not match or not 1 <= int(match[2]) <= ADDRESSES:
        return None
    return "holding" if match[1] == "4" else "input", int(match[2]) - 1


def parse_address(value: object) -> int:
    text = str(value)
    if not (_HEX.fullmatch(text) or re.fullmatch(r"[0-9]{1,9}", text)):
        raise ValueError(f"{value!r} is no address; give a whole number from 0 to 65535")
    address = int(text, 16 if _HEX.fullmatch(text) else 10)
    if address < ADDRESSES:
        return address
    if meant := from_manual_number(address):
        raise ValueError(
            f"{address} is a manual's register number; on the wire it is "
            f"table: {meant[0]}, address: {meant[1]}"
        )
    raise ValueError(f"{value} is too large; addresses run from 0 to 65535")


def _sentinel(value: object) -> int | float:
    """An int is a bit pattern, written in hex; a float is a value."""
    return int(str(value), 16) if _HEX.fullmatch(str(value)) else parse_number(str(value))


def bit_pattern(sentinel: int | float, type_: Type) -> bytes | None:
    """The sentinel as a value of this type in order ABCD, or None if the type cannot hold it."""
    layout = FORMATS[type_]
    limit = 1 << 8 * layout.size
    if isinstance(sentinel, float) and type_.startswith("float"):
        try:
            return layout.pack(sentinel)
        except OverflowError:
            return None
    if sentinel != int(sentinel) or not -limit // 2 <= sentinel < limit:
        return None
    return (int(sentinel) % limit).to_bytes(layout.size)


_Lower = BeforeValidator(lambda value: str(value).lower())
_Upper = BeforeValidator(lambda value: str(value).upper())
_Parity = BeforeValidator(
    lambda value: {"NONE": "N", "EVEN": "E", "ODD": "O"}.get(text := str(value).upper(), text)
)
_Pause = Annotated[float, measured("duration", "0 s", "60 s")]


def _alone(key: str) -> BeforeValidator:
    """A section that is plain text gives this key alone."""
    return BeforeValidator(lambda value: {key: value} if isinstance(value, str) else value)


class Device(Section):
    tcp: Annotated[HostPort, PlainValidator(_host_port)] | None = None
    serial: SitePath | None = None
    opcua: Annotated[OpcUaServer, _alone("url")] | None = None
    mqtt: Annotated[SourceBroker, _alone("host")] | None = None
    framer: Annotated[Framer, _Lower] | None = None
    unit_id: int = Field(1, ge=0, le=255)
    timeout: Annotated[float, measured("duration", "10 ms", "60 s")] = 1.0
    baud: int = Field(19200, ge=300, le=4_000_000)
    parity: Annotated[Literal["N", "E", "O"], _Parity] = "E"
    stop_bits: int = Field(1, ge=1, le=2)
    data_bits: int | None = Field(None, ge=7, le=8)
    rts: Annotated[Literal["high", "low"], _Lower] | None = None  # its level while sending
    trust_transaction_id: bool = False
    connect_pause: _Pause = 0.0
    request_pause: _Pause = 0.0
    merge: bool = True
    max_registers: int = Field(MAX_REGISTERS, ge=1, le=MAX_REGISTERS)
    max_gap: int = Field(0, ge=0, le=MAX_REGISTERS - 2)

    @property
    def endpoint(self) -> str:
        if self.opcua:
            return self.opcua.url
        return self.mqtt.address if self.mqtt else str(self.tcp or self.serial)

    @property
    def place_key(self) -> str:
        """The key that says where on this device a signal is."""
        return "node" if self.opcua else "topic" if self.mqtt else "address"

    @property
    def framing(self) -> Framer:
        return self.framer or ("rtu" if self.serial else "tcp")

    @property
    def rtu(self) -> bool:
        """Whether its frames are those of a serial line, RTU or ASCII, with no transaction id."""
        return self.framing != "tcp"

    @property
    def character_bits(self) -> int:
        """The default is that of Modbus over Serial Line 1.02, sections 2.5.1 and 2.5.2."""
        return self.data_bits or (7 if self.framing == "ascii" else 8)

    @property
    def line_settings(self) -> dict[str, object]:
        """What the devices of one endpoint must agree on, by key."""
        own = {key: getattr(self, key) for key in (*_SERIAL_KEYS, "trust_transaction_id")}
        bits = self.character_bits if self.serial else None
        return {"framer": self.framing, **own, "data_bits": bits}

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        kinds = [key for key in ("tcp", "serial", "opcua", "mqtt") if getattr(self, key)]
        if len(kinds) != 1:
            raise ValueError(
                'give one of tcp: "192.168.1.10:502" and serial: /dev/ttyUSB0, '
                'or opcua: "opc.tcp://192.168.1.20:4840", or mqtt: {host: 192.168.1.5}'
            )
        if (section := self.opcua or self.mqtt) and (others := self.model_fields_set - {*kinds}):
            key = min(others)
            fix = f"move it into {kinds[0]}" if hasattr(section, key) else "remove it"
            raise KeyProblemError(f"here this key is for Modbus; {fix}", key)
        if self.serial and not str(self.serial).isprintable():
            raise KeyProblemError("this is no path; give one such as /dev/ttyUSB0", "serial")
        if self.serial and self.framer == "tcp":
            raise KeyProblemError("a serial line carries RTU or ASCII; remove this key", "framer")
        if self.data_bits == 7 and self.serial and self.framing == "rtu":
            raise KeyProblemError("RTU needs 8; for 7, add framer: ascii", "data_bits")
        if self.trust_transaction_id and self.rtu:
            raise KeyProblemError(
                "only Modbus TCP has one; remove this key", "trust_transaction_id"
            )
        for key in _SERIAL_KEYS:
            if self.tcp and key in self.model_fields_set:
                raise KeyProblemError("set this in the converter itself, and remove it here", key)
        if self.rtu and self.unit_id == 0:
            raise KeyProblemError(
                f"in {self.framing.upper()} no device answers to 0; give its own id", "unit_id"
            )
        return self


class RegisterKeys(Section):
    device: str | None = None
    table: Annotated[Table | BitTable, _Lower] = "holding"
    address: Annotated[int, BeforeValidator(parse_address)] | None = None
    type: Annotated[Type, _Lower] = "float32"
    order: Annotated[Order, _Upper] = "ABCD"
    scale: Number = 1.0
    offset: Number = 0.0
    raw_range: tuple[Number, Number] | None = None
    range: tuple[Number, Number] | None = None
    sentinels: tuple[Annotated[int | float, PlainValidator(_sentinel)], ...] = ()
    common_sentinels: bool = True

    @property
    def width(self) -> int:
        """How many registers the value takes."""
        return FORMATS[self.type].size // 2

    @model_validator(mode="after")
    def _fits_its_type(self) -> Self:
        if self.address is not None and self.address + self.width > ADDRESSES:
            last = ADDRESSES - self.width
            raise KeyProblemError(f"a {self.type} can start at {last} at most", "address")
        for sentinel in self.sentinels:
            if bit_pattern(sentinel, self.type) is None:
                raise KeyProblemError(
                    f"no {self.type} holds {sentinel}; give the raw value, before scaling",
                    "sentinels",
                )
        return self

    @model_validator(mode="after")
    def _one_scaling(self) -> Self:
        if self.scale == 0:
            raise KeyProblemError("this would hide the reading; give another, such as 0.1", "scale")
        if (self.raw_range is None) != (self.range is None):
            raise KeyProblemError(
                "give both, such as raw_range: [4000, 20000], range: [0, 150]",
                "range" if self.range else "raw_range",
            )
        if self.range and (self.scale, self.offset) != (1, 0):
            raise KeyProblemError("give either the ranges, or scale and offset", "range")
        for key, ends in (("raw_range", self.raw_range), ("range", self.range)):
            if ends and ends[0] == ends[1]:
                raise KeyProblemError("the two ends must differ", key)
        return self
