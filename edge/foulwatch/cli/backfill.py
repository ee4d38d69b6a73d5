"""`foulwatch backfill`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from foulwatch.cli.common import JsonOption, SiteArgument, print_json
from foulwatch.cli.replaying import ExchangerOption, log_progress
from foulwatch.errors import InputError

if TYPE_CHECKING:
    from foulwatch.daemon.backfill import Outcome


def command(
    site_file: SiteArgument,
    logs: Annotated[list[Path], typer.Argument(metavar="LOG...", help="Text files or workbooks.")],
    exchanger: ExchangerOption = None,
    rebuild: Annotated[
        bool,
        typer.Option(
            "--rebuild",
            help="Learn everything anew, from these logs and the readings that the daemon has "
            "stored; as after a correction of the site file. All else is forgotten.",
        ),
    ] = False,
    as_json: JsonOption = False,
) -> None:
    """Load history from a log, so that the forecast is ready on the first day.

    The daemon may be running or not. Rows that are known already are passed over, and a failure
    changes nothing. The results are stored, but not published.

    Example: `foulwatch backfill site.yaml historian.csv`
    """
    from foulwatch.daemon.commands import backfill_log
    from foulwatch.site import load_site
    from foulwatch.sources.logs import only_exchanger, read_log

    site = only_exchanger(load_site(site_file), exchanger)
    with log_progress() as progress:
        log = read_log(site, logs, progress=progress, continued=True)
        if not log.summary.dated:
            raise InputError(
                f"{logs[0]}: its times are elapsed times, with no date; add "
                "`log: {start: 2026-10-01T06:00:00Z}` to the site file, with the time of its start"
            )
        outcomes = backfill_log(site, log, afresh=rebuild)
    remarks = log.summary.remarks()
    if as_json:
        exchangers = {name: _data(outcome) for name, outcome in outcomes.items()}
        print_json({"exchangers": exchangers, "remarks": remarks})
        return
    for name, outcome in outcomes.items():
        print(f"{name}: {_words(outcome)}")
    for remark in remarks:
        print(f"note: {remark}")


def _data(outcome: "Outcome") -> dict[str, Any]:
    return vars(outcome) | {"last_result": outcome.last_result and outcome.last_result.to_message()}


def _words(outcome: "Outcome") -> str:
    parts = [f"loaded {outcome.new_rows:,} rows" if outcome.changed else "nothing changed"]
    if outcome.known_rows:
        parts.append(f"{outcome.known_rows:,} rows were known already")
    if outcome.expired_rows:
        parts.append(
            f"{outcome.expired_rows:,} rows fall in a time that the monitor has seen but is no "
            "longer stored (--rebuild loads them)"
        )
    elif not outcome.changed:
        parts.append("after a correction of the site file or the log, add --rebuild")
    if outcome.rebuilt:
        parts.append("the state was rebuilt from the log and the stored readings")
    if outcome.last_result:
        parts.append(f"now in cycle {outcome.last_result.cycle}; see `foulwatch status`")
    return "; ".join(parts)
