"""The state folder: its files, their owner, and the lock that makes one process the writer."""

import contextlib
import fcntl
import json
import os
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from foulwatch.errors import FoulwatchError

BLOCK = 4096  # the least that the kernel writes to a file


class InUseError(FoulwatchError):
    """Another process is the writer."""


def open_file(path: Path) -> int:
    """Opens a file for writing. What root creates is given to the owner of the folder."""
    flags = os.O_RDWR | os.O_NOFOLLOW
    try:
        return os.open(path, flags)
    except FileNotFoundError:
        pass
    try:
        file = os.open(path, flags | os.O_CREAT | os.O_EXCL, 0o644)
    except FileExistsError:
        return os.open(path, flags)
    _hand_over(file, path.parent)
    return file


def _hand_over(target: int | Path, folder: Path) -> None:
    if os.geteuid() == 0:
        owner = folder.stat()
        with contextlib.suppress(PermissionError):  # a file system without owners
            os.chown(target, owner.st_uid, owner.st_gid)


def try_lock(file: int, kind: int = fcntl.LOCK_EX) -> bool:
    try:
        fcntl.flock(file, kind | fcntl.LOCK_NB)
    except BlockingIOError:
        return False
    return True


def overwrite(path: Path, data: bytes, *, sync: bool = False) -> None:
    """Writes JSON in place and padded: it needs no new space, so it works on a full disk."""
    file = open_file(path)
    try:
        size = max(os.lseek(file, 0, os.SEEK_END), (len(data) // BLOCK + 1) * BLOCK)
        if os.pwrite(file, data.ljust(size), 0) < len(data):
            raise OSError(f"{path} was written only in part")
        if sync:
            os.fdatasync(file)
    finally:
        os.close(file)


def read_json(path: Path) -> dict[str, Any]:
    """What `overwrite` wrote, or nothing if it is absent or torn."""
    try:
        content = json.loads(path.read_bytes())
    except (OSError, ValueError):
        return {}
    return content if isinstance(content, dict) else {}


class StateFolder:
    def __init__(self, path: Path) -> None:
        self.path = path
        self.database = path / "history.db"
        self.staging = path / "backfill.db"
        self.copy = path / "before-upgrade.db"
        self._note = path / "writer.json"

    def create(self) -> None:
        try:
            for folder in (*reversed(self.path.parents), self.path):
                if not folder.is_dir():
                    folder.mkdir(exist_ok=True)
                    _hand_over(folder, folder.parent)
        except OSError as error:
            raise FoulwatchError(
                f"{self.path}: cannot create the state folder: {error.strerror}; "
                "set state_dir in the site file to a folder that this user can write"
            ) from None
        # A disk that has turned read-only is no reason to stop publishing.
        if not os.access(self.path, os.W_OK) and not os.statvfs(self.path).f_flag & os.ST_RDONLY:
            raise FoulwatchError(
                f"{self.path}: this user cannot write the state folder; "
                "run the command as the folder's owner, or with sudo"
            )

    @contextlib.contextmanager
    def lock(self, command: str, patience: float = 0.0) -> Iterator[None]:
        """Makes this process the writer. The kernel frees the lock, however the process ends."""
        self.create()
        with self._opened() as folder:
            deadline = time.monotonic() + patience
            while not try_lock(folder):
                if time.monotonic() >= deadline:
                    raise InUseError(self._refusal())
                time.sleep(0.05)
            self.leave_note(command)
            self._discard_abandoned_staging()
            yield

    def leave_note(self, command: str, health: dict[str, Any] | None = None) -> None:
        """Says who the writer is, and how it fares."""
        note = {"version": 1, "pid": os.getpid(), "command": command, "health": health}
        with contextlib.suppress(OSError):
            overwrite(self._note, json.dumps(note).encode())

    def writer(self) -> dict[str, Any] | None:
        """The note of the process that holds the lock, if one does."""
        with self._opened() as folder:
            if try_lock(folder, fcntl.LOCK_SH):
                return None
        return read_json(self._note) or read_json(self._note)  # a read may meet a write

    def set_aside_database(self) -> Path:
        """Renames a damaged database and its journal, to a name that is still free."""
        number = 1
        while any(self.path.glob(f"corrupt-{number}.db*")):
            number += 1
        target = self.path / f"corrupt-{number}.db"
        # The journal goes first: it must never meet the new database.
        for suffix in ("-wal", "-shm", ""):
            with contextlib.suppress(FileNotFoundError):
                Path(f"{self.database}{suffix}").rename(f"{target}{suffix}")
        return target

    def damaged_databases(self) -> list[Path]:
        return self.files("corrupt-", ".db")

    def files(self, prefix: str, suffix: str) -> list[Path]:
        """In order of name. The daemon asks every second, and `glob` costs five times as much."""
        try:
            names = os.listdir(self.path)  # noqa: PTH208
        except OSError:
            return []
        return [self.path / n for n in sorted(names) if n.endswith(suffix) and n.startswith(prefix)]

    def sync(self) -> None:
        """Makes a renaming survive a power cut."""
        with self._opened() as folder:
            os.fsync(folder)

    @contextlib.contextmanager
    def _opened(self) -> Iterator[int]:
        folder = os.open(self.path, os.O_RDONLY | os.O_DIRECTORY)
        try:
            yield folder
        finally:
            os.close(folder)

    def _discard_abandoned_staging(self) -> None:
        with contextlib.suppress(OSError), self.staging.open("rb") as file:
            if try_lock(file.fileno()):
                self.staging.unlink()

    def _refusal(self) -> str:
        note = read_json(self._note)
        who = "another foulwatch process"
        if "pid" in note:
            who = f"`foulwatch {note.get('command')}`, pid {note['pid']}"
        return f"{self.path} is in use by {who}; stop that one, or give this site its own state_dir"
