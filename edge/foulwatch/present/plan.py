"""A cleaning plan in words and tables, as plain text that the caller escapes."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, NamedTuple

from foulwatch import vocabulary as words
from foulwatch.planning.cleanings.plan import Cleaning, Outcome, Overrun, Plan
from foulwatch.present.display import UNKNOWN, Display
from foulwatch.present.verdict import Verdict
from foulwatch.site import Site

if TYPE_CHECKING:
    from rich.console import Console

REASONS = {
    "fixed": "as you fixed it",
    "overdue": "no safe window is free",
    "limit": "last safe window",
    "crowded": "next window is taken",
    "pays": "pays in saved heat",
    "spacing": "keeps later ones safe",
}
_ANY_DAY = {
    "limit": "last safe day",
    "crowded": "next day is taken",
    "overdue": "as soon as can be",
}
LEGEND = (
    "Fouled is the likely share of the limit by then, and Lasts the odds of staying under the "
    "limit until then."
)
_OVERRUNS_TOLD = 2  # of each exchanger


class Table(NamedTuple):
    heads: list[str]
    rows: list[list[str]]
    figures_from: int  # the columns from this one on hold numbers


def plan_display(site: Site) -> Display:
    """A window's date is told in the zone in which it was written."""
    return replace(Display.of(site), zone=site.calendar.zone)


def when(cleaning: Cleaning, display: Display) -> str:
    return (display.day if cleaning.window.is_day else display.moment)(cleaning.time)


def reason(plan: Plan, cleaning: Cleaning) -> str:
    return (REASONS if plan.has_windows else REASONS | _ANY_DAY)[cleaning.reason]


def headline(plan: Plan, display: Display) -> str:
    count = words.counted(len(plan.cleanings), "cleaning") if plan.cleanings else "No cleaning"
    line = f"{count} from {display.period(plan.start, plan.end)}"
    if costs := plan.outcome.costs:
        line += f", at an expected cost of {display.money(costs.total, plan.currency)}"
    return line + "."


def cleanings_table(plan: Plan, display: Display) -> Table:
    is_priced = plan.outcome.costs is not None
    heads = ["When", "Exchanger", "Why then", "Fouled", "Lasts"]
    heads += ["Saves on limit", "Saves on calendar"] * is_priced
    rows = []
    for cleaning in plan.cleanings:
        savings = (cleaning.saving_at_limit, cleaning.saving_by_calendar) if is_priced else ()
        rows.append([
            when(cleaning, display), cleaning.exchanger, reason(plan, cleaning),
            display.percent(cleaning.level), display.odds(cleaning.odds),
            *(display.money(saving, plan.currency) for saving in savings),
        ])  # fmt: skip
    return Table(heads, rows, 3)


def legend(plan: Plan) -> str:
    text = LEGEND
    if plan.outcome.costs:
        text += " Savings are against cleaning at the limit, and against a fixed calendar."
    return text


def rivals_table(plan: Plan, display: Display) -> Table:
    def row(name: str, outcome: Outcome) -> list[str]:
        cells = [name, str(outcome.cleanings), str(outcome.overruns)]
        if outcome.costs and (own := plan.outcome.costs):
            saving = display.money(outcome.costs.total - own.total, plan.currency)
            cells.append(display.money(outcome.costs.total, plan.currency))
            cells.append(UNKNOWN if outcome is plan.outcome else saving)
        return cells

    rows = [row("This plan", plan.outcome)]
    if plan.unfixed:
        rows.append(row("With nothing fixed", plan.unfixed))
    rows += [row("At the limit", plan.at_limit), row("Best fixed calendar", plan.by_calendar)]
    priced = ["Cost", "This plan saves"] if plan.outcome.costs else []
    return Table(["", "Cleanings", "Limits at risk", *priced], rows, 1)


def warnings(plan: Plan, display: Display) -> Iterator[str]:
    """Which exchanger will pass its limit, and when."""
    if any(not overrun.is_passed for overrun in plan.overruns):
        if plan.unfixed and plan.unfixed.overruns < plan.outcome.overruns:
            yield "What you fixed puts a limit at risk."
        elif plan.overrun_gap > 0.01:
            yield "No plan was found that keeps every limit; this is the least bad found in time."
        else:
            yield "No plan keeps every limit with 90 % odds; this is the least bad."
    for name in dict.fromkeys(overrun.exchanger for overrun in plan.overruns):
        own = [overrun for overrun in plan.overruns if overrun.exchanger == name]
        yield from (_overrun(overrun, display) for overrun in own[:_OVERRUNS_TOLD])
        if more := own[_OVERRUNS_TOLD:]:
            yield f"{name} is at risk in {words.counted(len(more), 'later cycle')} too."


