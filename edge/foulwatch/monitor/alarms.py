"""Alarms, each raised once and cleared once."""

from dataclasses import dataclass, field

from foulwatch.records import Event, Result

DUE_AT = 0.99  # of the limit
_DUE_UNTIL = 0.9
_SURELY_ABOVE = 0.8  # so that one noisy first result raises nothing
_LEAD_H = 72.0
_SOON_UNTIL = 1.5  # lead times
_ABOVE_CLEAN = 0.1  # of 1/K_0

_ASSUMED = (
    "The clean K is taken from running that may be fouled already, so R_f may read low and the "
    "forecast late. Give clean.k in the site file, or wait for the next cleaning."
)
_TOO_CLEAN = (
    "K_f stands well above the clean K, so R_f reads low and the forecast late. Check clean.k, "
    "the area and the design flows in the site file."
)


@dataclass(slots=True)
class Alarms:
    active: dict[str, str] = field(default_factory=dict)
    soon_at_h: float = 0.0  # when the forecast was last near the lead time

    def set(self, name: str, message: str | None, time: float, exchanger: str) -> list[Event]:
        if (message is None) == (name not in self.active):
            return []
        if message is None:
            del self.active[name]
            return [
                Event(time, exchanger, "alarm_cleared", f"{name} has cleared.", {"alarm": name})
            ]
        self.active[name] = message
        return [Event(time, exchanger, "alarm_raised", message, {"alarm": name})]

    def is_due(self, trend: float, sigma: float, limit: float) -> bool:
        if "clean_due" in self.active:
            return trend >= _DUE_UNTIL * limit
        return trend >= DUE_AT * limit and trend - sigma >= _SURELY_ABOVE * limit

    def review(
        self, result: Result, lead_s: float | None, clean: float, frozen: list[str]
    ) -> list[Event]:
        """Brings the monitor's own alarms into line with a result. `clean` is the usual 1/K_0."""
        too_clean = _ABOVE_CLEAN * clean / (2 if "above_clean" in self.active else 1)
        wanted = {
            "clean_soon": self._soon(result, lead_s),
            "clean_due": "R_f has reached its limit: clean now."
            if result.forecast == "due"
            else None,
        }
        if result.baseline:
            wanted["baseline_assumed"] = _ASSUMED if result.baseline == "assumed" else None
        if result.r_f_trend is not None:
            above = result.baseline == "given" and result.r_f_trend < -too_clean
            wanted["above_clean"] = _TOO_CLEAN if above else None
        if "stopped" not in result.reasons:
            wanted |= {name: None for name in self.active if name.startswith("frozen:")}
            for name in frozen:
                wanted[f"frozen:{name}"] = f"{name} has stopped moving: check its transmitter."
        return [
            event
            for name, message in wanted.items()
            if message or name in self.active
            for event in self.set(name, message, result.time, result.exchanger)
        ]

    def _soon(self, result: Result, lead_s: float | None) -> str | None:
        hours, age, standing = (
            result.time_to_clean_h,
            result.operating_h,
            self.active.get("clean_soon"),
        )
        lead = min(_LEAD_H, (age + (hours or 0.0)) / 4) if lead_s is None else lead_s / 3600
        hasty = "early" in result.forecast_doubt and not standing
        reach = lead * (_SOON_UNTIL if standing else 1)
        if hours is not None and not hasty and hours * _share_until_due(result) <= reach:
            self.soon_at_h = age
            return standing or (
                f"Plan a cleaning: the limit is about {hours:.3g} operating hours away."
                if hours
                else "Plan a cleaning: the limit is reached."
            )
        return standing if 0 <= age - self.soon_at_h < lead / 4 else None


def _share_until_due(result: Result) -> float:
    """Of the time to the limit. In a long cycle, the last 1 % outlasts the whole lead time."""
    level = (result.r_f_trend or 0.0) / (result.r_f_limit or 1.0)
    return (DUE_AT - level) / (1 - level) if level < DUE_AT else 0.0
