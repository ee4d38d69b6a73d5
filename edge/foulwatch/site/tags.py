"""OPC UA servers and MQTT brokers as devices, and the keys that place a signal on one.

A tag is a value that is found by name, as a node or in a topic, and not in a register.
"""

import math
import re
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, PlainValidator, field_validator, model_validator

from foulwatch.site.fields import KeyProblemError, Section, SitePath, measured
from foulwatch.site.mqtt import Broker, Login
from foulwatch.site.units import parse_quantity

_URL = re.compile(
    r"opc\.tcp://((?:[\w-]{1,63}\.)*[\w-]{1,63}\.?|\[[0-9a-f:.]+\])(?::([0-9]{1,5}))?(/[^\0-\37]*)?",
    re.IGNORECASE,
)
_GUID = r"[0-9A-Fa-f]{8}(?:-[0-9A-Fa-f]{4}){3}-[0-9A-Fa-f]{12}"
_BASE64 = r"(?=.)(?:[A-Za-z0-9+/]{4})*(?:[A-Za-z0-9+/]{2}==|[A-Za-z0-9+/]{3}=)?"
# OPC 10000-6, sections 5.3.1.10 and 5.3.1.11.
NODE_ID = re.compile(
    r"(?:ns=(?P<index>[0-9]{1,5});|nsu=(?P<uri>[^;]+);)?"
    rf"(?P<kind>[isgb])=(?P<name>(?<=i=)[0-9]{{1,10}}|(?<=s=).+|(?<=g=){_GUID}|(?<=b=){_BASE64})"
)
_STEP = re.compile(r"""\.([^.\[\]]+)|\[([0-9]{1,9})\]|\["([^"]*)"\]|\['([^']*)'\]""")


def node_id(text: str) -> str:
    match = NODE_ID.fullmatch(text) if text.isprintable() else None
    number = int(match["name"]) if match and match["kind"] == "i" else 0
    if not match or int(match["index"] or 0) >= 2**16 or number >= 2**32:
        raise ValueError(
            f'{text!r} is no node id; write it like "ns=2;s=TI101" or "ns=3;i=1001", '
            "as `foulwatch scan` lists them"
        )
    return text


def json_steps(path: str) -> tuple[str, ...]:
    """The keys and indices of `data.values[0]["TI.101"]`, which may open with JSONPath's `$`."""
    rest = re.sub(r"^\$(?=[.\[])", "", path)
    rest = rest if rest.startswith((".", "[")) else f".{rest}"
    steps = list(_STEP.finditer(rest))
    if "".join(step[0] for step in steps) != rest:
        raise ValueError(f"{path!r} is no path into JSON; write it like value or data.temps[0]")
    return tuple(step[step.lastindex or 0] for step in steps)


def _json_path(path: str) -> str:
    json_steps(path)
    return path


def _topic(topic: str) -> str:
    if not re.fullmatch(r"[^+#]{1,1000}", topic) or not topic.isprintable():
        raise ValueError("give the one topic that holds this signal, without + or #")
    return topic


def _max_age(value: object) -> float:
    """Infinite for `off`."""
    if str(value).lower() in ("off", "false", "never", "none"):
        return math.inf
    if (seconds := parse_quantity(value, "duration").si) < 1:
        raise ValueError(f"{value} is too small; use 1 s or more, or off")
    return seconds


_MaxAge = Annotated[float, PlainValidator(_max_age, json_schema_input_type=str | bool)]
_JsonPath = Annotated[str, AfterValidator(_json_path)]


class OpcUaServer(Login):
    url: str
    cert: SitePath | None = None
    key: SitePath | None = None
    server_cert: SitePath | None = None
    policy: Literal["Basic256Sha256", "Aes128_Sha256_RsaOaep", "Aes256_Sha256_RsaPss"] = (
        "Basic256Sha256"
    )
    mode: Literal["sign_and_encrypt", "sign"] = "sign_and_encrypt"
    user_cert: SitePath | None = None
    user_key: SitePath | None = None
    timeout: Annotated[float, measured("duration", "100 ms", "60 s")] = 5.0
    max_age: _MaxAge = 300.0

    @field_validator("url")
    @classmethod
    def _with_port(cls, url: str) -> str:
        match = _URL.fullmatch(url)
        if not match or not 0 < int(match[2] or 4840) < 65536:
            # Not quoted, as it may hold a password.
            raise ValueError(
                'write the address like "opc.tcp://192.168.1.20:4840"; username is a key of its own'
            )
        return f"opc.tcp://{match[1]}:{match[2] or 4840}{match[3] or ''}"

    @model_validator(mode="after")
    def _whole_security(self) -> Self:
        given = self.model_fields_set
        for needed, others in (
            (("cert", "key", "server_cert"), ("policy", "mode", "user_cert")),
            (("user_cert", "user_key"), ()),
        ):
            absent = [key for key in needed if getattr(self, key) is None]
            if absent and (asking := [key for key in (*needed, *others) if key in given]):
                raise KeyProblemError(f"this needs {' and '.join(absent)} too; add it", asking[0])
        if self.user_cert and self.username:
            raise KeyProblemError("give username or user_cert, not both", "user_cert")
        return self


class SourceBroker(Broker):
    max_age: _MaxAge = 120.0


class TagKeys(Section):
    node: Annotated[str, AfterValidator(node_id)] | None = None
    topic: Annotated[str, AfterValidator(_topic)] | None = None
    path: _JsonPath | None = None
    time_path: _JsonPath | None = None
    max_age: _MaxAge | None = None

    @property
    def tag(self) -> str | None:
        """Where the value is, for people; None for a signal that is no tag."""
        return f"{self.topic} {self.path}" if self.path else self.node or self.topic

    @model_validator(mode="after")
    def _one_place(self) -> Self:
        if self.node and self.topic:
            raise KeyProblemError("give node or topic, not both", "topic")
        for key in ("path", "time_path"):
            if getattr(self, key) and not self.topic:
                raise KeyProblemError("this is a path into a message; add its topic", key)
        if self.time_path and not self.path:
            raise KeyProblemError("add path too, which leads to the value", "time_path")
        if not self.tag and self.max_age:
            raise KeyProblemError("only a node or a topic has an age; remove this key", "max_age")
        for key in ("address", "table", "type", "order"):
            if self.tag and key in self.model_fields_set:
                raise KeyProblemError("this is for a Modbus register; remove this key", key)
        return self
