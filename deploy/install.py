#!/usr/bin/env python3
"""Install, upgrade, roll back or remove foulwatch on this gateway. It needs no network.

examples:
  sudo ./install.py                     install or upgrade from this bundle
  sudo ./install.py --site site.yaml    install, and start on this site file
  sudo foulwatch-setup rollback         go back to the release before
  sudo foulwatch-setup uninstall        remove it, but keep the configuration and the data
"""

import argparse
import os
import sys
from pathlib import Path

from installer import SetupError
from installer.package import Package
from installer.releases import Releases
from installer.system import System

HERE = Path(__file__).resolve().parent


def _options() -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    # An installed copy looks after the root that it lies in: ROOT/opt/foulwatch/releases/NAME.
    installed = HERE.parts[-4:-1] == ("opt", "foulwatch", "releases")
    actions = ("install", "rollback", "uninstall")
    parser.add_argument("action", nargs="?", choices=actions, default="install")
    parser.add_argument("--site", type=Path, help="install: the first site file")
    parser.add_argument(
        "--purge",
        action="store_true",
        help="uninstall: also delete the configuration, the stored results and the user",
    )
    parser.add_argument(
        "--root",
        type=Path,
        default=HERE.parents[3] if installed else Path("/"),
        help="work under this folder, such as a mounted image, and start nothing",
    )
    options = parser.parse_args()
    if options.purge and options.action != "uninstall":
        parser.error("--purge goes with uninstall")
    if options.site and options.action != "install":
        parser.error("--site goes with install")
    if options.site and not options.site.is_file():
        parser.error(f"--site {options.site}: there is no such file")
    return options


def main() -> None:
    options = _options()
    root = options.root.resolve()
    if root == Path("/") and os.geteuid():
        sys.exit("error: this changes the system; run it with sudo")
    os.umask(0o022)
    releases = Releases(System(root))
    try:
        if options.action == "install":
            releases.install(Package(HERE), options.site)
        elif options.action == "rollback":
            releases.rollback()
        else:
            releases.uninstall(purge=options.purge)
    except (SetupError, OSError) as error:
        sys.exit(f"error: {error}")
    except KeyboardInterrupt:
        sys.exit("error: interrupted; run the same command again")


if __name__ == "__main__":
    main()
