"""`foulwatch cleaned`."""

import time
from typing import Annotated

import typer

from foulwatch.cli.common import JsonOption, SiteArgument, print_json
from foulwatch.errors import InputError

_CLOCK_SLACK = 300.0


def command(
    site_file: SiteArgument,
    exchanger: Annotated[
        str | None, typer.Option(metavar="NAME", help="Needed if the site has several.")
    ] = None,
    at: Annotated[
        str | None,
        typer.Option(metavar="TIME", help="When, in `display.time_zone` or UTC. Default: now."),
    ] = None,
    withdraw: Annotated[
        bool, typer.Option("--withdraw", help="Take back the last cleaning, recorded or detected.")
    ] = False,
    note: Annotated[
        str, typer.Option(metavar="TEXT", help="What was done or found; the report shows it.")
    ] = "",
    as_json: JsonOption = False,
) -> None:
    """Record a cleaning, or withdraw a wrong one. The daemon may be running or not.

    Example: `foulwatch cleaned site.yaml --at "2026-10-14 06:00" --note "acid wash, 4 h"`
    """
    from foulwatch.cli.selection import one_exchanger, time_option
    from foulwatch.daemon.commands import submit
    from foulwatch.present import Display
    from foulwatch.present.receipts import print_cleaning
    from foulwatch.records import checked_note
    from foulwatch.site import load_site

    if withdraw and at is not None:
        raise InputError("--withdraw takes back the last cleaning, whenever it was; drop --at")
    try:
        note = checked_note(note)
    except ValueError as error:
        raise InputError(f"--note: {error}") from None
    site, now = load_site(site_file), float(int(time.time()))
    name, display = one_exchanger(site, exchanger), Display.of(site)
    when = None if withdraw else now if at is None else time_option(site, "--at", at)
    if when is not None and when > now + _CLOCK_SLACK:
        raise InputError(
            f"--at {at} is in the future; it is now {display.moment(now)}. For a time in another "
            "zone, add its offset, such as +02:00, or set display.time_zone in the site file"
        )
    reply = submit(site, {"command": "cleaned", "exchanger": name, "time": when, "note": note})
    if as_json:
        print_json(reply)
    else:
        print_cleaning(name, reply, display)
