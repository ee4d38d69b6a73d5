"""`foulwatch plan`."""

from collections import deque
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from foulwatch.cli.common import JsonOption, SiteArgument, console, print_json
from foulwatch.cli.replaying import ModelsOption, load_models, log_progress
from foulwatch.errors import InputError

if TYPE_CHECKING:
    from foulwatch.site import Site
    from foulwatch.site.maintenance import Moment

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

    from foulwatch.daemon.models import ActiveModels
    from foulwatch.files import output_file
    from foulwatch.present import plan as wording
    from foulwatch.present import plan_files
    from foulwatch.present.planner import Planner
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
    fixes, inputs, remarks = _fixes(site, fix or []), [site_file, *(logs or [])], []
    with ExitStack() as stack:
        table = csv and stack.enter_context(output_file(csv, protect=inputs))
        others = [*inputs, *filter(None, [csv])]
        calendar = ics and stack.enter_context(output_file(ics, protect=others))
        planner = Planner(site, load_models(site, models) if logs else ActiveModels(site).bundle)
        if logs:
            with log_progress() as bar:
                deque(planner.replay(log := read_log(site, logs, progress=bar)), maxlen=0)
            remarks = [f"Of the log: {remark}" for remark in log.summary.remarks()]
        else:
            planner.read_store()
        (plan, notes), display = planner.plan(horizon_s, fixes, seconds), planner.display
        if table:
            plan_files.write_csv(plan, display, table)
        if calendar:
            calendar.write(plan_files.icalendar(plan, display))
    notes = [*remarks, *notes, *planner.keep_for_page(plan, notes)]
    if as_json:
        print_json(plan_files.plan_data(plan, display, [*wording.warnings(plan, display), *notes]))
    else:
        notes += [f"Wrote {path}." for path in (csv, ics) if path and str(path) != "-"]
        wording.show(console(stderr=bool(piped)), plan, display, notes)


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
