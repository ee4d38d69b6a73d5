"""The seq file: one small block, written before anything is sent.

It holds the highest `seq` given out, so that none is given again. It outlives a lost database,
and is still writable on a full disk.

It also holds the last few results, until the database takes them together. A commit to SQLite
dirties about 24 kB of its journal and index, however little it stores; the seq file dirties 4 kB.

Two copies are written in turn, so that a power cut can tear only the one whose contents were not
yet sent. Releases that know only `seq` can still read both, which a rollback relies on.
"""

import json
import zlib
from binascii import a2b_base64, b2a_base64
from collections import Counter
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from foulwatch.errors import FoulwatchError
from foulwatch.store.folder import BLOCK, overwrite
from foulwatch.store.rows import Row, encode

_VERSION = 1
_CHECK = b',"crc32":'

Counters = Counter[tuple[str, str]]
"""The last `seq` for each exchanger and kind of message."""


class Entry(NamedTuple):
    counters: Counters
    last_id: int = 0
    cursors: Mapping[str, int] = {}
    rows: Sequence[Row] = ()  # the database may have taken them since


class SeqFile:
    def __init__(self, folder: Path) -> None:
        self._copies = [folder / "seq-a.json", folder / "seq-b.json"]
        self._turn = 0
        self._has_both = False

    def read(self) -> Entry:
        """The newer of the sound copies."""
        first, second = map(_read_copy, self._copies)
        if (first[1].counters.total(), first[0]) > (second[1].counters.total(), second[0]):
            self._copies.reverse()
            first, second = second, first
        self._turn = max(first[0], second[0])
        return second[1]._replace(counters=first[1].counters | second[1].counters)

    def write(self, entry: Entry, *, within_block: bool = False) -> bool:
        """Raises OSError if the entry is not safely on disk.

        With `within_block`, one that would need more room is not written, and gives False.
        """
        content = {
            "version": _VERSION,
            "seq": [[*key, seq] for key, seq in entry.counters.items()],
            "turn": self._turn + 1,
            "last_id": entry.last_id,
            "cursors": entry.cursors,
            "rows": [[*row[:-1], b2a_base64(row.body, newline=False)] for row in entry.rows],
        }
        head = encode(content)[:-1]
        data = b"%s%s%d}" % (head, _CHECK, zlib.crc32(head))
        if within_block and len(data) >= BLOCK:
            return False
        stale, newer = self._copies
        overwrite(stale, data, sync=True)
        if not (self._has_both or newer.exists()):  # claim its space while there is some
            overwrite(newer, data, sync=True)
        self._has_both, self._turn = True, self._turn + 1
        self._copies.reverse()
        return True


def _read_copy(path: Path) -> tuple[int, Entry]:
    """Its turn and its entry. One that is absent or torn is empty."""
    try:
        data = path.read_bytes()
        content = json.loads(data)
        if content["version"] > _VERSION:
            raise FoulwatchError(f"{path} was written by a newer foulwatch; upgrade this one")
        counters = Counter({(exchanger, kind): int(seq) for exchanger, kind, seq in content["seq"]})
        if "crc32" not in content:
            return 0, Entry(counters)
        if zlib.crc32(data.rpartition(_CHECK)[0]) == content["crc32"]:
            rows = [Row._make([*head, a2b_base64(body)]) for *head, body in content["rows"]]
            return content["turn"], Entry(counters, content["last_id"], content["cursors"], rows)
    except (OSError, KeyError, TypeError, ValueError):
        pass
    return 0, Entry(Counter())
