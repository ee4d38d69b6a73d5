"""The bundles installed on a gateway, under `<state_dir>/models/`.

Each has a folder named by its id. `active.json` lists the ids in the order of installation, and
the last one runs. A folder is whole before the list names it, and the list is replaced in one
step, so a daemon or a power cut finds either the old bundle or the new.
"""

import fcntl
import json
import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import lru_cache
from pathlib import Path

from pydantic import TypeAdapter

from foulwatch.inference.bundle import Bundle, load_bundle, shipped_folder
from foulwatch.inference.manifest import FILE_NAME, BundleError, PlainName, read_file, read_manifest

FORMAT_VERSION = 1
_LIST_NAME = "active.json"


class _DamagedListError(BundleError):
    pass


def active_stamp(state_dir: Path) -> tuple[int, int, int] | None:
    """A value that changes with every install and rollback."""
    try:
        status = _list_path(state_dir).stat()
    except OSError:
        return None
    return status.st_ino, status.st_mtime_ns, status.st_size


def load_active(state_dir: Path, backend: str = "auto") -> Bundle:
    """The bundle installed last, or else the shipped one."""
    return load_bundle(folders(state_dir)[-1], backend)


def folders(state_dir: Path) -> list[Path]:
    """The shipped bundle and then the installed ones, ending with the active one."""
    return _folders(state_dir, _read_ids(state_dir))


def install(state_dir: Path, source: Path, backend: str = "auto") -> Bundle:
    """Verifies the bundle in `source`, copies it and makes it the active one."""
    manifest = load_bundle(source, backend).manifest
    if manifest.id == _LIST_NAME:
        raise BundleError(f"{source / FILE_NAME}: the id {_LIST_NAME} is reserved; give it another")
    with _locked(state_dir) as root:
        ids = _ids_for_repair(state_dir)
        staged, target = root / ".staged", root / manifest.id
        shutil.rmtree(staged, ignore_errors=True)
        _make_folder(staged)
        for name in {FILE_NAME, manifest.ffnn.file, manifest.lstm.file}:
            _write(staged / name, read_file(source / name))
        load_bundle(staged, backend)
        _sync(staged)
        if _loads(target, backend):
            shutil.rmtree(staged)
            if read_manifest(target) != manifest:
                raise BundleError(
                    f"{target} holds another bundle with the id {manifest.id}; give this one an "
                    f"id of its own in {source / FILE_NAME}"
                )
        else:
            shutil.rmtree(target, ignore_errors=True)
            staged.rename(target)
        _write_ids(state_dir, [*(known for known in ids if known != manifest.id), manifest.id])
    return load_bundle(target, backend)


def rollback(state_dir: Path, backend: str = "auto") -> Bundle:
    """Goes back to the latest earlier bundle that is still sound. No files are deleted."""
    nothing = BundleError("the shipped bundle is active already; there is nothing to roll back")
    if active_stamp(state_dir) is None:
        raise nothing
    with _locked(state_dir):
        try:
            ids = _read_ids(state_dir)
            if not ids:
                raise nothing
        except _DamagedListError:
            ids = []
        ids = ids[:-1]
        while ids and not _loads(_folders(state_dir, ids)[-1], backend):
            ids.pop()
        bundle = load_bundle(_folders(state_dir, ids)[-1], backend)
        _write_ids(state_dir, ids)
    return bundle


@lru_cache(maxsize=4)  # the daemon asks every second
def _list_path(state_dir: Path) -> Path:
    return state_dir / "models" / _LIST_NAME


def _folders(state_dir: Path, ids: list[str]) -> list[Path]:
    return [shipped_folder(), *(_list_path(state_dir).with_name(name) for name in ids)]


def _loads(folder: Path, backend: str) -> bool:
    try:
        load_bundle(folder, backend)
    except BundleError:
        return False
    return True


def _read_ids(state_dir: Path) -> list[str]:
    path = _list_path(state_dir)
    try:
        data = json.loads(path.read_bytes())
        if data["version"] != FORMAT_VERSION:
            raise BundleError(f"{path} was written by a newer foulwatch; upgrade this one")
        return TypeAdapter(list[PlainName]).validate_python(data["installed"])
    except (FileNotFoundError, NotADirectoryError):
        return []
    except OSError as error:
        raise BundleError(f"{path}: {error.strerror}") from None
    except (ValueError, KeyError, TypeError):
        raise _DamagedListError(
            f"{path} is damaged; `foulwatch models install` or `rollback` writes it anew"
        ) from None


def _ids_for_repair(state_dir: Path) -> list[str]:
    try:
        return _read_ids(state_dir)
    except _DamagedListError:
        return []


def _write_ids(state_dir: Path, ids: list[str]) -> None:
    path = _list_path(state_dir)
    draft = path.with_name(".active.json")
    _write(draft, json.dumps({"version": FORMAT_VERSION, "installed": ids}).encode())
    _sync(path.parent)
    draft.replace(path)
    _sync(path.parent)


def _write(path: Path, content: bytes) -> None:
    path.unlink(missing_ok=True)
    with path.open("xb") as file:
        file.write(content)
    _open_to_daemon(path, 0o644)
    _sync(path)


def _make_folder(path: Path) -> None:
    if not path.is_dir():
        _make_folder(path.parent)
        path.mkdir(exist_ok=True)
        _open_to_daemon(path, 0o755)


def _open_to_daemon(path: Path, mode: int) -> None:
    """Under sudo, or a strict umask, the daemon's own user must still get at what is written."""
    with suppress(PermissionError):  # a file system without owners
        path.chmod(mode)
        if os.geteuid() == 0:
            owner = path.parent.stat()
            os.chown(path, owner.st_uid, owner.st_gid, follow_symlinks=False)


def _sync(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


@contextmanager
def _locked(state_dir: Path) -> Iterator[Path]:
    root = _list_path(state_dir).parent
    _make_folder(root)
    descriptor = os.open(root, os.O_RDONLY)
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX)
        yield root
    finally:
        os.close(descriptor)
