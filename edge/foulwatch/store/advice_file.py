"""`advice.json` in the state folder: each exchanger's last advice, and its adviser's memory.

To lose it costs one fresh choice of a setting, so no fault here stops anything.
"""

import contextlib
import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from foulwatch.store.folder import overwrite, read_json

_VERSION = 1


class AdviceFile:
    def __init__(self, state_dir: Path) -> None:
        self._path = state_dir / "advice.json"
        saved = read_json(self._path) or read_json(self._path)  # a read may meet a write
        version, entries = saved.get("version"), saved.get("exchangers")
        self._is_newer = isinstance(version, int) and version > _VERSION  # so it is left alone
        entries = entries if version == _VERSION and isinstance(entries, dict) else {}
        self._entries = {name: own for name, own in entries.items() if isinstance(own, dict)}

    def message(self, exchanger: str) -> Any:
        return self._entries.get(exchanger, {}).get("message")

    def memory(self, exchanger: str) -> object:
        return self._entries.get(exchanger, {}).get("memory")

    def write(self, exchanger: str, message: Mapping[str, Any], memory: object) -> None:
        self._entries[exchanger] = {"message": message, "memory": memory}
        if not self._is_newer:
            with contextlib.suppress(OSError):
                saved = {"version": _VERSION, "exchangers": self._entries}
                overwrite(self._path, json.dumps(saved).encode())
