"""`foulwatch backfill`."""

from pathlib import Path
from typing import Annotated

import typer

from foulwatch.cli.common import JsonOption, SiteArgument, print_json
from foulwatch.cli.replaying import ExchangerOption, log_progress
from foulwatch.errors import InputError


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
    from foulwatch.present.receipts import backfill_data, print_backfill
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
    if as_json:
        print_json(backfill_data(outcomes, log.summary.remarks()))
    else:
        print_backfill(outcomes, log.summary.remarks())
