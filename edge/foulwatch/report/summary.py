"""The first screen, for whoever decides on a stop: when, how sure, at what cost, and why."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

from foulwatch.monitor.tuning import FARTHEST_TOLD
from foulwatch.present import Display, Verdict, judge, words
from foulwatch.present.display import Kind
from foulwatch.report import effects
from foulwatch.report.charts import Chart, Point, number_axis, scaled, without_outliers
from foulwatch.report.history import History
from foulwatch.report.markup import Html, join, note, section, symbols, table, tag
from foulwatch.site.insight import Cost

_DAY_S = 86400
_HEADROOM = 1.15  # above the limit, for the forecast's label
_FARTHEST = 3  # how far ahead the chart reaches, in lengths of the data shown
_HOURS_UP_TO = 120  # beyond it, the chart counts in days
_MADE_UP = "The control valve makes up for the deposit, and no heat is lost for as long as it can."
_ROWS: dict[str, tuple[str, Kind]] = {
    "duty": ("Duty", "power"),
    "hot_out": ("Hot outlet", "temperature"),
    "cold_out": ("Cold outlet", "temperature"),
}


@dataclass(frozen=True)
class Summary:
    """An exchanger as it stands. What rests on readings that are in doubt is None."""

    history: History
    display: Display
    verdict: Verdict
    loss: effects.Loss | None
    process: effects.Process | None

    @classmethod
    def of(cls, history: History, display: Display, now: float | None = None) -> Self:
        """`now` is given for a gateway's results, which should be fresh."""
        verdict = judge(history.digest, display, now)
        measured, r_f = verdict.figures.measured, verdict.figures.r_f
        # Old figures are still true of their time. Those of a faulty meter never were.
        then = judge(history.digest, display)
        if measured is None or then.withheld:
            return cls(history, display, verdict, None, None)
        process = effects.process(history.exchanger, measured, r_f)
        # Until the verdict can name a date, a slope may be only scatter or the load.
        loss = effects.loss(history, r_f, is_rate_known=then.tone != "unknown" or any(then.dates))
        return cls(history, display, verdict, loss, process)

    def worth(self, joules: float) -> str:
        """Heat as money, or as energy where the site file has no price."""
        if cost := self.history.exchanger.cost:
            return self.display.money(joules * cost.energy_price.amount, _currency(cost))
        return self.display.quantity("energy", joules) if joules else "none"

    @property
    def daily_cost(self) -> str:
        return self.worth(self.loss.now * _DAY_S) if self.loss else "–"


def _currency(cost: Cost) -> str:
    return cost.energy_price.currency or (cost.cleaning.currency if cost.cleaning else "")


def roughly(value: float | None) -> str:
    """Three significant digits, even of a large number such as a duty in Btu/h."""
    return Display.figure(value and float(f"{value:.3g}"))


def first_screen(summary: Summary, as_of: str = "", more: Html | None = None) -> Html:
    """`more` goes before the chart."""
    cards = (_certainty(summary), _costs(summary), _process(summary))
    return join(
        [
            verdict_panel(summary, as_of),
            tag("div.cards.old" if summary.verdict.stale else "div.cards", *cards),
            _reconciliation(summary),
            more,
            section("Fouling and forecast", forecast_chart(summary), _comparison(summary)),
        ]
    )


def verdict_panel(summary: Summary, as_of: str) -> Html:
    verdict, history = summary.verdict, summary.history
    about = history.exchanger.description
    doubts = tag("ul.doubts", *(tag("li", symbols(doubt)) for doubt in verdict.doubts))
    return tag(
        f"div.verdict.{verdict.tone}",
        tag("p.name", tag("b", history.name), f" {about}" if about else "", tag("span", as_of)),
        tag("h1", verdict.headline),
        tag("p", symbols(f"{verdict.detail} {_deciding_limit(summary)}".strip())),
        join([tag("h3", "Reasons for doubt"), doubts]) if verdict.doubts else None,
    )


