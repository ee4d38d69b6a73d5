"""The `store` section."""

from typing import Annotated

from foulwatch.site.fields import Duration, Section, measured


class StoreSettings(Section):
    keep: Duration = 30 * 86400.0
    keep_summaries: Duration = 10 * 365.25 * 86400.0
    max_size: Annotated[float, measured("size", "1 MB")] = 500e6
