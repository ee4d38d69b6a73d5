"""`foulwatch run`."""

import signal
import sys

from foulwatch.cli.common import SiteArgument


def command(site: SiteArgument) -> None:
    """Run the daemon: poll the transmitters, store the results and publish them over MQTT.

    SIGTERM or Ctrl-C stops it, and the next start carries on the same cycle. SIGHUP reloads the
    site file; a bad one leaves the old one in force.

    Example: `foulwatch run site.yaml`
    """
    # The imports take seconds on a gateway, and a signal may come meanwhile.
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(0))
    signal.signal(signal.SIGHUP, signal.SIG_IGN)
    from foulwatch.daemon.service import serve

    serve(site)
