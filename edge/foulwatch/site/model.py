"""The whole site file as typed objects in SI units."""

from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import Field, field_validator, model_validator

from foulwatch.site.devices import Device
from foulwatch.site.display import DisplaySettings
from foulwatch.site.exchanger import Exchanger
from foulwatch.site.fields import KeyProblemError, Name, Section, SitePath, measured
from foulwatch.site.log import LogSettings, parse_zone
from foulwatch.site.maintenance import Calendar, Maintenance, check_names
from foulwatch.site.mqtt import Mqtt
from foulwatch.site.serve import Serve
from foulwatch.site.store import StoreSettings

FORMAT_VERSION = 1


class Site(Section):
    version: int
    site: Name
    state_dir: SitePath = Field(Path("state"), validate_default=True)
    poll: Annotated[float, measured("duration", "0.1 s", "1 d")] = 1.0
    interval: Annotated[float, measured("duration", "0.1 s", "7 d")] = 60.0
    backend: Literal["auto", "onnxruntime", "numpy"] = "auto"
    devices: dict[str, Device] = Field(default_factory=dict)
    mqtt: Mqtt | None = None
    serve: Serve | None = None
    store: StoreSettings = StoreSettings()
    log: LogSettings = LogSettings()
    display: DisplaySettings = DisplaySettings()
    maintenance: Maintenance | None = None
    exchangers: dict[Name, Exchanger] = Field(min_length=1)

    @property
    def calendar(self) -> Calendar:
        """The maintenance windows, whose dates are the plant's own."""
        maintenance = self.maintenance or Maintenance()
        return Calendar(maintenance, parse_zone(maintenance.time_zone or self.display.time_zone))

    @field_validator("version")
    @classmethod
    def _known_version(cls, version: int) -> int:
        if version != FORMAT_VERSION:
            raise ValueError(
                f"this foulwatch reads version {FORMAT_VERSION}; correct it, or upgrade foulwatch"
            )
        return version

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.interval < self.poll:
            key = "interval" if "interval" in self.model_fields_set else "poll"
            raise KeyProblemError("interval must be at least as long as poll", key)
        for name in self.serve.modbus.blocks if self.serve and self.serve.modbus else ():
            if name not in self.exchangers:
                problem = "there is no such exchanger; correct the name, or remove it"
                raise KeyProblemError(problem, "serve", "modbus", "blocks", name)
        for name, exchanger in self.exchangers.items():
            for key, signal in exchanger.signals.configured().items():
                if signal.device is not None and signal.device not in self.devices:
                    known = ", ".join(self.devices) or "none yet"
                    raise KeyProblemError(
                        f"there is no device {signal.device!r}; add it under devices ({known})",
                        *("exchangers", name, "signals", key, "device"),
                    )
                wanted = self.devices[signal.device].place_key if signal.device else None
                for place in ("address", "node", "topic"):
                    if wanted not in (None, place) and getattr(signal, place) is not None:
                        raise KeyProblemError(
                            f"device {signal.device} has no {place}; give the signal's {wanted}",
                            *("exchangers", name, "signals", key, place),
                        )
        check_names(self.maintenance, self.exchangers)
        return self
