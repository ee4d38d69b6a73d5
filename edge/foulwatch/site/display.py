"""The `display` section: how people are shown things. No machine-read output depends on it."""

from typing import Annotated, ClassVar, Literal

from pydantic import AfterValidator

from foulwatch.site.fields import Section
from foulwatch.site.log import known_zone


class DisplaySettings(Section):
    other_spellings: ClassVar = {"timezone": "time_zone", "zone": "time_zone"}
    units: Literal["metric", "us"] | None = None  # None: metric, with readings as transmitted
    time_zone: Annotated[str, AfterValidator(known_zone)] = "UTC"