def _overrun(overrun: Overrun, display: Display) -> str:
    name, until = overrun.exchanger, display.day(overrun.until)
    then = f"is cleaned on {until}" if overrun.is_cleaned else f"is not cleaned before {until}"
    if overrun.is_passed:
        return f"{name} is past its limit already, and {then}."
    if overrun.odds >= 0.5:
        return f"{name} will likely pass its limit on {display.day(overrun.likely)}, and {then}."
    return (
        f"{name} may pass its limit from {display.day(overrun.earliest)} on, with odds of "
        f"{display.percent(overrun.odds)}, and {then}."
    )


def notes(plan: Plan, display: Display, verdicts: Mapping[str, Verdict]) -> Iterator[str]:
    """Every reason to doubt the plan, and then how it was made."""
    for name in plan.unplanned:
        yield (
            f"{name} is left out, as nothing says yet how fast it fouls. Wait for more steady "
            "running, or give it a usual_cycle in the site file."
        )
    for name in filter(verdicts.__contains__, plan.tracks):
        verdict = verdicts[name]
        if verdict.stale:
            yield f"{name}: {verdict.headline}. The plan takes it to have run since, uncleaned."
        elif name in plan.unforeseen:
            yield f"{name} has no forecast yet, so its usual cycle stands in."
        elif verdict.withheld or verdict.tone == "unknown":
            yield f"{name}: {verdict.headline}. Its dates here are no surer than that."
    for cleaning in plan.cleanings:
        if not cleaning.is_in_window:
            yield f"{cleaning.exchanger} on {when(cleaning, display)} is outside the windows."
    if plan.has_windows and not plan.windows:
        yield "No window lies within the horizon: lengthen it, or add to maintenance.windows."
    if plan.outcome.overruns > min(plan.at_limit.overruns, plan.by_calendar.overruns) and (
        not plan.unfixed
    ):
        yield "The plan puts more limits at risk than a rule does, but passes them by less in all."
    for train in plan.trains:
        yield f"{words.listed(train)} are in series, and priced by the heat at the train's end."
    if plan.unpriced:
        who = f" for {words.listed(plan.unpriced)}" if plan.outcome.costs else ""
        yield f"With no cost.cleaning{who}, cleanings are as seldom and as late as is safe."
    if plan.is_thinned:
        yield "Of the far dates only some were tried; plan again as they come nearer."
    gap = f"{math.ceil(plan.gap * 1e4 - 1e-2) / 100:g} %"
    measure = "cost" if plan.outcome.costs else "number of cleanings"
    fixed = " that keeps what you fixed" * bool(plan.unfixed)
    proof = f"no plan{fixed} is better"
    if gap != "0 %":
        proof = f"the {measure} is at most so far above that of the best plan{fixed}"
    scope = " For exchangers in series that is an estimate." * bool(plan.trains)
    yield f"Optimality gap {gap}: {proof}.{scope}"


def show(screen: "Console", plan: Plan, display: Display, remarks: list[str]) -> None:
    from rich import box
    from rich.table import Table as Grid

    def print_table(table: Table) -> None:
        grid = Grid(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False, padding=(0, 1, 0, 0))
        for number, head in enumerate(table.heads):
            is_figure = number >= table.figures_from
            head = head.replace("Saves on ", "Saves on\n")
            grid.add_column(head, justify="right" if is_figure else "left", overflow="fold")
        for row in table.rows:
            grid.add_row(*row)
        screen.print()
        screen.print(grid)

    screen.print(headline(plan, display), style="bold")
    for warning in warnings(plan, display):
        screen.print(warning, style="red")
    if plan.cleanings:
        print_table(cleanings_table(plan, display))
        screen.print(legend(plan), style="dim")
    print_table(rivals_table(plan, display))
    screen.print("", *remarks, sep="\n")
