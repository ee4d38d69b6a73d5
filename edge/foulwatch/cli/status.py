"""`foulwatch status`."""

from foulwatch.cli.common import JsonOption, SiteArgument, console, print_json


def command(site_file: SiteArgument, as_json: JsonOption = False) -> None:
    """Show when to clean, the latest readings, alarms and backlog, from the gateway's own state.

    It needs no broker, and works whether or not the daemon runs.

    Example: `foulwatch status site.yaml`
    """
    from foulwatch.present.status import print_status, status_data
    from foulwatch.site import load_site

    site = load_site(site_file)
    if as_json:
        print_json(status_data(site))
    else:
        print_status(console(), site)
