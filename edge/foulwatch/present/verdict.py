"""When to clean, in plain words, with the figures behind it and every reason to doubt it.

`judge` asks, in this order: are the results fresh; has the cycle changed since; must something
else be seen to first; and what does the forecast say. The first that applies is the headline.
"""

import math
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Literal, NamedTuple

from foulwatch import vocabulary as words
from foulwatch.present.digest import Digest, cleaned_at
from foulwatch.present.display import Display
from foulwatch.records import Result

Tone = Literal["due", "soon", "unknown", "fine"]
TONES: tuple[Tone, ...] = ("due", "soon", "unknown", "fine")

_STALE_INTERVALS, _STALE_SLACK_S = 3, 10.0  # two results may be lost, and the third be late
_AGREES = 0.12  # of the limit: further from the trend, the monitor too calls a result a jump
_FIRST_DAY_H = 24.0  # within it, load and weather move R_f as smoothly as a deposit does
_SOON_H = 24.0
_NEARLY_DUE = 0.8  # of the limit: from here on, "too early to say" would lull the reader
_SAID_OTHERWISE = ("clean_soon", "clean_due", "baseline_assumed", "last_cleaned_ahead")  # alarms
_CHECK_INSTRUMENTS = "Check the instruments first"
_TOO_EARLY = "Too early to say"


class Figures(NamedTuple):
    """What may be shown beside the headline, in SI.

    R_f is the trend, on which the headline rests. K_f is that of `measured`, the newest settled
    result that agrees with the trend, so no outlier, start or run-down speaks for the exchanger.
    """

    measured: Result | None = None
    r_f: float | None = None
    limit: float | None = None  # as an R_f
    limit_by: str | None = None
    valve_travel_left: float | None = None

    @property
    def k_f(self) -> float | None:
        return self.measured.k_f if self.measured else None

    @property
    def k_ratio(self) -> float | None:
        return self.measured.k_ratio if self.measured else None

    @property
    def used(self) -> float | None:
        """The share of the limit that fouling has taken."""
        return max(self.r_f, 0) / self.limit if self.r_f is not None and self.limit else None


class Dates(NamedTuple):
    """When the limit is reached, without a stop. Where it is too early, only `earliest` is told."""

    earliest: float | None = None
    likely: float | None = None
    latest: float | None = None


@dataclass(frozen=True)
class Verdict:
    """Every text but the headline is whole sentences, or empty."""

    headline: str
    tone: Tone
    detail: str = ""
    how_sure: str = ""  # the range as dates, and how this exchanger's earlier forecasts fared
    dates: Dates = field(default_factory=Dates)
    figures: Figures = field(default_factory=Figures)
    doubts: list[str] = field(default_factory=list)
    assumed: list[str] = field(default_factory=list)
    withheld: bool = False  # the headline is something to settle before any forecast is believed
    stale: bool = False  # nothing here may be taken for the present state

    @property
    def urgency(self) -> tuple[int, float, float]:
        """Sorts the most urgent first."""
        date = self.dates.likely or self.dates.earliest or math.inf
        return TONES.index(self.tone), date, -(self.figures.used or 0.0)


def is_stale(age_s: float, interval: float) -> bool:
    """Whether a gateway's newest result is too old to be current, or too far ahead of the clock."""
    return abs(age_s) > _STALE_INTERVALS * interval + _STALE_SLACK_S


def judge(
    digest: Digest,
    display: Display,
    now: float | None = None,
    *,
    is_offline: bool = False,
    is_running: bool = False,
) -> Verdict:
    """`now` is given for a gateway's results, which should be fresh. A log speaks as of its end."""
    latest = digest.latest
    if latest is None:
        return Verdict("No results", "unknown", "There is no data for this exchanger yet.")
    verdict = _as_of(digest, latest, display)
    age = 0.0 if now is None else now - latest.time
    if not is_offline and not (digest.interval and is_stale(age, digest.interval)):
        return verdict
    span = display.span(abs(age) / 3600)
    if is_offline:
        headline, advice = "Gateway offline", "Is the daemon running?"
    elif age > 0:
        headline, advice = f"No result for {span}", "Is the daemon running?"
        if is_running and digest.interval:
            wait = display.span(digest.interval / 3600)
            advice = f"The daemon is running. After a start, its first result takes {wait}."
    else:
        headline, advice = "Check the clock first", f"The newest result is dated {span} ahead."
    detail = f"{advice} The last verdict was: {_quoted(verdict)}."
    tone: Tone = "soon" if verdict.tone in ("due", "soon") else "unknown"
    return replace(_withheld(verdict, headline, tone, detail), stale=True)


def _quoted(verdict: Verdict) -> str:
    return verdict.headline[0].lower() + verdict.headline[1:]


def _withheld(verdict: Verdict, headline: str, tone: Tone, detail: str) -> Verdict:
    silent = replace(verdict, how_sure="", dates=Dates(), withheld=True)
    return replace(silent, headline=headline, tone=tone, detail=detail)


