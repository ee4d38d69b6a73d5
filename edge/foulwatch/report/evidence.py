"""The sections under the first screen, for the engineer who checks it."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise

from foulwatch.monitor.diagnosis.charts import PATTERNS
from foulwatch.present import Display, Verdict, words
from foulwatch.present.digest import cleaned_at
from foulwatch.present.display import Kind
from foulwatch.records import Event, Result
from foulwatch.report import effects
from foulwatch.report.charts import (
    Axis,
    Chart,
    Point,
    Span,
    number_axis,
    scaled,
    time_axis,
    usual_step,
    without_outliers,
)
from foulwatch.report.history import CONTROL_EDGE, Cleaning, ControlChart, History, faults_in
from foulwatch.report.markup import Html, join, note, section, symbols, table, tag
from foulwatch.report.summary import roughly

_CLEANINGS_OPEN = 12  # rows; the older ones are folded away
_CLEANINGS_MARKED = 30  # more would hide the curves
_BAND_SHOWN = 0.3  # beyond K_f, as a share of it
_MOST_REASONS = 10
_LEAST_DEPOSIT = 0.05  # of the limit: a share of less would be a share of the noise
_HELD = "Where a control valve made up for the deposit, no duty was lost, and so none is regained."
_CONTROL_TITLES = {
    "chart_r_f": "R_f, less its trend",
    "chart_imbalance": "Imbalance of the two duties",
    "chart_hot_dp": "Hot pressure drop, less flow and deposit",
    "chart_cold_dp": "Cold pressure drop, less flow and deposit",
}
_SIGMAS = Axis(-CONTROL_EDGE, CONTROL_EDGE, [(-3.0, "−3σ"), (0.0, "0"), (3.0, "+3σ")])


def evidence(history: History, verdict: Verdict, display: Display) -> Html:
    if history.digest.latest is None:
        return Html()
    return join(
        [
            section("What each cleaning recovered", cleanings_table(history, display)),
            section(
                "Heat transfer",
                _figures(history, verdict, display),
                coefficient_chart(history, verdict, display),
            ),
            section("Data quality", quality_chart(history, display), _reasons(history, display)),
            section("Diagnosis and control charts", _diagnosis(history, verdict, display)),
            section("Events", events_table(history, display)),
        ]
    )


def cleanings_table(history: History, display: Display) -> Html | None:
    """Newest first."""
    if not (cleanings := history.cleanings()):
        return None
    duties = [effects.regained(history.exchanger, cleaning) for cleaning in cleanings]
    unit = display.unit("power", max(1e3, *(duty or 0.0 for duty in duties)))
    regained = f"Duty regained, {unit.name}"
    head = ("Cleaned", "After", "Heat transfer, of clean", "Deposit removed", regained)
    rows = [
        [*_cleaning_row(cleaning, display), roughly(duty and duty / unit.size)]
        for cleaning, duty in zip(cleanings, duties, strict=True)
    ][::-1]
    older = rows[_CLEANINGS_OPEN:]
    folded = tag("summary", words.counted(len(older), "earlier cleaning"))
    return tag(
        "div.cleanings",
        table(head, rows[:_CLEANINGS_OPEN], figures_from=1),
        tag("details", folded, table(head, older, figures_from=1)) if older else None,
        note("Before and after are compared at the same load.", _HELD if 0 in duties else ""),
    )


def _cleaning_row(cleaning: Cleaning, display: Display) -> list[str]:
    before, after, load = cleaning.r_f_before, cleaning.r_f_after, cleaning.load
    k_0, limit = (load.k_0, load.r_f_limit) if load else (None, None)
    ratios = (
        display.percent(None if r_f is None or not k_0 or r_f * k_0 <= -1 else 1 / (1 + r_f * k_0))
        for r_f in (before, after)
    )
    removed = None
    if before and after is not None and before > _LEAST_DEPOSIT * (limit or 0):
        removed = min(max(1 - after / before, 0.0), 1.0)
    source = cleaning.event.details.get("source", "")
    when = tag("time", display.day(cleaned_at(cleaning.event)))
    return [
        join([when, " ", tag("span.note", source), *(tag("q", text) for text in cleaning.notes)]),
        display.span(cleaning.run_h),
        " → ".join(ratios),
        display.percent(removed),
    ]


def _figures(history: History, verdict: Verdict, display: Display) -> Html | None:
    figures, latest = verdict.figures, history.digest.latest
    if (measured := figures.measured) is None or latest is None:
        return None
    limit = figures.limit
    tiles = (
        (
            display.number("coefficient", measured.k_f),
            f"{display.k}, {_name('coefficient', display)}",
        ),
        (
            display.percent(figures.k_ratio),
            f"of {display.number('coefficient', measured.k_0)} when clean",
        ),
        (display.number("resistance", figures.r_f, limit), f"R_f, {_name('resistance', display)}"),
        (display.span(latest.operating_h), f"of running in cycle {latest.cycle}"),
    )
    cells = (tag("div", tag("dt", value), tag("dd", symbols(what))) for value, what in tiles)
    is_doubtful = verdict.withheld or measured.quality != "good"
    baseline = measured.baseline and f"The clean state is {words.baseline(measured.baseline)}."
    return join(
        [
            tag("dl.tiles.boxed.old" if is_doubtful else "dl.tiles.boxed", *cells),
            note(_accuracy(measured, display), baseline or "", *verdict.assumed),
        ]
    )


def _name(kind: Kind, display: Display) -> str:
    return display.unit(kind).name


def _accuracy(result: Result, display: Display) -> str:
    if result.quality != "good" or result.k_f_low is None or result.k_f_high is None:
        return ""
    low, high = (display.number("coefficient", k) for k in (result.k_f_low, result.k_f_high))
    bounds = f"{display.k} lies between {low} and {high}"
    if result.r_f_low is not None and result.r_f_high is not None:
        ends = result.r_f_low, result.r_f_high
        low, high = (display.number("resistance", r_f, result.r_f_limit) for r_f in ends)
        bounds += f", and R_f between {low} and {high}"
    return f"With each instrument anywhere within its accuracy, {bounds}."


def coefficient_chart(history: History, verdict: Verdict, display: Display) -> Html | None:
    """K_f against K_0, over the whole period."""
    unit = display.unit("coefficient")
    sound, unsure, clean, low, high = (
        scaled(series.points(), unit.size)
        for series in (
            history.k_f, history.k_f_unsure, history.k_0, history.k_f_low, history.k_f_high,
        )
    )  # fmt: skip
    if not sound and not unsure:
        return None
    needed = without_outliers(clean, [])
    needed += [verdict.figures.k_f / unit.size] if verdict.figures.k_f else []
    values = without_outliers(sound + clean + unsure, without_outliers(sound, needed))
    least, most = min(values) * (1 - _BAND_SHOWN), max(values) * (1 + _BAND_SHOWN)
    values += [min(max(y, least), most) for y in without_outliers(low + high, values)]
    x = time_axis((point.x for point in sound + unsure + history.running.points()), display)
    chart = Chart(f"Heat-transfer coefficient, {unit.name}", x, number_axis(values))
    times = [cleaned_at(cleaning.event) for cleaning in history.cleanings()]
    if len(times) <= _CLEANINGS_MARKED:
        chart.marks((t for t in times if x.low <= t <= x.high), "cleaning.dashed", "cleaning")
    chart.band(low, high, "main", "instruments' accuracy")
    chart.line(clean, "reference", f"{display.k_clean}, if clean")
    chart.dots(unsure, "uncertain", "uncertain")
    chart.line(sound, "main", display.k)
    mean = ""
    if (hours := history.k_f.width / 3600) > 24 and len(sound) > 200:
        mean = f"Each point is a mean over {display.span(hours)}; --since shows more detail."
    gap = (
        f"The grey line is a clean exchanger at the same flows. The gap to {display.k} is fouling."
    )
    return join([chart.html(), note(gap, mean)])


def quality_chart(history: History, display: Display) -> Html:
    """Stacked shares over time; it is blank where there were no results."""
    stretches, qualities = history.shares["good"].points(), history.digest.qualities
    x = time_axis((point.x for point in stretches), display)
    edges = _edges(stretches, (x.high - x.low) / 100)
    chart = Chart(words.counted(qualities.total(), "result"), x, Axis(0, 1, []))
    floors = [0.0] * len(stretches)
    for name, shares in history.shares.items():
        bars = []
        for at, (_, share) in enumerate(shares.points()):
            low, high = floors[at], floors[at] + share
            floors[at] = high
            if share:
                left, right = edges[at]
                corners = (left, low), (right, low), (right, high), (left, high)
                bars.append([Point(*corner) for corner in corners])
        share_of_all = display.percent(qualities[name] / qualities.total())
        chart.areas(bars, f"solid.{name}", f"{name} {share_of_all}")
    return chart.html("strip")


def _edges(stretches: list[Point], widest: float) -> list[Span]:
    """Neighbours meet half-way; a row of a sparse log does not speak for the days around it."""
    reach = min(0.8 * usual_step(stretches) or widest, widest)
    times = [point.x for point in stretches]
    middles = [times[0] - reach, *((a + b) / 2 for a, b in pairwise(times)), times[-1] + reach]
    return [
        (max(left, time - reach), min(right, time + reach))
        for time, (left, right) in zip(times, pairwise(middles), strict=True)
    ]


def _reasons(history: History, display: Display) -> Html | None:
    total = history.digest.qualities.total()
    rows = [
        (words.sentence(words.reason(code)), f"{count:,}", display.percent(count / total))
        for code, count in history.digest.reasons.most_common(_MOST_REASONS)
    ]
    return table(("Reason", "Results", "Share"), rows, figures_from=1) if rows else None


def _diagnosis(history: History, verdict: Verdict, display: Display) -> Html | None:
    digest = history.digest
    charts = {name: own for name, own in history.control_charts.items() if own.every.seen}
    if digest.latest is None or not (charts or digest.measured or digest.latest.diagnosis):
        return None
    if faults := faults_in(digest.latest.diagnosis):
        causes = f"Likely causes: {words.listed(list(map(words.diagnosis, faults)))}."
        finding = display.event(history.faults[-1]) if history.faults else causes
    else:
        cause = (
            "Fouling is the only cause that shows" if digest.latest.diagnosis else "No fault shows"
        )
        finding = f"{cause}. A pattern on a chart starts a closer look, and is no alarm in itself."
    rows = list(_estimates(verdict.figures.measured or digest.latest, display))
    return join(
        [
            tag("p", symbols(finding)),
            table(("Estimate", "Value"), rows, figures_from=1) if rows else None,
            *(_control_chart(_CONTROL_TITLES[n], c, history, display) for n, c in charts.items()),
        ]
    )


def _estimates(result: Result, display: Display) -> Iterator[tuple[str, str]]:
    """Each with the ± that holds the truth 19 times in 20."""
    length, flow = display.unit("length"), display.unit("mass flow")
    for label, value, error, size, unit in (
        ("Thickness of the deposit", result.thickness, result.thickness_error,
         length.size, length.name),
        ("Its growth", result.thickness_rate, result.thickness_rate_error,
         length.size / effects.WEEK_H, f"{length.name} a week"),
        ("Running time to the dangerous thickness", result.time_to_thickness_h,
         result.time_to_thickness_error_h, 24, "days"),
        ("Leak, hot to cold", result.leak_flow, result.leak_flow_error, flow.size, flow.name),
        ("Heat transfer left by the blockage", result.blockage, result.blockage_error, 0.01, "%"),
    ):  # fmt: skip
        if value is not None:
            doubt = f" ± {display.figure(error / size, like=value / size)}" if error else ""
            yield label, f"{display.figure(value / size)}{doubt} {unit}"


def _control_chart(title: str, own: ControlChart, history: History, display: Display) -> Html:
    ends = (result.time for result in (history.digest.first, history.digest.latest) if result)
    x = time_axis([*(point.x for point in own.every.points), *ends], display)
    chart = Chart(title, x, _SIGMAS)
    chart.dots(own.every.points, "measured")
    chart.dots(own.marked.points, "uncertain", "in a pattern")
    for limit in (-3, 3):
        chart.rule([Point(x.low, limit), Point(x.high, limit)], "limit.dashed", "limits")
    chart.marks((event.time for event in history.faults), "forecast", "fault named")
    shares = "; ".join(
        f"{PATTERNS[name]}, {display.percent(count / own.every.seen)}"
        for name, count in own.counts.most_common()
    )
    said = note(f"Patterns, by share of results: {shares or 'none'}.")
    return tag("div.together", chart.html("short"), said)


def events_table(history: History, display: Display) -> Html | None:
    """Newest first."""
    if not history.events:
        return note("None in this period.")
    events = sorted(history.events, key=lambda event: event.time)[::-1]
    rows = (_event_row(event, display) for event in events)
    total = history.digest.events.total()
    latest = note(f"The latest {len(events)} of {total:,}.") if total > len(events) else None
    return join([latest, tag("div.events", table(("Time", "Event", "Message"), rows))])


def _event_row(event: Event, display: Display) -> list[str]:
    details = dict(event.details)
    text = details.pop("note", None)  # a user's own words are set apart, and get no subscripts
    message = display.event(replace(event, details=details))
    return [
        tag("time", display.moment(event.time)),
        tag("span.kind", words.event(event.kind), data_kind=event.kind),
        join([symbols(message), tag("q", text) if text else None]),
    ]
