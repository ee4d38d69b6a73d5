"""The `mqtt` section. Its messages never quote a value that could hold a password."""

import re
from typing import Annotated, Self

from pydantic import Field, field_validator, model_validator

from foulwatch.records import RESULT_FIELDS
from foulwatch.site.fields import KeyProblemError, Name, Section, SitePath, measured

_YES, _NO = ("true", "yes", "on"), ("false", "no", "off")


class Tls(Section):
    ca: SitePath | None = None
    cert: SitePath | None = None
    key: SitePath | None = None
    verify: bool = True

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


class Mqtt(Section):
    host: str
    port: int = Field(1883, ge=1, le=65535)
    tls: Tls | None = None
    username: str | None = Field(None, min_length=1, max_length=1000)
    password_file: SitePath | None = None
    password_env: str | None = Field(None, min_length=1)
    client_id: Name | None = None
    keepalive: Annotated[float, measured("duration", "1 s", "1 h")] = 15.0
    catch_up_rate: int = Field(200, ge=1, le=100_000)
    values: tuple[str, ...] = ()
    commands: bool = False
    sparkplug: Sparkplug | None = None

    @property
    def address(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"

    @model_validator(mode="before")
    @classmethod
    def _read(cls, keys: object) -> object:
        if not isinstance(keys, dict):
            return keys
        if "password" in keys:
            raise KeyProblemError(
                "a password does not belong in the site file; use password_file or password_env",
                "password",
            )
        # A bare `tls:` asks for encryption: it must not end as a connection in the clear.
        switch = str(keys.get("tls", "off")).lower()
        if switch in _NO:
            return {**keys, "tls": None}
        return {"port": 8883, **keys, "tls": {} if switch in (*_YES, "none") else keys["tls"]}

    @field_validator("host")
    @classmethod
    def _bare_host(cls, host: str) -> str:
        name = re.fullmatch(r"([\w-]{1,63}\.)*[\w-]{1,63}\.?", host)
        ipv6 = re.fullmatch(r"\[?([0-9a-fA-F]*:[0-9a-fA-F]*:[0-9a-fA-F:.]*(%\w+)?)\]?", host)
        if not (name or ipv6):
            raise ValueError(
                "give only the broker's name or address, such as broker.plant.example; "
                "port, tls and username are keys of their own"
            )
        return ipv6[1] if ipv6 else host

    @field_validator("values", mode="before")
    @classmethod
    def _result_fields(cls, value: object) -> object:
        if str(value).lower() in (*_YES, *_NO):
            return RESULT_FIELDS if str(value).lower() in _YES else ()
        if not isinstance(value, list):
            raise ValueError("write true for every field, or a list such as [k_f, r_f, quality]")
        for name in value:
            if name not in RESULT_FIELDS:
                raise ValueError(f"{name!r} is no result field; use {', '.join(RESULT_FIELDS)}")
        return value

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.password_file and self.password_env:
            raise KeyProblemError("give password_file or password_env, not both", "password_env")
        if (self.password_file or self.password_env) and not self.username:
            raise KeyProblemError("a password needs a user; add this key", "username")
        return self
