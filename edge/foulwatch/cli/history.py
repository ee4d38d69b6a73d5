"""`foulwatch history`."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from foulwatch.cli.common import SiteArgument
from foulwatch.errors import InputError


def command(
    site_file: SiteArgument,
    out: Annotated[
        Path, typer.Option("--out", "-o", metavar="FILE", help="The CSV; - is standard output.")
    ] = Path("-"),
    exchanger: Annotated[str | None, typer.Option(metavar="NAME", help="Only this one.")] = None,
    since: Annotated[
        str | None, typer.Option(metavar="TIME", help="From this date or time on, or such as 7d.")
    ] = None,
    until: Annotated[str | None, typer.Option(metavar="TIME", help="Up to this time.")] = None,
    events: Annotated[
        bool, typer.Option("--events", help="Export cleanings and alarms instead of results.")
    ] = False,
) -> None:
    """Export stored results with their readings, as CSV that `replay` and `train` accept.

    Example: `foulwatch history site.yaml --since 7d --out week.csv`
    """
    from foulwatch.cli.selection import one_exchanger, time_option
    from foulwatch.files import output_file
    from foulwatch.site import load_site
    from foulwatch.store.export import export_events, export_results
    from foulwatch.store.reader import read_history, require_state

    site = load_site(site_file)
    name = None if exchanger is None else one_exchanger(site, exchanger)
    first = None if since is None else time_option(site, "--since", since)
    last = None if until is None else time_option(site, "--until", until)
    if first is not None and last is not None and first > last:
        raise InputError("--since is later than --until; swap them")
    require_state(site.state_dir)
    records = read_history(site.state_dir, name, first, last, "event" if events else "history")
    own_files = [path for path in site.state_dir.iterdir() if path.suffix != ".csv"]
    with output_file(out, protect=[site_file, *own_files]) as stream:
        names = list(site.exchangers) if name is None else [name]
        if events:
            count = export_events(records, stream)
        else:
            count = export_results({n: site.exchangers[n] for n in names}, records, stream)
    if str(out) != "-":
        print(f"{count:,} {'events' if events else 'results'} written to {out}", file=sys.stderr)