def _deciding_limit(summary: Summary) -> str:
    limits = {key: value for key, value in summary.history.exchanger.limit if value is not None}
    key = summary.verdict.figures.limit_by or ""
    if key not in limits or summary.verdict.withheld:
        return ""
    which = f"Of {len(limits)} limits, the first reached" if len(limits) > 1 else "The limit"
    return f"{which} is {_limit(key, limits[key], summary.display)}."


def _limit(key: str, value: float, display: Display) -> str:
    if key == "k_ratio":
        return f"{display.percent(value)} of the clean heat transfer"
    kinds: dict[str, Kind] = {"r_f": "resistance", "hot_dp": "pressure", "cold_dp": "pressure"}
    kind = kinds.get(key) or _ROWS[key][1]
    return f"{display.quantity(kind, value)} for {words.limit(key)}"


def _card(title: str, *parts: str | None) -> Html:
    return tag("div.card", tag("h2", title), *parts)


def _certainty(summary: Summary) -> Html | None:
    verdict, display, latest = summary.verdict, summary.display, summary.history.digest.latest
    if latest is None or verdict.withheld:
        return None
    record = [
        (which, _miss(hours, display))
        for which, hours in zip(
            ("Latest", "Before it", "Before that"), reversed(latest.forecast_errors_h), strict=False
        )
    ]
    return _card(
        "How sure it is",
        tag("p", verdict.how_sure) if verdict.how_sure else None,
        table(("Forecast", "The limit came"), record, figures_from=1)
        if record
        else note("No earlier forecast has been checked against its outcome yet."),
    )


def _miss(hours: float, display: Display) -> str:
    if abs(hours) < 1:
        return "as forecast"
    return f"{display.span(abs(hours))} {'sooner' if hours > 0 else 'later'}"


def _costs(summary: Summary) -> Html | None:
    loss, display, figures = summary.loss, summary.display, summary.verdict.figures
    if loss is None or figures.measured is None:
        return None
    exchanger, latest = summary.history.exchanger, summary.history.digest.latest
    travel = figures.valve_travel_left
    is_made_up = not loss.now and bool(exchanger.control or travel)
    week = "a week, if the valve holds" if is_made_up else "if you wait a week"
    tiles = (
        (summary.daily_cost, "a day of running" + ("" if summary.verdict.stale else ", now")),
        (summary.worth(loss.next_week), week),
    )
    unit = display.unit("power", loss.now)
    lost = f"The deposit holds back {roughly(loss.now / unit.size)} {unit.name}"
    said = [
        lost + (", and is still growing." if loss.is_growing else "; the week is at that rate.")
    ]
    if not loss.now:
        said = [_MADE_UP if is_made_up else "No heat is lost so far."]
    if travel is not None:
        said.append(f"The valve has {display.percent(travel)} of its travel left.")
    likely = summary.verdict.dates.likely
    if latest and likely and likely - latest.time < 3600 * effects.WEEK_H:
        said.append("A week would most likely take it past the limit.")
    if figures.measured.baseline == "assumed":
        said.append("Fouling from before the first data is left out.")
    if exchanger.cost is None:
        said.append("Give cost.energy_price in the site file to see this as money.")
    elif latest and latest.money_lost:
        so_far = summary.worth(latest.money_lost / exchanger.cost.energy_price.amount)
        said.append(f"This cycle has lost {so_far}.")
    return _card(
        "What fouling costs",
        tag("dl.tiles", *(tag("div", tag("dt", value), tag("dd", what)) for value, what in tiles)),
        note(*said),
    )


