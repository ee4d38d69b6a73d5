"""When to clean, in plain words, with every reason to doubt it."""

import statistics
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Literal

from foulwatch.records import Result
from foulwatch.report import words
from foulwatch.report.digest import Digest

Tone = Literal["fine", "soon", "due", "unknown"]

_STALE_AFTER = 3600.0
_SAID_OTHERWISE = ("clean_soon", "clean_due", "baseline_assumed")  # alarms
_CHECKS = {
    "sensor": "Check the instruments first",
    "leak": "Check for a leak first",
    "blockage": "Check for a blockage first",
}
_DOUBTS = {
    "stale": "The forecast rests on old measurements: the latest ones could not be used.",
    "baseline_assumed": "K_0 is assumed from the first data, so R_f leaves out any earlier "
    "fouling, and the limit may come sooner.",
    "learning": "The clean coefficient K_0 is still being learned.",
    "early": "Only a small part of this first cycle has been seen.",
    "too_early": "The range is so wide that only its lower end is worth planning by.",
    "trend": "The forecast only extends the recent trend; the network gave none.",
}


@dataclass
class Verdict:
    """`withheld`: the headline is something to settle before the forecast can be believed."""

    headline: str
    tone: Tone
    detail: str = ""
    doubts: list[str] = field(default_factory=list)
    withheld: bool = False


def judge(digest: Digest, now: float | None = None) -> Verdict:
    """`now` is given for stored history, which should be fresh; a log speaks as of its end."""
    latest = digest.latest
    if latest is None:
        return Verdict("No results", "unknown", "There is no data for this exchanger.")
    verdict = _as_of(digest, latest)
    if now is not None and now - latest.time > max(_STALE_AFTER, 3 * digest.site.interval):
        age = words.span((now - latest.time) / 3600)
        detail = f"Is the daemon running? The last verdict was: {verdict.headline.lower()}."
        return Verdict(f"No result for {age}", "unknown", detail, verdict.doubts, True)
    return verdict


def _as_of(digest: Digest, latest: Result) -> Verdict:
    if digest.cleaned_since is not None:
        detail = f"Cleaned on {words.moment(digest.cleaned_since)}, with no result since."
        return Verdict("Just cleaned", "unknown", detail, withheld=True)
    verdict = replace(_forecast(digest, latest), doubts=list(_doubts(digest, latest)))
    if verdict.tone == "fine" and "baseline_assumed" in latest.forecast_doubt:
        # Fouling from before the first data is unseen, so the error can only be on the late side.
        hedge = ", or sooner" if latest.time_to_clean_h else ", if it began clean"
        verdict = replace(verdict, headline=verdict.headline + hedge, tone="unknown")
    recent = digest.recent_running
    blind = 2 * sum(result.k_f is None for result in recent) > len(recent)
    if not (obstacle := _obstacle(digest, latest, blind)):
        return verdict
    headline, tone, detail = obstacle
    if not blind and verdict.tone != "unknown" and "stale" not in latest.forecast_doubt:
        detail += f" Taken as it stands, the data says: {verdict.headline.lower()}."
    return Verdict(headline, tone, detail, verdict.doubts, withheld=True)


def _obstacle(digest: Digest, latest: Result, blind: bool) -> tuple[str, Tone, str] | None:
    cause = next(iter(latest.diagnosis), None)
    if cause in ("leak", "blockage"):
        return _CHECKS[cause], "soon", f"A {cause} explains the readings better than fouling does."
    recent = digest.recent_running
    off = [r.imbalance for r in recent if "imbalance" in r.reasons and r.imbalance is not None]
    if 2 * len(off) > len(recent):
        return _CHECKS["sensor"], "soon", _disagreement(statistics.median(off[-30:]))
    if cause == "sensor":
        suspects = f" Suspected: {', '.join(latest.suspects)}." if latest.suspects else ""
        return _CHECKS[cause], "soon", f"A transmitter seems to have drifted.{suspects}"
    if "above_clean" in latest.forecast_doubt:
        detail = "K_f is over twice the clean K. Look at clean.k, the area and the units."
        return "Check the site file first", "soon", detail
    if digest.measured is None:
        code = digest.reasons.most_common(1)[0][0] if digest.reasons else "unknown"
        return "No verdict", "unknown", f"K_f was never measured: {words.reason(code)}."
    if blind and recent[-1].k_f is None and latest.forecast != "due":
        return "No verdict", "unknown", "K_f could not be measured in most of the latest running."
    return None


