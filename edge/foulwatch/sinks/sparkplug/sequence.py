"""bdSeq, which pairs a birth with its death, kept across restarts."""

import contextlib
import json
import logging
from pathlib import Path

log = logging.getLogger(__name__)

_FORMAT_VERSION = 1


class BirthDeathSequence:
    """A lost file costs nothing but a fresh start at 0, so no failure here stops publishing."""

    def __init__(self, path: Path) -> None:
        self.next = 0
        self._path: Path | None = path
        with contextlib.suppress(OSError, ValueError, LookupError, TypeError):
            saved = json.loads(path.read_bytes())
            if saved["version"] > _FORMAT_VERSION:
                log.warning("%s is from a newer foulwatch and is left alone; bdSeq restarts", path)
                self._path = None
            else:
                self.next = int(saved["next_bd_seq"]) % 256

    def take(self) -> int:
        taken, self.next = self.next, (self.next + 1) % 256
        if self._path:
            with contextlib.suppress(OSError):
                draft = self._path.with_suffix(".new")
                draft.write_text(json.dumps({"version": _FORMAT_VERSION, "next_bd_seq": self.next}))
                draft.replace(self._path)
        return taken
