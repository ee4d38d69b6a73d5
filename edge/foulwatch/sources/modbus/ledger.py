"""Which reply to trust: data is handed on only as the answer to the request that caused it.

RTU and ASCII have no transaction id, and some TCP converters put the newest one on whatever their
serial line brings. So one set of rules serves all three:

1. A request stays open until a reply settles it, or it is too old to be answered.
2. A reply is credited to the oldest open request that it fits. A unit answers in order, so that
   also settles the unit's earlier ones. Only data credited to the newest request is handed on.
3. A request that looks like an open one must wait for the reply to a marker: a read of another
   table or length, whose data is thrown away.
4. Exceptions 5, 10 and 11 settle nothing, as the data may still come. After 5 it may come out of
   turn, so that no marker helps.
5. A TCP converter may renew the unit id too. There a request can be mistaken for another unit's,
   until a later one has been answered.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from foulwatch.site.devices import ADDRESSES, BIT_TABLES, MAX_REGISTERS, Framer
from foulwatch.sources.modbus.framing import (
    LONGEST_FRAME,
    Frame,
    Reply,
    build_request,
    find_frames,
)
from foulwatch.sources.modbus.plan import OTHER_TABLE, Span

ACKNOWLEDGE = 5
GATEWAY_FAILURES = (10, 11)
_ANY_UNIT = (0, 255)  # in TCP: whoever is at this address
_SHORTEST_REPLY = 5  # bytes


@dataclass(slots=True, eq=False)
class _Open:
    unit_id: int
    span: Span
    transaction: int
    forget_at: float
    acknowledged: bool = False  # by exception 5
    abandoned: bool = False  # by a gateway, with exception 10 or 11
    overtaken: bool = False  # by a reply to a later request


def _shape(span: Span) -> tuple[str, int]:
    """All that a reply tells of its request."""
    return span.table, span.reply_bytes


class Ledger:
    """One endpoint's open requests. It does no I/O and reads no clock."""

    def __init__(
        self, framer: Framer, trust_transaction_id: bool = False, *, trust_unit_id: bool = False
    ) -> None:
        self.late_replies = 0
        self.misfit: str | None = None  # what came instead of an answer to the newest request
        self._framer, self._tcp = framer, framer == "tcp"
        self._exact = self._tcp and trust_transaction_id
        self._mixes_units = self._tcp and not trust_unit_id
        self._answered: set[tuple[int, Span]] = set()
        self._open: list[_Open] = []
        self._asked: _Open | None = None
        self._newest: _Open | None = None
        self._transaction = 0
        self._buffer = self._echo = b""
        self._last_data: tuple[tuple[int, bytes], Span] | None = None

    @property
    def acknowledged(self) -> bool:
        """Whether the unit has asked for more time for the newest request."""
        return self._newest is not None and self._newest.acknowledged

    @property
    def settled(self) -> bool:
        """Whether the last reply is surely the answer to the newest request."""
        return self._newest not in self._open

    @property
    def unframed(self) -> int:
        """How many bytes have come that make no reply, if they are enough for one."""
        return len(self._buffer) if len(self._buffer) >= _SHORTEST_REPLY else 0

    def queued(self) -> set[int]:
        """The units for which a gateway may still be holding its line."""
        return {o.unit_id for o in self._open if not (o.overtaken or o.abandoned)}

    def forget(self, now: float) -> None:
        self._open = [o for o in self._open if o.forget_at > now]

    def reset(self) -> None:
        """For a new connection. Requests stay open: a converter's serial line knows of none."""
        self._buffer = b""

    def awaits_data_like(self, unit_id: int, span: Span) -> bool:
        """Whether data that was promised by exception 5 could pass for the answer to `span`."""
        return any(o.acknowledged and _shape(o.span) == _shape(span) for o in self._rivals(unit_id))

    def marker(self, unit_id: int, span: Span, values: Sequence[Span] = ()) -> Span | None:
        """What to read first, if a late reply could pass for the answer to `span`.

        `values` are the unit's signals. Markers that are still open come last, and those that it
        has answered before come first.
        """
        shapes = [_shape(o.span) for o in self._rivals(unit_id)]
        if _shape(span) not in shapes:
            return None
        markers = (m for m in _markers(span, values) if _shape(m) != _shape(span))
        return min(
            markers, key=lambda m: (shapes.count(_shape(m)), (unit_id, m) not in self._answered)
        )

    def request(self, unit_id: int, span: Span, forget_at: float) -> bytes:
        self._transaction = self._transaction % 0xFFFF + 1 if self._tcp else 0
        self._asked = self._newest = _Open(unit_id, span, self._transaction, forget_at)
        self._open.append(self._asked)
        self._buffer, self.misfit = b"", None
        self._echo = build_request(self._framer, unit_id, self._transaction, span)
        return self._echo

    def give_up(self) -> None:
        self._asked = None

    def feed(self, data: bytes) -> Reply | None:
        """A reply to the newest request, once it has come. Noise and strays are passed over."""
        buffer = (self._buffer + data).replace(self._echo, b"", 1)
        answer, used = None, 0
        for frame in find_frames(self._framer, buffer, self._echo):
            if frame.end <= used:
                continue
            if candidates := self._candidates(frame):
                used = frame.end
                if (reply := self._credit(frame, candidates)) is not None:
                    answer, self._asked = reply, None
            else:
                self._note_stray(frame)
                # In RTU it may be a chance CRC within a true reply that has yet to end.
                used = used if self._framer == "rtu" else frame.end
        self._buffer = buffer[used:][-LONGEST_FRAME:]
        return answer

    def _rivals(self, unit_id: int) -> list[_Open]:
        """The open requests whose replies could bear this unit's id and a later transaction id."""
        if self._exact:
            return []
        return [
            o for o in self._open if o.unit_id == unit_id or (self._mixes_units and not o.overtaken)
        ]

    def _addressee(self, frame: Frame) -> _Open | None:
        """The request that a TCP frame's header names."""
        named = next((o for o in self._open if o.transaction == frame.transaction), None)
        if named and (frame.unit_id in (named.unit_id, *_ANY_UNIT) or named.unit_id in _ANY_UNIT):
            return named
        return None

    def _candidates(self, frame: Frame) -> list[_Open]:
        """The open requests that could have caused it, oldest first."""
        if not self._tcp:
            possible = self._rivals(frame.unit_id)
        elif named := self._addressee(frame):
            earlier = self._open[: self._open.index(named)]
            possible = [*(o for o in self._rivals(named.unit_id) if o in earlier), named]
        else:
            return []
        return [o for o in possible if frame.fits(o.span)]

    def _credit(self, frame: Frame, candidates: list[_Open]) -> Reply | None:
        oldest, newest = candidates[0], candidates[-1]
        reply = frame.read(oldest.span)
        if reply == ACKNOWLEDGE:
            newest.acknowledged = True
            return None
        if isinstance(reply, bytes):
            if not self._may_be_repeat(frame, oldest.span):
                self._settle(oldest, newest.unit_id)
        elif reply in GATEWAY_FAILURES:
            next((o for o in candidates if not o.abandoned), oldest).abandoned = True
        elif oldest is newest or not oldest.acknowledged:  # or it may be about either
            self._settle(oldest, newest.unit_id)
        # An exception holds no value to get wrong, so it need not be surely this request's.
        answers = self._asked is (oldest if isinstance(reply, bytes) else newest)
        self.late_replies += not answers
        return reply if answers else None

    def _settle(self, request: _Open, unit_id: int) -> None:
        """`unit_id` is that of the reply, which by rule 5 need not be that of the request."""
        self._answered.add((unit_id, request.span))
        for earlier in self._open[: self._open.index(request) + 1]:
            earlier.overtaken = True
            if earlier.unit_id == unit_id and (earlier is request or not earlier.acknowledged):
                self._open.remove(earlier)

    def _may_be_repeat(self, frame: Frame, span: Span) -> bool:
        """Radio modems can deliver a frame twice, and the copy looks like the next answer."""
        last, self._last_data = self._last_data, ((frame.unit_id, frame.pdu), span)
        return (
            not self._tcp and last is not None and last[0] == self._last_data[0] and last[1] != span
        )

    def _note_stray(self, frame: Frame) -> None:
        """Keeps how a frame that answers nothing differs from the answer, in case none comes."""
        if (asked := self._asked) is None:
            self.late_replies += self._tcp
            return
        if frame.transaction != asked.transaction:
            if not frame.fits(asked.span):
                self.late_replies += 1
                return
            misfit = (
                f"transaction id {frame.transaction} to request {asked.transaction}; "
                "a reply must repeat the id, so update the device, or reach it by RTU"
            )
        elif frame.unit_id == asked.unit_id or (self._tcp and self._addressee(frame) is asked):
            misfit = frame.misfit(asked.span)
        else:
            misfit = f"unit id {frame.unit_id}; check unit_id, and that no other master is asking"
        self.misfit = misfit


def _markers(span: Span, values: Sequence[Span]) -> Iterator[Span]:
    """The likeliest to be answered first. None cuts a value: some meters ignore such a read."""
    yield from values
    yield span._replace(table=OTHER_TABLE[span.table])  # a refusal serves as well as data
    size = span.size + (8 if span.table in BIT_TABLES else span.size)
    longer = Span(span.table, min(span.address, ADDRESSES - size), size)
    edges = (longer.address, longer.end)
    cuts = any(v.table == span.table and v.address < e < v.end for v in values for e in edges)
    if size <= MAX_REGISTERS and not cuts:
        yield longer