def _disagreement(imbalance: float) -> str:
    smaller, larger = ("cold", "hot") if imbalance > 0 else ("hot", "cold")
    share = words.percent(max(2 - abs(imbalance), 0) / (2 + abs(imbalance)))
    return (
        f"The {smaller} side shows {share} of the {larger} side's duty, and the two should be "
        "equal. Look at the flow meters and thermometers, and at their units in the site file."
    )


def _forecast(digest: Digest, latest: Result) -> Verdict:
    hours = latest.time_to_clean_h
    if latest.forecast == "due":
        since = words.moment(digest.due_since or latest.time)
        return Verdict("Clean now", "due", f"Fouling reached the limit on {since}.")
    level = ""
    if latest.r_f_trend is not None and digest.limit:
        level = f"R_f is at {words.percent(max(latest.r_f_trend, 0) / digest.limit)} of the limit. "
    if latest.forecast == "beyond_horizon":
        detail = "On its present course it does not reach it, as far as the forecast can see."
        return Verdict("No cleaning in sight", "fine", level + detail)
    if hours is None:
        detail = "The forecast needs more steady running in this cycle."
        return Verdict("Too early to forecast", "unknown", level + detail)
    when, detail = f"about {words.span(hours)}", "The limit is most likely reached"
    if latest.clean_by is not None:
        detail += f" on {words.day(latest.clean_by)},"
    detail += f" after {words.span(hours)} more of running; a stop puts it off."
    if latest.time_to_clean_low_h is not None and latest.time_to_clean_high_h is not None:
        when = words.span_range(latest.time_to_clean_low_h, latest.time_to_clean_high_h)
        detail += " The range is meant to hold eight times in ten."
    soonest = latest.time_to_clean_low_h or hours
    tone: Tone = "soon" if "clean_soon" in latest.alarms or soonest < 24 else "fine"
    return Verdict(f"Clean in {when}", tone, level + detail)


def _doubts(digest: Digest, latest: Result) -> Iterator[str]:
    measured, recent = digest.measured, digest.recent_running
    if measured and measured is not latest:
        causes = "; ".join(map(words.reason, latest.reasons))
        yield f"K_f was last measured on {words.moment(measured.time)}. Now {causes}."
    for code, count in Counter(c for result in recent for c in result.reasons).most_common(3):
        if count > len(recent) / 4:
            share = f"{count} of the last {words.counted(len(recent), 'result')} while running"
            yield f"In {share}, {words.reason(code)}."
        elif measured is latest and code in latest.reasons:
            yield f"In the latest result, {words.reason(code)}."
    if latest.cycle == 1 and (latest.time_to_clean_high_h or 0) > 3 * latest.operating_h:
        yield f"The forecast looks far ahead from only {words.span(latest.operating_h)} of running."
    yield from _monitors_doubts(digest, latest)


def _monitors_doubts(digest: Digest, latest: Result) -> Iterator[str]:
    measured = digest.measured
    baseline = {"assumed": "baseline_assumed", "learning": "learning"}.get(
        (measured and measured.baseline) or ""
    )
    codes = {latest.forecast, baseline, *latest.forecast_doubt}
    yield from (doubt for code, doubt in _DOUBTS.items() if code in codes)
    causes_besides = [cause for cause in latest.diagnosis[1:] if cause != "fouling"]
    if causes_besides:
        yield f"Also suspected: {', '.join(causes_besides)}."
    for code in latest.forecast_doubt:
        if code not in (*_DOUBTS, "above_clean", *latest.reasons, *latest.diagnosis):
            yield f"The forecast is in doubt: {words.reason(code)}."
    for alarm in latest.alarms:
        if alarm not in (*_SAID_OTHERWISE, *latest.diagnosis):
            yield f"Alarm: {digest.alarm_messages.get(alarm, alarm)}"
