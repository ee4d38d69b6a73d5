"""The whole stored past of the exchangers that someone has open, kept up with the store.

Years of results take minutes to read on a gateway, so that is done on a thread of its own, and only
for the few exchangers that were asked for last.
"""

import math
import time
from collections.abc import Iterable
from concurrent.futures import Future, ThreadPoolExecutor, wait

from foulwatch.report.history import History
from foulwatch.serve.board import Board
from foulwatch.serve.listener import pace
from foulwatch.store.reader import read_history, reading
from foulwatch.store.rows import Record, sound_records

_MOST_OPEN = 8
_PATIENCE_S = 1.0  # a short history is then there for the first request
_FAR_BEHIND_S = 300.0


class _Follower:
    def __init__(self, board: Board, name: str) -> None:
        self.history, self.rewrites = History(board.site, name), board.rewrites
        self.is_wanted, self.read_at = True, -math.inf
        self.job: Future[None] | None = None
        self._state_dir, self._last_id = board.site.state_dir, -1

    def catch_up(self) -> None:
        if not self.is_wanted:
            return
        name = self.history.name
        with reading(self._state_dir) as reader:
            after, self._last_id = self._last_id, reader.last_id()
            if after < 0:
                self._take(read_history(self._state_dir, name, last_id=self._last_id))
            else:
                rows = reader.rows("messages", name, after)
                self._take(sound_records(row for row in rows if row.id <= self._last_id))
        self.read_at = time.monotonic()

    def _take(self, records: Iterable[Record]) -> None:
        for record in records:
            if not self.is_wanted:
                return
            self.history.add(record)
            pace()


class Histories:
    """For one thread, but for `close`."""

    def __init__(self, board: Board) -> None:
        self._board = board
        self._followers: dict[str, _Follower] = {}  # the one asked for last comes last
        self._reader = ThreadPoolExecutor(1, "serve.history")

    def get(self, name: str) -> History | None:
        """Up to date, or None while it is being read. After a failure it is begun again."""
        follower = self._followers.pop(name, None)
        if follower and follower.rewrites != self._board.rewrites:
            follower.is_wanted, follower = False, None
        follower = follower or _Follower(self._board, name)
        if follower.job is None and time.monotonic() - follower.read_at > _FAR_BEHIND_S:
            follower.job = self._reader.submit(follower.catch_up)
            wait([follower.job], _PATIENCE_S)
        if follower.job and follower.job.done():
            follower.job.result()
            follower.job = None
        if follower.job is None:
            follower.catch_up()
        self._followers[name] = follower
        if len(self._followers) > _MOST_OPEN:
            oldest = self._followers.pop(next(iter(self._followers)))
            oldest.is_wanted = False
            if oldest.job:
                oldest.job.cancel()
        return None if follower.job else follower.history

    def close(self) -> None:
        followers, self._followers = self._followers, {}
        for follower in list(followers.values()):
            follower.is_wanted = False
