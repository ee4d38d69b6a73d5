"""`foulwatch report`."""

import time
from pathlib import Path
from typing import Annotated

import typer

from foulwatch.cli.common import JsonOption, SiteArgument, console, print_json
from foulwatch.cli.replaying import ExchangerOption, ModelsOption, load_models, log_progress
from foulwatch.errors import FoulwatchError, InputError

_DEFAULT_PAGE = Path("report.html")


def command(
    site_file: SiteArgument,
    logs: Annotated[
        list[Path] | None,
        typer.Argument(metavar="[LOG]...", help="Logs to replay; without any, stored history."),
    ] = None,
    out: Annotated[
        Path | None,
        typer.Option(metavar="PAGE.html", help="Where to write it, if not to report.html."),
    ] = None,
    since: Annotated[
        str | None, typer.Option(metavar="TIME", help="Show only what follows, as in 2026-10-01.")
    ] = None,
    exchanger: ExchangerOption = None,
    models: ModelsOption = None,
    as_json: JsonOption = False,
) -> None:
    """Write one HTML page: when to clean, and the evidence for it.

    Example: `foulwatch report site.yaml log.csv --out report.html`
    """
    from foulwatch.cli.selection import time_option
    from foulwatch.daemon.models import ActiveModels
    from foulwatch.files import output_file
    from foulwatch.present.planner import Planner
    from foulwatch.present.recap import exchanger_data
    from foulwatch.replay import replay
    from foulwatch.report.page import Report
    from foulwatch.report.plan import coming_year
    from foulwatch.site import load_site
    from foulwatch.sources.logs import only_exchanger, read_log
    from foulwatch.store.reader import read_history

    if models and not logs:
        raise InputError("--models applies to a log; stored results stay as they were computed")
    if as_json and out == Path("-"):
        raise InputError("only one of --out and --json can use standard output")
    site = only_exchanger(load_site(site_file), exchanger)
    start = time_option(site, "--since", since) if since else float("-inf")
    page = out or _default_page()
    with output_file(page, protect=[site_file, *(logs or [])]) as stream, log_progress() as bar:
        log = read_log(site, logs, progress=bar) if logs else None
        # One exchanger cannot be planned without the others that share its crew.
        is_planned, planner = site.maintenance and not exchanger, None
        if log:
            bundle = load_models(site, models)
            planner = Planner(site, bundle) if is_planned else None
            replayed = planner.replay(log) if planner else replay(site, log, bundle)
            records = (r for r in replayed if r.time >= start)
            report = Report(site, records, time.time(), live=False)
        else:
            stored = read_history(site.state_dir, exchanger, start)
            report = Report(site, stored, time.time(), live=True)
        if not any(own.history.digest.latest for own in report.summaries.values()):
            fix = (
                "give an earlier --since"
                if since
                else "let `foulwatch run` store some, or name a log"
            )
            raise FoulwatchError(f"there are no results to report; {fix}")
        if is_planned and not planner:
            planner = Planner(site, ActiveModels(site).bundle)
            planner.read_store()
        plan = coming_year(planner) if planner else None
        stream.write(report.html(_source(logs), log.summary.remarks() if log else (), [plan]))
    if as_json:
        found = {
            name: exchanger_data(own.history.digest, own.verdict)
            for name, own in report.summaries.items()
        }
        print_json({"page": str(page), "exchangers": found})
    elif page != Path("-"):
        lines = [f"{name}: {own.verdict.headline}" for name, own in report.summaries.items()]
        lines += [f"note: {remark}" for remark in log.summary.remarks()] if log else []
        console().print(*lines, f"Wrote {page}.", sep="\n", soft_wrap=True)


def _default_page() -> Path:
    """A file that the user did not name is replaced only if it is an earlier report."""
    from foulwatch.report.page import OPENING

    if _DEFAULT_PAGE.is_file():
        with _DEFAULT_PAGE.open(encoding="utf-8", errors="replace") as page:
            if page.read(100) != OPENING[:100]:
                raise InputError(f"{_DEFAULT_PAGE} is here already, and is no report; give --out")
    return _DEFAULT_PAGE


def _source(logs: list[Path] | None) -> str:
    if not logs:
        return "the gateway's stored history"
    name = logs[0].name.encode(errors="replace").decode()
    return name + (f" and {len(logs) - 1} more" if logs[1:] else "")
