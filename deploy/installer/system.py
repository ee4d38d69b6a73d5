"""The gateway's operating system: its folders, the service's user, and systemd."""

from __future__ import annotations

import os
import shutil
import subprocess
import time
from pathlib import Path

from installer import SetupError

USER = "foulwatch"
SERIAL_GROUP = "dialout"
UNIT = "foulwatch.service"
_SETTLING_TIME = 10.0  # s for which a started service has to stay up


def run(*command: str | Path) -> str:
    program = shutil.which(command[0], path=f"{os.environ.get('PATH', '')}:/usr/sbin:/sbin")
    if program is None:
        raise SetupError(f"{command[0]} is missing; the installer needs a system with systemd")
    done = subprocess.run([program, *command[1:]], capture_output=True, text=True)
    if done.returncode:
        raise SetupError(f"`{' '.join(map(str, command))}` failed: {done.stderr.strip()}")
    return done.stdout.strip()


def link(path: Path, target: Path) -> None:
    """Points a link somewhere in one step. It is relative, so it holds under any root."""
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_name(f".{path.name}.new")
    draft.unlink(missing_ok=True)
    draft.symlink_to(os.path.relpath(target, path.parent.resolve()))
    draft.replace(path)


class System:
    """Under another root than /, files and users are made but no service is started."""

    def __init__(self, root: Path) -> None:
        self.root = root
        self.program = root / "opt/foulwatch"
        self.packaged = root / "usr/lib/foulwatch"  # the Debian package's one release
        self.config = root / "etc/foulwatch"
        self.site_file = self.config / "site.yaml"
        self.state = root / "var/lib/foulwatch"
        self.unit_file = root / "etc/systemd/system" / UNIT
        self.commands = {
            "foulwatch": root / "usr/local/bin/foulwatch",
            "setup": root / "usr/local/sbin/foulwatch-setup",
        }
        self.booted = root == Path("/") and Path("/run/systemd/system").is_dir()

    def has_site(self) -> bool:
        """The Debian package brings an empty site file, which counts as none."""
        return self.site_file.exists() and self.site_file.stat().st_size > 0

    def next_step(self) -> str:
        if not self.has_site():
            release = self.packaged if self.packaged.exists() else self.program / "current"
            return (
                f"Next, write {self.site_file} with `sudo foulwatch init` or from "
                f"{release}/examples, and run `sudo systemctl start foulwatch`."
            )
        if self.is_started():
            return "The service is running."
        return "The service is not running; `sudo systemctl start foulwatch` starts it."

    def create_user_and_folders(self) -> None:
        (self.root / "etc").mkdir(parents=True, exist_ok=True)
        account = f'u {USER} - "Heat-exchanger fouling monitor" /var/lib/foulwatch'
        serial = f"m {USER} {SERIAL_GROUP}"
        run("systemd-sysusers", f"--root={self.root}", "--inline", account, serial)
        uid, gid = self.service_ids()
        for folder, owner in ((self.config, os.geteuid()), (self.state, uid)):
            folder.mkdir(parents=True, exist_ok=True)
            os.chown(folder, owner, gid)
        self.state.chmod(0o750)
        self.config.chmod(0o2750)  # files made in it take its group, and so the service reads them
        if not os.path.lexists(self.config / "state"):
            link(self.config / "state", self.state)  # a site file's default state_dir

    def service_ids(self) -> tuple[int, int]:
        """The service's user and group. Without root, a scratch install stays the caller's."""
        if os.geteuid():
            return os.geteuid(), os.getegid()
        account = self._account()
        if account is None:
            raise SetupError(f"the user {USER} is missing; run install.py again")
        return int(account[2]), int(account[3])

    def _account(self) -> list[str] | None:
        passwd = self.root / "etc/passwd"
        lines = passwd.read_text().splitlines() if passwd.exists() else []
        return next((line.split(":") for line in lines if line.startswith(f"{USER}:")), None)

    def remove_user(self) -> None:
        if self._account():
            run("userdel", *(() if self.root == Path("/") else ("--prefix", self.root)), USER)

    def install_unit(self, source: Path) -> None:
        """A new unit is enabled. One that its owner has disabled stays so."""
        is_new = not self.unit_file.exists()
        self.unit_file.parent.mkdir(parents=True, exist_ok=True)
        draft = shutil.copyfile(source, self.unit_file.with_name(f".{UNIT}.new"))
        with draft.open("rb") as file:
            os.fsync(file.fileno())
        draft.replace(self.unit_file)
        if is_new:
            self.enable()
        self.reload_units()

    def remove_unit(self) -> None:
        if not self.unit_file.exists():
            return
        self.stop()
        self.disable()
        self.unit_file.unlink()
        self.reload_units()

    def enable(self) -> None:
        run("systemctl", f"--root={self.root}", "enable", UNIT)

    def disable(self) -> None:
        run("systemctl", f"--root={self.root}", "disable", UNIT)

    def is_enabled(self) -> bool:
        try:
            return run("systemctl", f"--root={self.root}", "is-enabled", UNIT) == "enabled"
        except SetupError:
            return False

    def reload_units(self) -> None:
        if self.booted:
            run("systemctl", "daemon-reload")

    def is_started(self) -> bool:
        """Whether the service runs, or tries to."""
        return self.booted and self._property("ActiveState") != "inactive"

    def restart(self) -> None:
        """Returns once the daemon has reported that it is ready, and has then stayed up."""
        advice = "see `journalctl -u foulwatch`"
        try:
            run("systemctl", "restart", UNIT)
        except SetupError as error:
            raise SetupError(f"{advice}\n{error}") from None
        started = self._property("MainPID")
        time.sleep(_SETTLING_TIME)
        if started == "0" or self._property("MainPID") != started:
            raise SetupError(f"{advice}\nthe service stopped right after its start")

    def stop(self) -> None:
        if self.booted:
            run("systemctl", "stop", UNIT)

    def _property(self, name: str) -> str:
        return run("systemctl", "show", "--value", f"--property={name}", UNIT)
