"""The `mqtt` section. Its messages never quote a value that could hold a password."""

import re
from typing import Annotated, Self

from pydantic import Field, field_validator, model_validator

from foulwatch.records import RESULT_FIELDS
from foulwatch.site.fields import KeyProblemError, Name, Section, SitePath, measured
from foulwatch.site.units import shown

_YES, _NO = ("true", "yes", "on"), ("false", "no", "off")
# By whether TLS and WebSockets are on, as IANA lists them.
_PORTS = {(False, False): 1883, (True, False): 8883, (False, True): 80, (True, True): 443}


def _switched(keys: dict[str, object], key: str, default: object) -> object:
    """The value of a key that may also be just on, or off, which gives None."""
    switch = str(keys.get(key, "off")).lower()
    if switch in _NO:
        return None
    return default if switch in (*_YES, "none") else keys[key]


class Tls(Section):
    ca: SitePath | None = None
    cert: SitePath | None = None
    key: SitePath | None = None
    verify: bool = True
    alpn: str | None = None

    @field_validator("alpn")
    @classmethod
    def _protocol_name(cls, name: str | None) -> str | None:
        if name is not None and not re.fullmatch(r"[!-~]{1,255}", name):
            raise ValueError("give the one name that the broker asks for, such as mqtt")
        return name

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.key and not self.cert:
            raise KeyProblemError("a key needs its certificate; add cert", "key")
        if self.ca and not self.verify:
            raise KeyProblemError("ca has no effect without verification; remove one", "verify")
        return self


class Sparkplug(Section):
    group: Name
    node: Name | None = None
    primary_host: Name | None = None


class Login(Section):
    """A user, and where the password is kept."""

    username: str | None = Field(None, min_length=1, max_length=1000)
    password_file: SitePath | None = None
    password_env: str | None = Field(None, min_length=1)

    @model_validator(mode="before")
    @classmethod
    def _no_password(cls, keys: object) -> object:
        if isinstance(keys, dict) and "password" in keys:
            raise KeyProblemError(
                "a password does not belong in the site file; use password_file or password_env",
                "password",
            )
        return keys

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.password_file and self.password_env:
            raise KeyProblemError("give password_file or password_env, not both", "password_env")
        if (self.password_file or self.password_env) and not self.username:
            raise KeyProblemError("a password needs a user; add this key", "username")
        return self


class Broker(Login):
    """How to reach a broker, whether for results or for signals."""

    host: str
    port: int = Field(1883, ge=1, le=65535)
    tls: Tls | None = None
    websocket: str | None = None  # its path on the server
    client_id: Name | None = None
    keepalive: Annotated[float, measured("duration", "1 s", "1 h")] = 15.0

    @property
    def address(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"

    @model_validator(mode="before")
    @classmethod
    def _read(cls, keys: object) -> object:
        if not isinstance(keys, dict):
            return keys
        # A bare `tls:` asks for encryption: it must not end as a connection in the clear.
        tls, path = _switched(keys, "tls", {}), _switched(keys, "websocket", "/mqtt")
        port = _PORTS[tls is not None, path is not None]
        return {"port": port, **keys, "tls": tls, "websocket": path}

    @field_validator("host")
    @classmethod
    def _bare_host(cls, host: str) -> str:
        name = re.fullmatch(r"([\w-]{1,63}\.)*[\w-]{1,63}\.?", host)
        ipv6 = re.fullmatch(r"\[?([0-9a-fA-F]*:[0-9a-fA-F]*:[0-9a-fA-F:.]*(%\w+)?)\]?", host)
        if not (name or ipv6):
            raise ValueError(
                "give only the broker's name or address, such as broker.plant.example; "
                "port, tls, websocket and username are keys of their own"
            )
        return ipv6[1] if ipv6 else host

    @field_validator("websocket")
    @classmethod
    def _url_path(cls, path: str | None) -> str | None:
        if path is not None and not re.fullmatch(r"/[!-~]{0,2000}", path):
            raise ValueError("write true, or only the path of the broker's URL, such as /mqtt")
        return path


class Mqtt(Broker):
    catch_up_rate: int = Field(200, ge=1, le=100_000)
    values: tuple[str, ...] = ()
    commands: bool = False
    sparkplug: Sparkplug | None = None

    @field_validator("values", mode="before")
    @classmethod
    def _result_fields(cls, value: object) -> object:
        if str(value).lower() in (*_YES, *_NO):
            return RESULT_FIELDS if str(value).lower() in _YES else ()
        if not isinstance(value, list):
            raise ValueError("write true for every field, or a list such as [k_f, r_f, quality]")
        for name in value:
            if name not in RESULT_FIELDS:
                known = ", ".join(RESULT_FIELDS)
                raise ValueError(f"{shown(name)} is no result field; use {known}")
        return value
