"""The `serve` section. Its messages never quote a value that could hold a password."""

import ipaddress
import re
from typing import Annotated, NamedTuple, Self

from pydantic import Field, PlainValidator, model_validator

from foulwatch.site.fields import KeyProblemError, Section, SitePath

MOST_BLOCKS = 655  # of 100 registers, in Modbus's 65,536

Network = ipaddress.IPv4Network | ipaddress.IPv6Network


class Address(NamedTuple):
    host: str  # always a number: a name could come to mean another interface
    port: int

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"

    @property
    def is_loopback(self) -> bool:
        return ipaddress.ip_address(self.host).is_loopback


def _address(value: object) -> Address:
    parts = re.fullmatch(r"(?:(?:([^:]+)|\[(.+)\]):)?([0-9]{1,5})", str(value).strip())
    try:
        if parts and 0 < int(parts[3]) < 2**16:
            host = (parts[1] or parts[2] or "localhost").replace("localhost", "127.0.0.1")
            return Address(str(ipaddress.ip_address(host)), int(parts[3]))
    except ValueError:
        pass
    raise ValueError(
        'give one of this machine\'s addresses and a port, such as "127.0.0.1:8080"; '
        "0.0.0.0 stands for all of them"
    )


def _network(value: object) -> Network:
    try:
        return ipaddress.ip_network(str(value))
    except ValueError:
        raise ValueError(
            "give an address such as 192.168.1.20, or a whole network such as 192.168.1.0/24"
        ) from None


class _Server(Section):
    listen: Annotated[Address, PlainValidator(_address, json_schema_input_type=str | int)]

    @model_validator(mode="before")
    @classmethod
    def _read(cls, keys: object) -> object:
        if not isinstance(keys, dict):
            return {"listen": str(_address(keys))}
        if "password" in keys and "password_file" in cls.model_fields:
            raise KeyProblemError(
                "a password does not belong in the site file; use password_file or password_env",
                "password",
            )
        # A bare `tls:` asks for encryption: it must not end as a server in the clear.
        if "tls" in keys and not isinstance(keys["tls"], dict | ServerTls):
            raise KeyProblemError("give {cert: FILE, key: FILE}, or remove this key", "tls")
        return keys


class ServerTls(Section):
    cert: SitePath
    key: SitePath | None = None


class HttpServer(_Server):
    username: str = Field("foulwatch", min_length=1, max_length=200)
    password_file: SitePath | None = None
    password_env: str | None = Field(None, min_length=1)
    public: bool = False
    tls: ServerTls | None = None

    @property
    def has_password(self) -> bool:
        return bool(self.password_file or self.password_env)

    @property
    def url(self) -> str:
        return f"{'https' if self.tls else 'http'}://{self.listen}/"

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.password_file and self.password_env:
            raise KeyProblemError("give password_file or password_env, not both", "password_env")
        if ":" in self.username:
            raise KeyProblemError("HTTP allows no colon in it; choose another", "username")
        if self.has_password and self.public:
            raise KeyProblemError("this means no password; remove one of the two", "public")
        if "username" in self.model_fields_set and not self.has_password:
            raise KeyProblemError("a user needs a password; add password_file", "username")
        if not (self.listen.is_loopback or self.has_password or self.public):
            raise ValueError(
                f"other machines can reach {self.listen}, so the page needs a password; write "
                f'{{listen: "{self.listen}", password_file: FILE}}, or go without one with '
                "public: true"
            )
        return self


class ModbusServer(_Server):
    allow: tuple[Annotated[Network, PlainValidator(_network, json_schema_input_type=str)], ...] = ()
    blocks: dict[str, Annotated[int, Field(ge=0, lt=MOST_BLOCKS)]] = Field(default_factory=dict)

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if "allow" in self.model_fields_set and not self.allow:
            raise KeyProblemError("this is empty; name the clients, or remove the key", "allow")
        if not (self.listen.is_loopback or self.allow):
            raise ValueError(
                f"other machines can reach {self.listen}, and Modbus has no password; name the "
                f'clients, as in {{listen: "{self.listen}", allow: [192.168.1.20]}}, where '
                "0.0.0.0/0 is anyone"
            )
        owners: dict[int, str] = {}
        for name, block in self.blocks.items():
            if owners.setdefault(block, name) != name:
                message = f"{owners[block]} has block {block} too; give each its own"
                raise KeyProblemError(message, "blocks", name)
        return self


class Serve(Section):
    http: HttpServer | None = None
    modbus: ModbusServer | None = None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if not (self.http or self.modbus):
            raise ValueError('this serves nothing; add http: "127.0.0.1:8080", or remove it')
        if self.http and self.modbus and self.http.listen == self.modbus.listen:
            raise KeyProblemError("http has this port already; choose another", "modbus")
        return self
