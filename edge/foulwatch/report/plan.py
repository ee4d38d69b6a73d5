"""The cleaning plan, drawn: a lane for each exchanger, with its deposit against the limit."""

from collections.abc import Iterable, Iterator, Sequence
from importlib.util import find_spec

from foulwatch.errors import FoulwatchError
from foulwatch.planning.cleanings.plan import Plan
from foulwatch.present import Display
from foulwatch.present import plan as wording
from foulwatch.present.planner import Planner
from foulwatch.report.markup import Html, join, note, section, table, tag

TITLE = "The cleaning plan"
_YEAR_S, _SEARCH_S = 365.25 * 86400, 20.0
_OWN_DATES = (
    "The plan weighs the windows, the crew and the whole year, so its dates can differ from those "
    "that each exchanger has by itself."
)
_TOP = 1.3  # limits: the height of a lane
_MOST_DATES, _MOST_TICKS, _MOST_WINDOWS = 9, 7, 120  # more would run into each other
_LEGEND = {
    "i.line.forecast": "likely deposit",
    "i.area.forecast": "eight times in ten",
    "i.line.dashed.limit": "limit",
    "i.line.cleaning": "cleaning",
}


def coming_year(planner: Planner) -> Html | None:
    """The plan, or why there is none."""
    if not find_spec("highspy"):
        return section(TITLE, note("To have it drawn here, install the extra foulwatch[plan]."))
    try:
        plan, notes = planner.plan(_YEAR_S, {}, _SEARCH_S)
    except FoulwatchError as error:
        return section(TITLE, note(f"There is none: {error}."))
    return plan_section(plan, planner.display, [_OWN_DATES, *notes])


def plan_section(plan: Plan, display: Display, notes: Iterable[str] = ()) -> Html | None:
    """The headline, any limit that will be passed, the drawing and the tables."""

    def tabled(own: wording.Table) -> Html | None:
        return table(own.heads, own.rows, figures_from=own.figures_from) if own.rows else None

    cleanings = tabled(wording.cleanings_table(plan, display))
    listed = tag("summary", "Each cleaning, and why"), cleanings, note(wording.legend(plan))
    return section(
        TITLE,
        tag("p", wording.headline(plan, display)),
        *(tag("p.due", line, style="color:var(--c)") for line in wording.warnings(plan, display)),
        plan_drawing(plan, display),
        tag("details", *listed, **{"open": ""} if len(plan.cleanings) <= 12 else {})
        if cleanings
        else None,
        tabled(wording.rivals_table(plan, display)),
        note(*notes),
    )


def plan_drawing(plan: Plan, display: Display) -> Html:
    """It needs the report's style sheet, and no script."""
    keys = (tag("li", tag(mark), text) for mark, text in _LEGEND.items())
    caption = "Ticks mark the windows." * (0 < len(plan.windows) <= _MOST_WINDOWS)
    ticks = list(_ticks(plan, display))
    labels = (tag("span.x", text, style=f"left:{_x(plan, time):.2f}%") for time, text in ticks)
    return tag(
        "figure",
        tag("figcaption", tag("ul.legend", *keys), tag("span.note", caption)),
        *(_lane(plan, name, display, [time for time, _ in ticks]) for name in plan.tracks),
        tag("div.plot.dense", *labels, style="height:0;margin:0 1.5rem 1.8rem"),
    )


def _x(plan: Plan, time: float) -> float:
    return 100 * (time - plan.start) / (plan.end - plan.start)


def _lane(plan: Plan, name: str, display: Display, ticks: Sequence[float]) -> Html:
    def line(times: Iterable[float], levels: Iterable[float]) -> str:
        points = zip(times, levels, strict=True)
        return "M" + "L".join(
            f"{_x(plan, t):.2f} {100 - 100 * min(y / _TOP, 1):.1f}" for t, y in points
        )

    def uprights(times: Iterable[float], height: float) -> str:
        return "".join(line((time, time), (0, height)) for time in times)

    tracks, own = plan.tracks[name], [c for c in plan.cleanings if c.exchanger == name]
    bands = (line(t.times + t.times[::-1], t.low + t.high[::-1]) + "Z" for t in tracks)
    windows = plan.windows if len(plan.windows) <= _MOST_WINDOWS else ()
    paths = {
        "line.grid": uprights(ticks, _TOP),
        "line.reference": uprights(windows, 0.1),
        "area.forecast": "".join(bands),
        "line.dashed.limit": line((plan.start, plan.end), (1, 1)),
        "line.forecast": "".join(line(track.times, track.median) for track in tracks),
        "line.previous": uprights((cleaning.time for cleaning in own), _TOP),
    }
    dates = [wording.when(cleaning, display) for cleaning in own]
    drawing = tag(
        "svg",
        *(tag(f"path.{kind}", d=path) for kind, path in paths.items() if path),
        viewBox="0 0 100 100",
        preserveAspectRatio="none",
        role="img",
        aria_label=f"{name}: cleaned on {'; '.join(dates) or 'no day'}",
    )
    labels = (
        tag(
            "span.cleaning",
            display.day(cleaning.time, year=False),
            style=f"left:{_x(plan, cleaning.time):.2f}%;bottom:100%;transform:translateX(-50%);"
            "color:var(--c);font-size:min(0.75rem,2vw)",
        )
        for cleaning in (own if len(own) <= _MOST_DATES else own[:1])
    )
    plot = tag("div.plot", drawing, *labels, style="height:3.6rem;margin:1rem 1.5rem 0")
    return join([tag("h3", name), plot])


def _ticks(plan: Plan, display: Display) -> Iterator[tuple[float, str]]:
    """The first days of months; or of a short plan, some days."""
    start, days = display.local(plan.start), (plan.end - plan.start) / 86400
    midnight = start.replace(hour=0, minute=0, second=0, microsecond=0)
    if days < 90:
        step = 86400 * (days // _MOST_TICKS + 1)
        times = (midnight.timestamp() + step * n for n in range(1, _MOST_TICKS + 1))
        yield from ((t, display.day(t + 7200, year=False)) for t in times if t < plan.end)
        return
    months = next(n for n in (1, 2, 3, 6, 12, 24) if days <= 31 * n * _MOST_TICKS)
    first = (12 * start.year + start.month - 1) // months * months
    for year, month in (divmod(first + months * n, 12) for n in range(_MOST_TICKS + 2)):
        day = midnight.replace(year=year, month=month + 1, day=1)
        if plan.start <= day.timestamp() <= plan.end:
            yield day.timestamp(), f"{day:%b %Y}"
