"""`foulwatch plan`."""

import time
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from foulwatch.cli.common import JsonOption, SiteArgument, console, print_json
from foulwatch.cli.replaying import ModelsOption, load_models, log_progress
from foulwatch.errors import FoulwatchError, InputError

if TYPE_CHECKING:
    from collections.abc import Mapping

    from foulwatch.monitor import Monitor
    from foulwatch.planning.cleanings.plan import Plan
    from foulwatch.present import Digest, Display
    from foulwatch.report.markup import Html
    from foulwatch.report.page import Report
    from foulwatch.site import Site
    from foulwatch.site.maintenance import Moment
    from foulwatch.store.plan_file import SavedPlan

_YEAR, _REPORT_S = 365.25 * 86400, 20.0  # the report's horizon, and its time for the search
_FIX = "What if its next cleaning is then, as in E-101=2027-03-06? May be given several times."


def command(
    site_file: SiteArgument,
    logs: Annotated[
        list[Path] | None,
        typer.Argument(
            metavar="[LOG]...", help="Plan from where these end; without any, from the store."
        ),
    ] = None,
    horizon: Annotated[str, typer.Option(metavar="SPAN", help="How far to plan.")] = "1 year",
    fix: Annotated[list[str] | None, typer.Option(metavar="NAME=DATE", help=_FIX)] = None,
    csv: Annotated[
        Path | None, typer.Option(metavar="FILE.csv", help="Write the cleanings as a table.")
    ] = None,
    ics: Annotated[
        Path | None,
        typer.Option("--ics", "--ical", metavar="FILE.ics", help="Write them for a calendar."),
    ] = None,
    time_limit: Annotated[
        str, typer.Option(metavar="SPAN", help="End the search then, with the best plan so far.")
    ] = "40 s",
    models: ModelsOption = None,
    as_json: JsonOption = False,
) -> None:
    """Plan the site's cleanings: which exchanger, in which window, and what that saves.

    Example: `foulwatch plan site.yaml log.csv --horizon '1 year' --ics cleanings.ics`
    """
    import highspy  # noqa: F401 (its absence is told before a long log is read)

    from foulwatch.files import output_file
    from foulwatch.monitor import Monitor
    from foulwatch.planning.cleanings.plan import plan_from
    from foulwatch.present import Digest, judge, plan_files
    from foulwatch.present import plan as wording
    from foulwatch.replay import replay
    from foulwatch.site import load_site
    from foulwatch.sources.logs import read_log

    if models and not logs:
        raise InputError("--models applies to a log; the store holds the gateway's own forecast")
    piped = [str(csv), str(ics)].count("-")
    if piped + as_json > 1:
        raise InputError("only one of --csv, --ics and --json can use standard output")
    site = load_site(site_file)
    horizon_s = _span("--horizon", horizon, "1 day", "10 years")
    seconds = _span("--time-limit", time_limit, "1 s", "1 day")
    fixes, display = _fixes(site, fix or []), wording.plan_display(site)
    digests = {name: Digest(name, site.interval) for name in site.exchangers}
    inputs, remarks, now = [site_file, *(logs or [])], [], None
    with ExitStack() as stack:
        table = csv and stack.enter_context(output_file(csv, protect=inputs))
        others = [*inputs, *filter(None, [csv])]
        calendar = ics and stack.enter_context(output_file(ics, protect=others))
        if logs:
            bundle = load_models(site, models)
            monitors = {name: Monitor(site, name, bundle) for name in site.exchangers}
            with log_progress() as bar:
                log = read_log(site, logs, progress=bar)
                for record in replay(site, log, bundle, monitors):
                    digests[record.exchanger].add(record)
            remarks = [f"Of the log: {remark}" for remark in log.summary.remarks()]
        else:
            monitors, now = stored_monitors(site), time.time()
            _digest_stored(site, digests)
        plan = plan_from(site, monitors, now, horizon_s, fixes, seconds)
        verdicts = {name: judge(digest, display, now) for name, digest in digests.items()}
        if not plan.tracks:
            why = "; ".join(f"{name}: {verdict.headline}" for name, verdict in verdicts.items())
            raise FoulwatchError(
                f"nothing says yet how fast any exchanger fouls ({why}); wait for more steady "
                "running, or give each a usual_cycle in the site file"
            )
        if table:
            plan_files.write_csv(plan, display, table)
        if calendar:
            calendar.write(plan_files.icalendar(plan, display))
    notes = [*remarks, *wording.notes(plan, display, verdicts)]
    if site.serve and site.serve.http and now and not fixes:  # a what-if is not the plant's plan
        notes.append(_save(site, plan_files.for_page(plan, display, now, digests, notes)))
    if as_json:
        print_json(plan_files.plan_data(plan, display, [*wording.warnings(plan, display), *notes]))
    else:
        notes += [f"Wrote {path}." for path in (csv, ics) if path and str(path) != "-"]
        _show(plan, display, notes, stderr=bool(piped))