def _reconciliation(summary: Summary) -> Html | None:
    """The limit and the cheapest time answer different questions, so say which one decides."""
    verdict, display, latest = summary.verdict, summary.display, summary.history.digest.latest
    cost = summary.history.exchanger.cost
    if not (cost and cost.cleaning and latest and summary.loss) or verdict.withheld:
        return None
    price = display.money(cost.cleaning.amount, _currency(cost))
    price += f" and {display.span(cost.downtime / 3600)} down" if cost.downtime else ""
    is_due, hours = latest.forecast == "due", latest.time_to_cheapest_h
    earliest, likely, last = (latest.time,) * 3 if is_due else verdict.dates
    weighed = f"Weighing lost heat against a cleaning ({price}),"
    if hours is None:
        # Early in a cycle the monitor tells no cheapest time, even one before the limit.
        if likely is None or likely - latest.time > 3600 * FARTHEST_TOLD * latest.operating_h:
            return None
        lead, text = "The limit decides.", f"{weighed} no cheapest time to clean is in sight."
        return tag("p.reconciled", tag("b", lead), " ", text)
    cheapest = latest.time + 3600 * hours
    when = f"{display.span(hours)} away" if hours else "now"
    text = f"{weighed} the cheapest time to clean is {when}."
    if likely is not None and cheapest > (last or likely):
        lead = "The limit decides, not the cost of heat."
        text += (
            f" But the limit {'is reached' if is_due else 'comes first'}, and that sum leaves out "
            "what the limit protects. If the process can bear more fouling, a wider limit would "
            "save money."
        )
    elif likely is not None and cheapest >= (earliest or likely):
        lead = "The limit and the cost of heat agree."
    elif earliest is None or cheapest < earliest:
        is_known = earliest is not None or latest.forecast == "beyond_horizon"
        lead = "Cleaning pays before the limit." if is_known else "On cost alone:"
        text += " After that, waiting loses more in heat than it saves in cleanings."
    else:
        lead = "The limit may come first."
    return tag("p.reconciled", tag("b", lead), " ", text)


def _process(summary: Summary) -> Html | None:
    process, display = summary.process, summary.display
    if process is None:
        return None
    then = "Then" if summary.verdict.stale else "Now"
    columns = {then: process.now, "If clean": process.if_clean, "Design": process.design}
    columns = {head: column for head, column in columns.items() if column}
    rows = []
    for key, like in process.now.items():
        name, kind = _ROWS[key]
        label = f"{name}{'*' * (key in process.inferred)}, {display.unit(kind, like).name}"
        rows.append([label, *(display.number(kind, c.get(key), like) for c in columns.values())])
    return _card(
        "What the process feels",
        table(["", *columns], rows, figures_from=1),
        note(*_process_notes(process, display)),
    )


def _process_notes(process: effects.Process, display: Display) -> Iterator[str]:
    if rated := process.at_design_load:
        duty = display.quantity("power", rated["duty"])
        if design := process.design.get("duty"):
            duty = f"{display.percent(rated['duty'] / design)} of the design duty"
        outlets = [
            f"the {_ROWS[key][0].lower()} at {display.quantity('temperature', value)}"
            for key, value in rated.items()
            if key != "duty"
        ]
        with_outlets = f", with {words.listed(outlets)}" if outlets else ""
        yield f"At the design flows and inlets it would give {duty}{with_outlets}."
    elif not process.design:
        yield "Give design_in and design_out in the site file to compare with the data sheet."
    if process.inferred:
        yield "* From the heat balance."


