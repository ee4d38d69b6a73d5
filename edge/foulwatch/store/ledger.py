"""The highest `seq` given out, kept apart from the database so that it is never given again.

The ledger outlives a lost database, and is still writable on a full disk. Two copies are
written in turn, so that a power cut can tear only the one whose numbers were not yet sent.
"""

from collections import Counter
from pathlib import Path

from foulwatch.errors import FoulwatchError
from foulwatch.store.folder import overwrite, read_json

_VERSION = 1

Counters = Counter[tuple[str, str]]
"""The last `seq` for each exchanger and kind of message."""


class Ledger:
    def __init__(self, folder: Path) -> None:
        self._copies = [folder / "seq-a.json", folder / "seq-b.json"]

    def read(self) -> Counters:
        first, second = map(_read_copy, self._copies)
        if first.total() > second.total():
            self._copies.reverse()
        return first | second

    def write(self, counters: Counters) -> None:
        """Raises OSError if the numbers are not safely on disk."""
        content = {"version": _VERSION, "seq": [[*key, seq] for key, seq in counters.items()]}
        stale, newer = self._copies
        overwrite(stale, content, sync=True)
        if not newer.exists():  # claim its space while there is some
            overwrite(newer, content, sync=True)
        self._copies.reverse()


def _read_copy(path: Path) -> Counters:
    content = read_json(path)
    try:
        if content["version"] > _VERSION:
            raise FoulwatchError(f"{path} was written by a newer foulwatch; upgrade this one")
        return Counter({(exchanger, kind): int(seq) for exchanger, kind, seq in content["seq"]})
    except (KeyError, TypeError, ValueError):
        return Counter()