def _as_of(digest: Digest, latest: Result, display: Display) -> Verdict:
    if event := digest.cleaning_since:
        when = display.moment(cleaned_at(event))
        if event.kind == "cleaning":
            headline, detail = "Just cleaned", f"Cleaned on {when}, with no result since."
        else:
            headline = "No verdict"
            detail = f"The cleaning of {when} was withdrawn, with no result since."
        return Verdict(headline, "unknown", detail, withheld=True)
    figures = _figures(digest, latest)
    verdict = replace(
        _forecast(digest, latest, figures, display),
        figures=figures,
        doubts=list(dict.fromkeys(_doubts(digest, latest, figures, display))),
        assumed=[words.sentence(words.assumption(c)) for c in (figures.measured or latest).assumed],
    )
    if (verdict.dates.earliest or verdict.tone == "due") and (ahead := _windows(latest, display)):
        verdict = replace(verdict, detail=f"{verdict.detail} {ahead}")
    if verdict.tone == "fine" and "baseline_assumed" in latest.forecast_doubt:
        # Fouling from before the first data is unseen, so the error can only be on the late side.
        hedge = ", or sooner" if latest.time_to_clean_h else ", if it began clean"
        verdict = replace(verdict, headline=verdict.headline + hedge, tone="unknown")
    recent = digest.recent_running
    blind = 2 * sum(result.k_f is None for result in recent) > len(recent)
    if not (obstacle := _obstacle(digest, latest, blind, display)):
        return verdict
    headline, tone, detail = obstacle
    if not blind and verdict.tone != "unknown" and "stale" not in latest.forecast_doubt:
        detail += f" Taken as it stands, the data says: {_quoted(verdict)}."
    return _withheld(verdict, headline, tone, detail)


def _figures(digest: Digest, latest: Result) -> Figures:
    trend, limit = latest.r_f_trend, latest.r_f_limit

    def agrees(result: Result) -> bool:
        if result.k_f is None or result.cycle != latest.cycle or "transient" in result.reasons:
            return False
        if trend is None or result.r_f is None or not limit:
            return "jump" not in result.reasons
        return abs(result.r_f - trend) <= _AGREES * max(limit, abs(trend))

    measured = next(filter(agrees, reversed(digest.recent_running)), None)
    r_f = measured.r_f if trend is None and measured else trend
    travel = (measured or latest).valve_travel_left
    return Figures(measured, r_f, limit, latest.limit_by, travel)