def forecast_chart(summary: Summary) -> Html | None:
    """This cycle's R_f by its running time, over the earlier cycles, and on to the limit."""
    display, figures = summary.display, summary.verdict.figures
    if not summary.history.cycles:
        return None
    *earlier, cycle = summary.history.cycles
    curves = [own.trend.points(own.end_h) for own in (*earlier, cycle)]
    sound, unsure = cycle.sound.points(cycle.end_h), cycle.unsure.points(cycle.end_h)
    if not (points := [*sound, *unsure, *(point for curve in curves for point in curve)]):
        return None
    limit, fan = cycle.last.r_f_limit or 0.0, _fan(summary)
    oldest = max(point.x for point in points)
    reach = min(fan[-1].x, oldest * (1 + _FARTHEST)) if fan else oldest
    youngest = min(point.x for point in points)
    ages = [youngest if youngest > oldest / 2 else 0.0, max(reach, oldest)]
    step, name = (1.0, "hours") if ages[-1] <= _HOURS_UP_TO else (24.0, "days")
    unit = display.unit("resistance")

    def shown(own: list[Point]) -> list[Point]:
        return scaled(own, unit.size, step)

    needed = [0.0, figures.r_f or 0.0, _HEADROOM * limit]
    levels = without_outliers(points, needed)
    start = "the cleaning" if cycle.number > 1 or _is_dated(summary) else "the first data"
    x = number_axis((age / step for age in ages), f"{name} of running since {start}")
    y = number_axis(level / unit.size for level in levels)
    chart = Chart(f"Fouling resistance R_f, {unit.name}", x, y)
    for curve in curves[:-2]:
        chart.line(shown(curve), "earlier", "earlier cycles")
    if earlier:
        chart.line(shown(curves[-2]), "previous", "last cycle")
    chart.dots(shown(unsure), "uncertain", "uncertain")
    chart.dots(shown(sound), "measured", "measured")
    chart.line(shown(curves[-1]), "main.bold", "this cycle")
    if limit:
        level = limit / unit.size
        chart.rule([Point(x.low, level), Point(x.high, level)], "limit.dashed", "limit")
    if fan:
        _draw_forecast(chart, shown(fan), summary)
    return chart.html()


def _is_dated(summary: Summary) -> bool:
    history = summary.history
    return history.exchanger.last_cleaned is not None or history.digest.events["cleaning"] > 0


def _fan(summary: Summary) -> list[Point]:
    """Where the trend stands, and then each of the verdict's dates at the limit."""
    latest, figures = summary.history.digest.latest, summary.verdict.figures
    dates = [date for date in summary.verdict.dates if date is not None]
    if not (latest and dates and figures.limit) or figures.r_f is None:
        return []
    ends = (Point(latest.operating_h + (d - latest.time) / 3600, figures.limit) for d in dates)
    return [Point(latest.operating_h, figures.r_f), *ends]


def _draw_forecast(chart: Chart, fan: list[Point], summary: Summary) -> None:
    (now, *ends), dates = fan, summary.verdict.dates
    if len(ends) == 3:
        chart.areas([(now, ends[0], ends[2])], "forecast", "forecast, 8 times in 10")
        chart.rule([ends[0], ends[2]], "forecast.bar")
    named = ends[len(ends) // 2]
    day = summary.display.day(dates.likely or dates.earliest or 0.0, year=False)
    if dates.likely:
        chart.rule([now, named], "forecast.dashed")
    chart.dots([named], "forecast.large")
    chart.label(named, day if dates.likely else f"not before {day}", "forecast")


def _comparison(summary: Summary) -> Html | None:
    """This cycle against those that were measured at its age."""
    display, figures = summary.display, summary.verdict.figures
    if not summary.history.cycles or figures.r_f is None or not figures.limit:
        return None
    *earlier, cycle = summary.history.cycles
    age, curves = cycle.last.operating_h, (own.trend.points(own.end_h) for own in earlier)
    nearest = (min(curve, key=lambda point: abs(point.x - age)) for curve in curves if curve)
    levels = sorted(max(point.y, 0) for point in nearest if abs(point.x - age) <= 0.05 * age)
    if not levels:
        return None
    low, high = (display.percent(level / figures.limit) for level in (levels[0], levels[-1]))
    others = words.counted(len(levels), "earlier cycle")
    return note(
        f"After {display.span(age)} of running, this cycle is at {display.percent(figures.used)} "
        f"of the limit; {others} stood at {low if low == high else f'{low} to {high}'}."
    )
