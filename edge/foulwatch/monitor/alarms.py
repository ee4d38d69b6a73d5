"""Alarms, each raised once and cleared once."""

from dataclasses import dataclass, field

from foulwatch import vocabulary as words
from foulwatch.monitor import tuning
from foulwatch.monitor.estimator import Estimate
from foulwatch.monitor.quality import Reading
from foulwatch.monitor.windows import Lookout
from foulwatch.records import Event, Result
from foulwatch.site import Exchanger
from foulwatch.thermal.derivation import bypass_advice

CLEANING_ALARMS = ("clean_due", "clean_soon")

_ASSUMED = (
    "The clean K is taken from running that may be fouled already, so R_f may read low and the "
    "forecast late. Give clean.k in the site file, or wait for the next cleaning."
)
_TOO_CLEAN = (
    "K_f stands well above the clean K, so R_f reads low and the forecast late. Check clean.k, "
    "the area and the design flows in the site file."
)
_NO_READINGS = "No signal can be read: check the devices, their power and the links to them."
_AHEAD = (
    "last_cleaned in the site file lies in the future, so it is not used yet. Correct the date, "
    "or the gateway's clock."
)


@dataclass(slots=True)
class Alarms:
    active: dict[str, str] = field(default_factory=dict)  # each one's message
    soon_at_h: float = 0.0  # when the forecast was last near the lead time
    absences: dict[str, int] = field(default_factory=dict)  # results in a row without a signal

    def set(self, name: str, message: str | None, time: float, exchanger: str) -> list[Event]:
        if (message is None) == (name not in self.active):
            return []
        if message is None:
            del self.active[name]
            ended = words.alarm_ended(name)
            return [Event(time, exchanger, "alarm_cleared", ended, {"alarm": name})]
        self.active[name] = message
        return [Event(time, exchanger, "alarm_raised", message, {"alarm": name})]

    def is_due(self, level: float, spacing_h: float, estimate: Estimate, is_held: bool) -> bool:
        """`level` is the trend, and `spacing_h` the time between samples: where that is long, the
        nearest one to the limit counts. `is_held`: the alarm may not change just now."""
        limit, trend = estimate.limit, estimate.trend
        if "clean_due" in self.active:
            return is_held or estimate.is_past_limit or level >= tuning.DUE_UNTIL * limit
        if is_held or trend is None or estimate.limit_by is None:
            return False
        is_sure = trend.least >= tuning.SURELY_DUE * limit
        level += min(max(trend.slope * spacing_h / 2, 0.0), tuning.LEAST_STEP * limit)
        return estimate.is_past_limit or (level >= tuning.DUE_AT * limit and is_sure)

    def review_cleaning(
        self, result: Result, lead_s: float | None, estimate: Estimate, lookout: Lookout | None
    ) -> list[Event]:
        """`clean_due` says all that `clean_soon` does, and takes its place."""
        is_sure = (
            estimate.trend is not None
            and estimate.trend.least >= tuning.SURELY_FOULED * estimate.limit
        )
        soon = due = None
        if result.forecast == "due":
            limited = words.limit(result.limit_by or "r_f")
            due = words.sentence(f"{limited} has reached its limit: clean now")
        elif is_sure or "clean_soon" in self.active:
            soon = self._soon(result, lead_s, lookout)
        elif not self.active:
            return []
        return self._set_all({"clean_due": due, "clean_soon": soon}, result)

    def review_last_cleaned(self, result: Result, is_live: bool) -> list[Event]:
        """In a log, a cleaning that is still to come is no mistake."""
        is_ahead = is_live and "last_cleaned_ahead" in result.forecast_doubt
        return self.set(
            "last_cleaned_ahead", _AHEAD if is_ahead else None, result.time, result.exchanger
        )

    def review_instruments(
        self,
        result: Result,
        estimate: Estimate | None,
        reading: Reading,
        faults: dict[str, str],
        exchanger: Exchanger,
    ) -> list[Event]:
        """`faults` says why signals could not be read."""
        wanted: dict[str, str | None] = {}
        if result.baseline:
            wanted["baseline_assumed"] = _ASSUMED if result.baseline == "assumed" else None
        if result.baseline and result.r_f_trend is not None and estimate and estimate.trend:
            too_clean = tuning.ABOVE_CLEAN * estimate.clean
            if "above_clean" in self.active:
                too_clean /= 2
            else:
                too_clean += tuning.ALARM_Z * estimate.trend.sigma
            above = result.baseline == "given" and result.r_f_trend < -too_clean
            wanted["above_clean"] = _TOO_CLEAN if above else None
        if self.active or result.reasons:
            if result.reasons == ["bypass"] or result.k_f:
                wanted["fouling_unseen"] = None if result.k_f else bypass_advice(exchanger)
            if not reading.at_rest:
                wanted |= {name: None for name in self.active if name.startswith("frozen:")}
                for name in reading.frozen:
                    wanted[f"frozen:{name}"] = _about(name, "stands still: check its transmitter")
        if self.absences or faults or result.reasons:
            wanted |= self._absent(result, faults)
        return self._set_all(wanted, result)

    def _absent(self, result: Result, faults: dict[str, str]) -> dict[str, str | None]:
        """One alarm for each signal that stays away, or one for all of them."""
        missing = [reason[8:] for reason in result.reasons if reason.startswith("missing:")]
        absent = {*missing, *faults, *self.absences} - result.readings.keys()
        self.absences = {name: self.absences.get(name, 0) + 1 for name in sorted(absent)}
        wanted: dict[str, str | None] = {
            name: None for name in self.active if name.startswith(("signal_lost:", "no_readings"))
        }
        lost = [name for name, count in self.absences.items() if count >= tuning.ABSENT_RESULTS]
        if lost and not result.readings:
            return {"no_readings": _NO_READINGS}
        causes = {
            name: f", as {words.fault(faults[name])}" if name in faults else "" for name in lost
        }
        return wanted | {
            f"signal_lost:{name}": _about(name, f"is lost{cause}: check its loop and its device")
            for name, cause in causes.items()
        }

    def _set_all(self, wanted: dict[str, str | None], result: Result) -> list[Event]:
        events = []
        for name, message in wanted.items():
            if message or name in self.active:
                events += self.set(name, message, result.time, result.exchanger)
        return events

    def _soon(self, result: Result, lead_s: float | None, lookout: Lookout | None) -> str | None:
        hours, age = result.time_to_clean_h, result.operating_h
        standing = self.active.get("clean_soon")
        lead = (
            min(tuning.LEAD_H, tuning.LEAD_SHARE * (age + (hours or 0.0)))
            if lead_s is None
            else lead_s / 3600
        )
        is_hasty = "early" in result.forecast_doubt
        reach = lead * (tuning.SOON_UNTIL if standing else 1)
        # A very wide forecast finds hardly any window safe, so it must expect to miss the next.
        is_vague = "too_early" in result.forecast_doubt and (result.next_window_odds or 0.0) >= 0.5
        if lookout and (standing or not (is_hasty or is_vague)):
            wait = lookout.hours_to_act(result, bool(standing))
            if wait is not None and wait <= reach:
                self.soon_at_h = age
                return standing or lookout.warning(result)
        if hours is not None and (standing or not is_hasty) and hours * _until_due(result) <= reach:
            self.soon_at_h = age
            return (
                standing
                or f"Plan a cleaning: the limit is about {max(hours, 1):,.0f} operating hours away."
            )
        return standing if 0 <= age - self.soon_at_h < tuning.SOON_LINGERS * lead else None


def _about(signal: str, news: str) -> str:
    return words.sentence(f"{words.transmitter(signal)} {news}")


def _until_due(result: Result) -> float:
    """As a share of the time to the limit. In a long cycle, its last 1 % outlasts the lead time."""
    level = (result.r_f_trend or 0.0) / (result.r_f_limit or 1.0)
    return (tuning.DUE_AT - level) / (1 - level) if level < tuning.DUE_AT else 0.0
