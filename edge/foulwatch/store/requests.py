"""How a command asks the running daemon to change the state: through a file, never a socket.

The command keeps its file locked while it waits, so a request whose sender has gone is dropped.
Whoever unlinks the file owns the request: the daemon to carry it out, or the command to take
it back. The reply is appended to the open file.
"""

import contextlib
import json
import os
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

from foulwatch.errors import FoulwatchError, InputError
from foulwatch.store.folder import StateFolder, open_file, try_lock

Message = dict[str, Any]

PATIENCE = 60.0
_VERSION = 1
_SUFFIX = ".request"
_MAX_BYTES = 1 << 20


def ask(folder: StateFolder, request: Message) -> Message | None:
    """The daemon's reply, or None if no process is the writer any more and nothing was done."""
    draft = folder.path / f"{time.time_ns()}-{os.getpid()}.draft"
    path = draft.with_suffix(_SUFFIX)
    file = open_file(draft)
    try:
        try_lock(file)
        end = os.write(file, json.dumps({"version": _VERSION, **request}).encode() + b"\n")
        draft.rename(path)
        reply = _wait(folder, path, lambda: os.pread(file, _MAX_BYTES, end))
    finally:
        os.close(file)
        draft.unlink(missing_ok=True)
        path.unlink(missing_ok=True)
    if reply and "error" in reply:
        raise (InputError if reply["status"] == 2 else FoulwatchError)(reply["error"])
    return reply


def _wait(folder: StateFolder, path: Path, read_reply: Callable[[], bytes]) -> Message | None:
    deadline = time.monotonic() + PATIENCE
    while True:
        writer = folder.writer()
        if (reply := read_reply()).endswith(b"\n"):
            return dict(json.loads(reply))
        if writer is None:
            if _claim(path):
                return None
            raise FoulwatchError("the daemon stopped before it replied; see `foulwatch status`")
        if time.monotonic() > deadline and _claim(path):
            raise FoulwatchError(
                f"the daemon (pid {writer.get('pid')}) does not answer, and nothing was changed; "
                "restart it and try again"
            )
        time.sleep(0.05)


def answer(folder: StateFolder, carry_out: Callable[[Message], Message]) -> None:
    """Carries out every waiting request, oldest first."""
    for path in folder.files("", _SUFFIX):
        with contextlib.suppress(OSError), path.open("r+b", buffering=0) as file:
            abandoned = try_lock(file.fileno())
            if _claim(path) and not abandoned:
                file.write(json.dumps(_reply(file.readall(), carry_out)).encode() + b"\n")


def _reply(text: bytes, carry_out: Callable[[Message], Message]) -> Message:
    try:
        request = json.loads(text)
    except ValueError:
        return {"error": "the request was cut short; check that the disk has room", "status": 1}
    if request.get("version") != _VERSION:
        return {"error": "the running daemon is another version; restart it", "status": 1}
    try:
        return carry_out(request)
    except FoulwatchError as error:
        return {"error": str(error), "status": error.exit_status}


def _claim(path: Path) -> bool:
    try:
        path.unlink()
    except FileNotFoundError:
        return False
    return True