def _obstacle(
    digest: Digest, latest: Result, blind: bool, display: Display
) -> tuple[str, Tone, str] | None:
    cause = next(iter(latest.diagnosis), None)
    if cause in ("leak", "blockage"):
        detail = f"A {cause} explains the readings better than fouling does."
        return f"Check for a {cause} first", "soon", detail
    recent = digest.recent_running
    settled = (r for r in recent if "imbalance" in r.reasons and "transient" not in r.reasons)
    off = sorted(result.imbalance for result in settled if result.imbalance is not None)
    if 2 * len(off) > len(recent):
        return _CHECK_INSTRUMENTS, "soon", _disagreement(off[len(off) // 2], display)
    if cause == "sensor":
        suspects = words.listed([words.transmitter(name) for name in latest.suspects], "or")
        detail = "A transmitter seems to be wrong" + (f": {suspects}." if suspects else ".")
        return _CHECK_INSTRUMENTS, "soon", detail
    if "above_clean" in latest.forecast_doubt:
        detail = f"{display.k} is over twice its clean value. Look at clean.k, area and the units."
        return "Check the site file first", "soon", detail
    if digest.measured is None and latest.r_f_trend is None:
        why = words.reason(digest.reasons.most_common(1)[0][0] if digest.reasons else "unknown")
        return "No verdict", "unknown", f"{display.k} has not been measured: {why}."
    if blind and recent[-1].k_f is None and latest.forecast != "due":
        detail = f"{display.k} could not be measured in most of the latest running."
        return "No verdict", "unknown", detail
    return None


def _disagreement(imbalance: float, display: Display) -> str:
    smaller, larger = ("cold", "hot") if imbalance > 0 else ("hot", "cold")
    share = display.percent(max(2 - abs(imbalance), 0) / (2 + abs(imbalance)))
    return (
        f"The {smaller} side shows {share} of the {larger} side's duty, and the two should be "
        "equal. Look at the flow meters and thermometers, and at their units in the site file."
    )


def _forecast(digest: Digest, latest: Result, figures: Figures, display: Display) -> Verdict:
    limited = words.limit(figures.limit_by or "r_f")
    if latest.forecast == "due":
        since = digest.due_since
        reached = f"reached its limit on {display.moment(since)}" if since else "is at its limit"
        return Verdict("Clean now", "due", words.sentence(f"{limited} {reached}"))
    level = ""
    if figures.used is not None:
        on = "" if figures.limit_by in (None, "r_f", "k_ratio") else f" on {limited}"
        level = f"Fouling is at {display.percent(figures.used)} of the limit{on}. "
        if figures.used >= 1:
            detail = "More steady running must confirm that, before a cleaning is called for."
            return Verdict("Cleaning may be due", "soon", level + detail)
    hours, low, high = (
        latest.time_to_clean_h, latest.time_to_clean_low_h, latest.time_to_clean_high_h,
    )  # fmt: skip
    looks_far = hours is None or "early" in latest.forecast_doubt
    if looks_far and latest.cycle == 1 and digest.watched_h < _FIRST_DAY_H:
        detail = "Less than a day has been watched, which cannot tell fouling from the load."
        return Verdict(_TOO_EARLY, "unknown", level + detail)
    if latest.forecast == "beyond_horizon":
        detail = "On its present course it does not reach it, as far as the forecast can see."
        return Verdict("No cleaning in sight", "fine", level + detail, _record(latest, display))
    if hours is None:
        detail = "The forecast needs more steady running in this cycle."
        return Verdict(_TOO_EARLY, "unknown", level + detail, _record(latest, display))
    dates = Dates(*(None if h is None else latest.time + 3600 * h for h in (low, hours, high)))
    is_soon = "clean_soon" in latest.alarms
    if low is not None and "too_early" in latest.forecast_doubt:
        date = _date(latest.time + 3600 * low, low, display)
        headline, detail = f"{_TOO_EARLY}; not before {date}", level
        if is_soon := is_soon or (low < _SOON_H and (figures.used or 0.0) >= _NEARLY_DUE):
            headline, detail = "Clean soon", f"{level}It may reach it as early as {date}. "
        detail += f"Nine times in ten, it runs for at least {display.span(low)} more."
        how_sure = f"{words.sentence(words.doubt('too_early'))} {_record(latest, display)}".strip()
        return Verdict(
            headline, "soon" if is_soon else "unknown", detail, how_sure, Dates(dates.earliest)
        )
    when, chance = f"about {display.span(hours)}", ""
    if low is not None and high is not None:
        when = display.span_range(low, high)
        first, last = (_date(latest.time + 3600 * h, hours, display) for h in (low, high))
        chance = f"Eight times in ten, the limit comes between {first} and {last}. "
    detail = (
        f"The limit is most likely reached on {_date(latest.time + 3600 * hours, hours, display)}, "
        f"after {display.span(hours)} more of running; a stop puts it off."
    )
    tone: Tone = "soon" if is_soon or (low or hours) < _SOON_H else "fine"
    how_sure = (chance + _record(latest, display)).strip()
    return Verdict(f"Clean in {when}", tone, level + detail, how_sure, dates)


def _windows(latest: Result, display: Display) -> str:
    """Will it last until a maintenance window?"""
    last, following = (
        time and (display.day if display.clock(time) == "00:00" else display.moment)(time)
        for time in (latest.last_window, latest.next_window)
    )
    odds = display.odds(latest.next_window_odds or 0.0)
    if not following:
        return f"It should last until the final window, on {last}." if last else ""
    if latest.forecast == "due":
        return f"The next window is on {following}."
    if not last:
        return f"No window is safe: the odds of lasting until the next, on {following}, are {odds}."
    return f"The last safe window is on {last}; the odds of lasting until {following} are {odds}."


def _date(time: float, hours_ahead: float, display: Display) -> str:
    return display.moment(time) if hours_ahead < 48 else display.day(time)


def _record(latest: Result, display: Display) -> str:
    if not (errors := [abs(hours) for hours in latest.forecast_errors_h[-3:]]):
        return ""
    which = ("forecast", "two forecasts", "three forecasts")[len(errors) - 1]
    verb = "was" if len(errors) == 1 else "were"
    return f"The last {which} at mid-cycle {verb} {display.spans(errors)} off."


def _doubts(digest: Digest, latest: Result, figures: Figures, display: Display) -> Iterator[str]:
    recent, measured = digest.recent_running, figures.measured
    counts = Counter(code for result in recent for code in result.reasons)
    usual = [code for code, count in counts.most_common(3) if count > max(len(recent) / 4, 1)]
    for code in usual:
        share = f"{counts[code]} of the last {words.counted(len(recent), 'result')} while running"
        yield f"In {share}, {words.reason(code)}."
    if passing := [code for code in latest.reasons if code not in usual]:
        yield f"In the latest result, {words.reasons(passing)}."
    if measured and measured is not latest and latest.reasons:
        yield f"{display.k} is that of {display.moment(measured.time)}, when it was last steady."
    elif not measured and digest.measured and digest.measured.cycle == latest.cycle:
        yield f"No recent {display.k} is steady and near the trend, so none is shown."
    if latest.forecast == "trend":
        yield f"The forecast is only {words.method('trend')}."
    baseline = (digest.measured or latest).baseline
    if baseline == "learning":
        yield f"The clean state is {words.baseline(baseline)}."
    told = ("too_early", "above_clean", *latest.reasons, *latest.diagnosis[:1])
    for code in (*["baseline_assumed"] * (baseline == "assumed"), *latest.forecast_doubt):
        if code not in told:
            yield words.sentence(words.doubt(code))
    for alarm, raised in digest.alarms.items():
        if alarm not in _SAID_OTHERWISE:
            told_as = display.event(raised) if raised else words.sentence(words.alarm(alarm))
            yield f"Alarm: {told_as}"
