"""Fuzzes the Modbus reply reader. It needs `pip install atheris`.

python -m tests.fuzz.modbus_reply -max_total_time=300
"""

import sys
from collections import deque
from contextlib import suppress

FRAMERS = ("tcp", "rtu", "ascii")
TABLES = ("coil", "discrete", "holding", "input")


def check(data):
    """The input is played twice: as any bytes at all, and as the moves of a slow, lossy line."""
    _any_bytes(data)
    _late_replies(data)


def _encode(framer, unit_id, pdu, transaction):
    from foulwatch_sim.frames import Frame

    frame = Frame(unit_id, pdu, transaction if framer == "tcp" else None)
    return frame.to_ascii() if framer == "ascii" else frame.to_bytes()


def _any_bytes(data):
    """Nothing is raised but GarbledError, and an answer has the length that was asked for."""
    from foulwatch.sources.modbus.framing import GarbledError
    from foulwatch.sources.modbus.ledger import Ledger
    from foulwatch.sources.modbus.plan import Span

    if len(data) < 4:
        return
    framer, span = FRAMERS[data[0] % 3], Span(TABLES[data[1] % 4], data[2] * 255, data[3] % 125 + 1)
    ledger, rest = Ledger(framer), data[4:]
    ledger.request(1, span, 1.0)
    with suppress(GarbledError):
        while rest:
            size, sound = rest[0] % 128 + 1, rest[0] >= 128
            piece, rest = rest[1 : 1 + size], rest[1 + size :]
            # A fuzzer seldom finds a checksum by itself.
            answer = ledger.feed(_encode(framer, 1, piece, 1) if sound else piece)
            assert not isinstance(answer, bytes) or len(answer) == 2 * span.size


def _late_replies(data):
    """Data that is handed on is that of the newest request, however replies are held or lost."""
    from foulwatch.sources.modbus.ledger import Ledger
    from foulwatch.sources.modbus.plan import Span

    if not data:
        return
    framer, on_the_way = FRAMERS[data[0] % 3], deque()
    renews_transaction, renews_unit = data[0] & 4, framer == "tcp" and data[0] & 12 == 12
    ledger, transaction = Ledger(framer), 0
    for number, (what, fate) in enumerate(zip(data[1::2], data[2::2], strict=False)):
        unit_id, span = 1 + (what & 1), Span(TABLES[2 + (what >> 1 & 1)], 0, 1 + (what >> 2 & 1))
        if ledger.awaits_data_like(unit_id, span):
            continue
        span = ledger.marker(unit_id, span) or span
        ledger.request(unit_id, span, 1.0)
        transaction += 1
        function, truth = TABLES.index(span.table) + 1, number.to_bytes(2) * span.size
        answer = bytes([function, len(truth)]) + truth
        refusal, accepted, no_unit = (bytes([function | 0x80, code]) for code in (2, 5, 11))
        fates = [[answer], [], [refusal], [accepted, answer], [no_unit], [no_unit, answer]]
        on_the_way.extend((unit_id, pdu, transaction) for pdu in fates[fate % 8 % len(fates)])
        for _ in range(min(fate >> 3 & 3, len(on_the_way))):
            sender, pdu, own = on_the_way.popleft()
            ids = unit_id if renews_unit else sender, transaction if renews_transaction else own
            reply = ledger.feed(_encode(framer, ids[0], pdu, ids[1]))
            assert not isinstance(reply, bytes) or reply == truth
        ledger.give_up()


if __name__ == "__main__":
    import atheris

    with atheris.instrument_imports(include=["foulwatch.sources.modbus", "pymodbus"]):
        import foulwatch.sources.modbus.ledger  # noqa: F401
    atheris.Setup(sys.argv, check)
    atheris.Fuzz()
