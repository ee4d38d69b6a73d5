"""The `log` section: what a log file cannot say for itself."""

from foulwatch.site.fields import Section


class LogSettings(Section):
    time_zone: str = "UTC"
