"""An exchanger's `clean` section."""

from typing import Annotated

from pydantic import Field

from foulwatch.site.fields import Number, Section, measured


class Clean(Section):
    """The clean baseline. What is left out is learned."""

    k: Annotated[float, measured("coefficient", "0.01 W/m2K", "1e9 W/m2K")] | None = None
    hot_share: Annotated[Number, Field(ge=0, le=1)] | None = None
    flow_exponent: Annotated[Number, Field(ge=0, le=1.5)] | None = None
