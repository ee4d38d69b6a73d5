"""What the Debian package does once dpkg has unpacked it. Its postinst runs this.

The user, the folders and the check of a release are those of the bundle's installer.
"""

from __future__ import annotations

import os
import sys
from pathlib import Path

from installer import SetupError
from installer.releases import Releases
from installer.system import UNIT, System, run


def configure(system: System) -> None:
    # prerm deletes it on removal, so it tells an upgrade from an installation.
    configured = system.packaged / "configured"
    releases = Releases(system)
    system.create_user_and_folders()
    if system.site_file.exists() and not system.has_site():
        os.chown(system.site_file, -1, system.service_ids()[1])
    try:
        releases.prepare(system.packaged)
    except SetupError as error:
        raise SetupError(
            f"{error}\nA service that was running runs on. Mend the cause and run "
            "`dpkg --configure foulwatch`, or go back to what was installed before."
        ) from None
    system.reload_units()
    if releases.hand_over():
        pass
    elif system.is_started():
        system.restart()
    elif not configured.exists():
        system.enable()
        if system.booted and system.has_site():
            run("deb-systemd-invoke", "start", UNIT)  # which heeds policy-rc.d
    configured.touch()
    print(system.next_step())


def main() -> None:
    os.umask(0o022)
    try:
        configure(System(Path("/")))
    except (SetupError, OSError) as error:
        sys.exit(f"error: {error}")