def report_section(
    site: "Site", monitors: "Mapping[str, Monitor] | None", report: "Report"
) -> "Html | None":
    """The coming year's plan, from the store if there are no monitors; or why there is none."""
    from importlib.util import find_spec

    from foulwatch.planning.cleanings.plan import plan_from
    from foulwatch.present import plan as wording
    from foulwatch.report.markup import note, section
    from foulwatch.report.plan import TITLE, plan_section

    if not find_spec("highspy"):
        return section(TITLE, note("To have it drawn here, install the extra foulwatch[plan]."))
    try:
        now = None if monitors else time.time()
        plan = plan_from(site, monitors or stored_monitors(site), now, _YEAR, seconds=_REPORT_S)
    except FoulwatchError as error:
        return section(TITLE, note(f"There is none: {error}."))
    display, verdicts = (
        wording.plan_display(site),
        {n: s.verdict for n, s in report.summaries.items()},
    )
    return (
        plan_section(plan, display, wording.notes(plan, display, verdicts)) if plan.tracks else None
    )


def _save(site: "Site", plan: "SavedPlan") -> str:
    from foulwatch.store.plan_file import save_plan

    try:
        save_plan(site.state_dir, plan)
    except OSError as error:
        return f"The live page does not get this plan: {site.state_dir}: {error.strerror}."
    return "The live page now shows this plan."


def stored_monitors(site: "Site") -> "dict[str, Monitor]":
    """As the gateway last saved them, which a running one does every ten minutes."""
    from foulwatch.daemon.models import ActiveModels
    from foulwatch.monitor import Monitor
    from foulwatch.store.reader import reading, require_state

    require_state(site.state_dir)
    bundle, monitors = ActiveModels(site).bundle, {}
    with reading(site.state_dir) as reader:
        for name in site.exchangers:
            try:
                monitors[name] = Monitor(site, name, bundle, reader.snapshot(name)[0])
            except ValueError as error:
                warning = f"warning: {name} is left out, as its state cannot be read: {error}"
                console(stderr=True).print(warning, soft_wrap=True)
    return monitors


def _digest_stored(site: "Site", digests: "Mapping[str, Digest]") -> None:
    from foulwatch.present.digest import RECENT
    from foulwatch.store.reader import reading
    from foulwatch.store.rows import sound_records

    with reading(site.state_dir) as reader:
        for name, digest in digests.items():
            rows = reader.newest("messages", name, "history", RECENT)
            rows = rows or reader.newest("backfilled", name, "history", RECENT)
            for record in sound_records(rows[::-1]):
                digest.add(record)


def _span(flag: str, text: str, least: str, most: str) -> float:
    from foulwatch.site.units import parse_quantity

    try:
        low, seconds, high = (parse_quantity(x, "duration").si for x in (least, text, most))
    except ValueError as error:
        raise InputError(f"{flag}: {error}") from None
    if not low <= seconds <= high:
        raise InputError(f"{flag}: {text} is out of range; give from {least} to {most}")
    return seconds


def _fixes(site: "Site", texts: list[str]) -> "dict[str, list[Moment]]":
    from foulwatch.site.maintenance import Moment

    fixes: dict[str, list[Moment]] = {}
    for text in texts:
        name, _, date = (part.strip() for part in text.rpartition("="))
        if name not in site.exchangers:
            problem = f"there is no exchanger {name!r}" if name else "it names no exchanger"
            known = ", ".join(site.exchangers)
            raise InputError(f"--fix {text}: {problem}; write NAME=DATE with one of {known}")
        try:
            fixes.setdefault(name, []).append(Moment.parse(date))
        except ValueError as error:
            raise InputError(f"--fix {name}: {error}") from None
    return fixes


def _show(plan: "Plan", display: "Display", notes: list[str], stderr: bool) -> None:
    from rich import box
    from rich.table import Table

    from foulwatch.present import plan as wording

    screen = console(stderr=stderr)

    def print_table(table: wording.Table) -> None:
        grid = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False, padding=(0, 1, 0, 0))
        for number, head in enumerate(table.heads):
            is_figure = number >= table.figures_from
            head = head.replace("Saves on ", "Saves on\n")
            grid.add_column(head, justify="right" if is_figure else "left", overflow="fold")
        for row in table.rows:
            grid.add_row(*row)
        screen.print()
        screen.print(grid)

    screen.print(wording.headline(plan, display), style="bold")
    for warning in wording.warnings(plan, display):
        screen.print(warning, style="red")
    if plan.cleanings:
        print_table(wording.cleanings_table(plan, display))
        screen.print(wording.legend(plan), style="dim")
    print_table(wording.rivals_table(plan, display))
    screen.print("", *notes, sep="\n")
