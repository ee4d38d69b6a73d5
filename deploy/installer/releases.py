"""Install, upgrade, rollback and uninstall.

Each release has a folder under /opt/foulwatch/releases, and the links `current` and `previous`
name two of them. A release is whole, on disk and verified before a link names it, and a link moves
in one step. So a failure or a power cut leaves a release that works. Only `purge` deletes anything
of the configuration or the state.

A daemon raises the format of the state folder when it starts. Going back to a release of an older
format is the newer release's job, since only that one knows both.
"""

from __future__ import annotations

import compileall
import contextlib
import fcntl
import os
import shutil
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import NoReturn

from installer import SetupError
from installer.package import Package, state_format
from installer.system import UNIT, System, link

_VERIFY_TIMEOUT = 900
_PROGRAMS = ("foulwatch", "verify", "setup", "step-back")


class Releases:
    def __init__(self, system: System) -> None:
        self._system = system
        self._folder = system.program / "releases"

    def install(self, package: Package, site: Path | None = None) -> None:
        package.require_fit()
        if (self._system.packaged / "bin").exists():
            raise SetupError(
                "the Debian package foulwatch is installed; upgrade that, or first run "
                "`apt remove foulwatch`, which keeps the configuration and the data"
            )
        with self._locked():
            self._system.create_user_and_folders()
            old, is_new = self._linked("current"), not self._system.unit_file.exists()
            wanted = self._system.booted and (is_new or site is not None)
            try:
                with self._adopting(site):
                    release = self._stage(package)
                self._switch(release, old, start=wanted)
            finally:
                self._prune()
        print(f"foulwatch {release.name} is installed. {self._system.next_step()}")

    def rollback(self) -> None:
        previous = self._linked("previous")
        if previous is None:
            raise SetupError("there is no earlier release to go back to; install its bundle")
        with self._locked():
            current, was_started = self._linked("current"), self._system.is_started()
            if current and self._needs_step_back(current, previous):
                self._verify_by_stepping_back(current, previous, restart=was_started)
            else:
                self._verify(previous)
            self._switch(previous, current, start=was_started)
        print(f"Back on foulwatch {previous.name}. {self._system.next_step()}")

    def prepare(self, release: Path) -> None:
        """Compiles a release, and checks it as the service's user."""
        # The service cannot write bytecode. The run leaves it for all that the daemon imports.
        compileall.compile_dir(release / "lib" / "foulwatch", quiet=2)
        with contextlib.suppress(SetupError):
            _run_check(release, [], os.geteuid(), os.getegid())
        self._verify(release)

    def hand_over(self) -> bool:
        """Gives the service to the Debian package, and removes the releases. False if none is here.

        The service stays as enabled and as started as it was.
        """
        system, old = self._system, self._linked("current")
        if old is None:
            return False
        with self._locked():
            was_enabled, was_started = system.is_enabled(), system.is_started()
            system.remove_unit()  # it hides the package's
            if was_enabled:
                system.enable()
            if was_started:
                try:
                    system.restart()
                except SetupError as error:
                    system.disable()
                    try:
                        self._take_back(system.packaged, old, self._linked("previous"), error)
                    finally:
                        if not was_enabled:
                            system.disable()
            self._remove_program()
        print(f"The package has taken over from {old.name}, and {system.program} is removed.")
        return True

    def uninstall(self, *, purge: bool = False) -> None:
        system = self._system
        with self._locked():
            system.remove_unit()
            if purge:
                for folder in (system.state, system.config, Path(f"{system.unit_file}.d")):
                    _remove(folder)
                system.remove_user()
            self._remove_program()
        kept = f"{system.config} and {system.state} are kept, with their user"
        print(f"foulwatch is removed; {'so are its data and its user' if purge else kept}.")

    def _remove_program(self) -> None:
        for command in self._system.commands.values():
            if command.is_symlink():
                command.unlink()
        _remove(self._system.program)

    @contextlib.contextmanager
    def _locked(self) -> Iterator[None]:
        self._folder.mkdir(parents=True, exist_ok=True)
        with (self._system.program / ".lock").open("w") as lock:
            try:
                fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                raise SetupError("another installer is at work; wait for it to end") from None
            yield

    def _linked(self, name: str) -> Path | None:
        path = self._system.program / name
        return self._folder / path.resolve().name if path.exists() else None

    @contextlib.contextmanager
    def _adopting(self, site: Path | None) -> Iterator[None]:
        """Puts a first site file in place, and takes it away again if it is refused."""
        target = self._system.site_file
        if site is None or (self._system.has_site() and target.read_bytes() == site.read_bytes()):
            yield
            return
        if self._system.has_site():
            raise SetupError(f"{target} exists and is never replaced; edit it, or leave out --site")
        shutil.copyfile(site, target)
        try:
            yield
        except BaseException:
            target.unlink()
            raise

    def _stage(self, package: Package) -> Path:
        self._prune()
        staged, release = self._folder / ".staged", self._folder / package.release_name
        print(f"Unpacking foulwatch {release.name}", flush=True)
        package.unpack(staged, Path(sys.executable).resolve(), _PROGRAMS)
        self.prepare(staged)
        os.sync()
        if release.exists():  # the same bundle again, which mends a damaged release
            release.rename(self._folder / ".replaced")
        return staged.rename(release)

    def _verify(self, release: Path) -> None:
        site = self._system.site_file
        arguments = ["--installed", str(site)] if self._system.has_site() else []
        print(_run_check(release, arguments, *self._system.service_ids()), flush=True)

    def _needs_step_back(self, newer: Path, older: Path) -> bool:
        return self._system.has_site() and state_format(older) < state_format(newer)

    def _step_back(self, newer: Path) -> None:
        """Stops the service, and gives its state the older format."""
        self._system.stop()
        site, ids = str(self._system.site_file), self._system.service_ids()
        print(_run(newer / "bin/step-back", [site], *ids, "the state keeps its format"), flush=True)

    def _verify_by_stepping_back(self, newer: Path, older: Path, *, restart: bool) -> None:
        """All that can be is checked while the service runs. If the rest fails, it runs again."""
        for arguments in ([], [str(self._system.site_file)]):
            _run_check(older, arguments, *self._system.service_ids())
        try:
            try:
                self._step_back(newer)
            except SetupError as error:  # a release that is broken may have raised nothing
                print(f"warning: {error}", flush=True)
            self._verify(older)
        except BaseException:
            if restart:
                with contextlib.suppress(SetupError):  # systemd goes on trying
                    self._system.restart()
            raise

    def _switch(self, release: Path, old: Path | None, *, start: bool = False) -> None:
        system = self._system
        start = start or system.is_started()
        before_old = self._linked("previous")
        self._point_at(release, previous=before_old if old == release else old)
        if not (start and system.has_site()):
            return
        try:
            system.restart()
        except SetupError as error:
            if old is None or old == release:
                raise SetupError(f"foulwatch is installed but does not run; {error}") from None
            self._take_back(release, old, before_old, error)

    def _take_back(
        self, failed: Path, old: Path, before_old: Path | None, error: SetupError
    ) -> NoReturn:
        advice = str(error)
        if self._needs_step_back(failed, old):
            try:
                self._step_back(failed)
            except SetupError as refusal:
                advice += f"\n{refusal}"
        self._point_at(old, previous=before_old)
        with contextlib.suppress(SetupError):  # systemd goes on trying
            self._system.restart()
        raise SetupError(f"{failed.name} does not run, so {old.name} is back; {advice}") from None

    def _point_at(self, release: Path, previous: Path | None) -> None:
        program = self._system.program
        link(program / "current", release)
        if previous:
            link(program / "previous", previous)
        else:
            (program / "previous").unlink(missing_ok=True)
        for name, command in self._system.commands.items():
            link(command, program / "current/bin" / name)
        self._system.install_unit(release / UNIT)
        os.sync()

    def _prune(self) -> None:
        for folder in set(self._folder.iterdir()) - {*map(self._linked, ("current", "previous"))}:
            shutil.rmtree(folder)


