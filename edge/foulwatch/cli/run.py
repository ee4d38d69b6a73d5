"""`foulwatch run`."""

from foulwatch.cli import run_daemon
from foulwatch.cli.common import SiteArgument


def command(site: SiteArgument) -> None:
    """Run the daemon: poll the transmitters, store the results and publish or serve them.

    SIGTERM or Ctrl-C stops it, and the next start carries on the same cycle. SIGHUP reloads the
    site file; a bad one leaves the old one in force.

    Example: `foulwatch run site.yaml`
    """
    run_daemon(site)
