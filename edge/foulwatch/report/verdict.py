"""When to clean, in plain words, with every reason to doubt it."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Literal

from foulwatch.records import Result
from foulwatch.report import words
from foulwatch.report.digest import Digest

Tone = Literal["fine", "soon", "due", "unknown"]

_STALE_AFTER = 3600.0
_OWN_ALARMS = ("clean_soon", "clean_due")


@dataclass
class Verdict:
    headline: str
    tone: Tone
    detail: str = ""
    doubts: list[str] = field(default_factory=list)


def judge(digest: Digest, now: float | None = None) -> Verdict:
    """`now` is given for stored history, which should be fresh; a log speaks as of its end."""
    latest, measured = digest.latest, digest.measured
    if latest is None:
        return Verdict("No results", "unknown", "There is no data for this exchanger.")
    if measured is None:
        code = digest.reasons.most_common(1)[0][0] if digest.reasons else "unknown"
        return Verdict("No verdict", "unknown", f"K_f was never measured: {words.reason(code)}.")
    verdict = _forecast(latest if latest.forecast != "warming_up" else measured, latest)
    verdict.doubts = list(_doubts(digest, latest, measured))
    if _share_with(digest, "imbalance") > 0.5:
        return _withheld(verdict, "Check the instruments first")
    if now is not None and now - latest.time > max(_STALE_AFTER, 3 * digest.site.interval):
        age = words.span((now - latest.time) / 3600)
        verdict.doubts.insert(0, f"The newest result is {age} old. Is the daemon running?")
        return _withheld(verdict, f"Out of date: no result for {age}")
    return verdict


def _withheld(verdict: Verdict, headline: str) -> Verdict:
    said = f"Taken as it stands, the data says: {verdict.headline.lower()}."
    return Verdict(headline, "unknown", said, verdict.doubts)


def _forecast(result: Result, latest: Result) -> Verdict:
    if result.cycle != latest.cycle or result.operating_h > latest.operating_h:
        result = latest  # cleaned since the last measurement
    if result.forecast == "due":
        return Verdict("Clean now", "due", "Fouling has reached the limit.")
    if result.forecast == "beyond_horizon":
        detail = "On its present course, fouling does not reach the limit."
        return Verdict("No cleaning in sight", "fine", detail)
    hours, low, high = (
        result.time_to_clean_h,
        result.time_to_clean_low_h,
        result.time_to_clean_high_h,
    )
    if hours is None:
        detail = "The forecast needs more steady running in this cycle."
        return Verdict("Too early to forecast", "unknown", detail)
    detail = f"Most likely after {words.span(hours)} more of running"
    if result.clean_by is not None:
        detail += f": on {words.day(result.clean_by)}, if it does not stop"
    when = f"about {words.span(hours)}"
    if low is not None and high is not None:
        when = words.span_range(low, high)
        detail += ". The range is meant to hold eight times in ten"
    return Verdict(
        f"Clean in {when}", "soon" if "clean_soon" in latest.alarms else "fine", detail + "."
    )


def _share_with(digest: Digest, reason: str) -> float:
    recent = digest.recent_running
    return sum(reason in result.reasons for result in recent) / len(recent) if recent else 0.0


def _doubts(digest: Digest, latest: Result, measured: Result) -> Iterator[str]:
    if measured is not latest:
        causes = "; ".join(map(words.reason, latest.reasons))
        yield f"K_f was last measured on {words.moment(measured.time)}. Now {causes}."
    recent = digest.recent_running
    for code, count in Counter(c for result in recent for c in result.reasons).most_common(3):
        if count > len(recent) / 4 or (measured is latest and code in latest.reasons):
            share = f"{count} of the last {words.counted(len(recent), 'result')} while running"
            yield f"In {share}, {words.reason(code)}."
    if latest.forecast == "trend":
        yield "The forecast extends the recent trend; the network gave none."
    for code in latest.forecast_doubt:
        yield f"The forecast is in doubt: {words.reason(code)}."
    if others := [cause for cause in latest.diagnosis if cause != "fouling"]:
        yield f"Fouling may not be the cause. Also suspected: {', '.join(others)}."
    if measured.baseline in ("learning", "assumed"):
        yield (
            "The clean coefficient K_0 is still being learned."
            if measured.baseline == "learning"
            else "K_0 is assumed from the first data, so R_f leaves out any earlier fouling."
        )
    if alarms := [alarm for alarm in latest.alarms if alarm not in _OWN_ALARMS]:
        yield f"Alarms standing: {', '.join(alarms)}."