def _run_check(release: Path, arguments: list[str], uid: int, gid: int) -> str:
    """Runs the release's own verify.py as the given user, and returns what it found."""
    refusal = "the release is not taken, and nothing is switched"
    return _run(release / "bin/verify", arguments, uid, gid, refusal)


def _run(program: Path, arguments: list[str], uid: int, gid: int, refusal: str) -> str:
    try:
        done = subprocess.run(
            [program, *arguments],
            capture_output=True,
            text=True,
            cwd="/",
            timeout=_VERIFY_TIMEOUT,
            user=uid,
            group=gid,
            extra_groups=None if os.geteuid() else [],
        )
    except subprocess.TimeoutExpired:
        raise SetupError(f"{refusal}: {program.name} did not end in {_VERIFY_TIMEOUT} s") from None
    except OSError as error:
        raise SetupError(
            f"{refusal}: the service's user cannot run it ({error.strerror}); use the system's "
            f"python3, and let every user enter the folders above {program.parents[1]}"
        ) from None
    if done.returncode:
        said = done.stderr.strip().removeprefix("error: ")
        raise SetupError(
            f"{refusal}: {said or f'{program.name} ended with status {done.returncode}'}"
        )
    return done.stdout.strip()


def _remove(folder: Path) -> None:
    """A folder that is a mount point, or a link to another disk, is only emptied."""
    if not folder.exists():
        return
    for entry in folder.iterdir():
        if entry.is_dir() and not entry.is_symlink():
            shutil.rmtree(entry)
        else:
            entry.unlink()
    if not (folder.is_symlink() or folder.is_mount()):
        folder.rmdir()
