"""The `mqtt` section."""

from pydantic import Field

from foulwatch.site.fields import Section


class Mqtt(Section):
    host: str
    port: int = Field(1883, ge=1, le=65535)
