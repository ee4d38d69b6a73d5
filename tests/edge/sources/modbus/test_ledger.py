"""The rule that data answers only the request that caused it, under any delays and losses."""

import subprocess
import sys
from contextlib import suppress

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from foulwatch.sources.modbus.framing import GarbledError, build_request
from foulwatch.sources.modbus.ledger import Ledger
from foulwatch.sources.modbus.plan import Span
from foulwatch_sim.frames import Frame
from tests.fuzz import modbus_reply

FOR_EVER = 1e9
FIRST, SECOND, DATA = Span("holding", 0, 2), Span("holding", 2, 2), bytes.fromhex("4365 028F")
FUNCTIONS = {"coil": 1, "discrete": 2, "holding": 3, "input": 4}
spans = st.builds(Span, st.sampled_from(["holding", "input"]), st.integers(0, 3), st.integers(1, 2))
every_framer = pytest.mark.parametrize("framer", ["tcp", "rtu", "ascii"])


class Master:
    """A ledger, and replies to its requests as the simulator frames them."""

    def __init__(self, framer, **options):
        self.framer, self.ledger = framer, Ledger(framer, **options)

    def ask(self, span, unit_id=1):
        self.ledger.give_up()
        self.request = self.ledger.request(unit_id, span, FOR_EVER)
        self.unit_id, self.span = unit_id, span

    def frame(self, pdu, unit_id=None):
        """In TCP it bears the newest transaction id, whichever request caused it."""
        transaction = int.from_bytes(self.request[:2]) if self.framer == "tcp" else None
        frame = Frame(unit_id or self.unit_id, pdu, transaction)
        return frame.to_ascii() if self.framer == "ascii" else frame.to_bytes()

    def pdu(self, data, span=None):
        return bytes([FUNCTIONS[(span or self.span).table], len(data)]) + data

    def hear(self, data, span=None):
        return self.ledger.feed(self.frame(self.pdu(data, span)))

    def hear_exception(self, code):
        return self.ledger.feed(self.frame(bytes([FUNCTIONS[self.span.table] | 0x80, code])))


@pytest.mark.parametrize(
    ("framer", "frame"),
    [
        ("tcp", bytes.fromhex("0007 0000 0006 11 03 006B 0003")),
        ("rtu", bytes.fromhex("11 03 006B 0003 7687")),
        ("ascii", b":1103006B00037E\r\n"),
    ],
)
def test_a_request_is_framed_as_the_standard_has_it(framer, frame):
    assert build_request(framer, 17, 7, Span("holding", 107, 3)) == frame


@every_framer
@settings(max_examples=200)
@given(st.lists(st.tuples(st.integers(1, 2), spans, st.booleans(), st.integers(0, 3)), max_size=30))
def test_a_late_reply_never_answers_a_later_request(framer, steps):
    master, on_the_way = Master(framer), []
    for number, (unit_id, span, lost, arriving) in enumerate(steps):
        marker = master.ledger.marker(unit_id, span)
        data = number.to_bytes(2) * (marker or span).size
        master.ask(marker or span, unit_id)
        on_the_way += [] if lost else [(master.pdu(data), unit_id)]
        for pdu, sender in on_the_way[:arriving]:
            # In TCP the converter renews the unit id as well.
            answer = master.ledger.feed(master.frame(pdu, None if framer == "tcp" else sender))
            assert answer in (None, data)
        del on_the_way[:arriving]


@pytest.mark.parametrize("framer", ["rtu", "ascii"])
@given(st.binary(max_size=300), st.booleans(), st.integers(1, 40))
def test_a_reply_is_found_behind_any_noise_in_any_pieces(framer, noise, echo, piece):
    master = Master(framer)
    master.ask(FIRST)
    stream = master.request * echo + noise + master.frame(master.pdu(DATA))
    answers = [master.ledger.feed(stream[n : n + piece]) for n in range(0, len(stream), piece)]
    assert answers == [None] * (len(answers) - 1) + [DATA]


@given(st.lists(st.one_of(st.binary(max_size=20), st.just(bytes.fromhex("0001 0000 0007 01")))))
def test_any_tcp_stream_gives_the_registers_asked_for_or_nothing(pieces):
    master = Master("tcp")
    master.ask(FIRST)
    with suppress(GarbledError):
        for answer in map(master.ledger.feed, pieces):
            assert not isinstance(answer, bytes) or len(answer) == 4


@given(st.binary(min_size=40, max_size=200))
def test_the_fuzzers_rules_hold(data):
    modbus_reply.check(data)


@every_framer
@pytest.mark.parametrize("span", [Span("holding", 0x0205, 1), Span("coil", 0x0300, 20)])
def test_an_echo_that_looks_like_a_reply_is_none(framer, span):
    master = Master(framer)
    master.ask(span)
    assert {master.ledger.feed(bytes([byte])) for byte in master.request} == {None}
    assert master.hear(bytes(span.reply_bytes)) == bytes(2 * span.size)


@every_framer
def test_a_late_reply_about_one_coil_never_answers_for_another(framer):
    master, lost, wanted = Master(framer), Span("coil", 0, 1), Span("coil", 9, 2)
    master.ask(lost)
    master.ask(marker := master.ledger.marker(1, wanted))
    assert master.hear(b"\x01", lost) is None
    assert master.hear(bytes(marker.reply_bytes)) is not None
    assert master.ledger.marker(1, wanted) is None
    master.ask(wanted)
    assert master.hear(b"\x02") == b"\0\0\0\1"


@every_framer
def test_data_promised_by_exception_5_may_come_out_of_turn(framer):
    master = Master(framer)
    master.ask(FIRST)
    assert master.hear_exception(5) is None
    master.ask(Span("holding", 9, 1))
    assert master.hear(b"\0\7") == b"\0\7"
    assert master.ledger.awaits_data_like(1, SECOND)
    master.ask(Span("holding", 9, 3))
    assert master.hear(DATA) is None
    assert not master.ledger.awaits_data_like(1, SECOND)


@every_framer
def test_a_unit_may_answer_after_its_gateway_has_given_up(framer):
    master = Master(framer)
    master.ask(FIRST)
    assert master.hear_exception(11) == 11
    assert not master.ledger.queued()
    assert master.ledger.marker(1, SECOND)
    master.ask(SECOND)
    assert master.hear(DATA) is None


def test_markers_take_turns_and_cut_no_value():
    values = [Span("holding", 0, 1), Span("holding", 1, 2), Span("holding", 3, 1)]
    master, markers = Master("rtu"), []
    master.ask(values[0])
    for _ in range(4):
        markers.append(master.ledger.marker(1, values[0], values))
        master.ask(markers[-1])
    assert markers == [values[1], Span("input", 0, 1)] * 2


def test_a_trusted_transaction_id_needs_no_marker():
    master = Master("tcp", trust_transaction_id=True)
    master.ask(FIRST)
    late = master.frame(master.pdu(bytes(4)))
    assert master.ledger.marker(1, SECOND) is None
    master.ask(SECOND)
    assert master.ledger.feed(late) is None
    assert master.hear(DATA) == DATA


@pytest.mark.parametrize("spare", [b"", b"\0"])
def test_a_header_that_states_a_byte_too_many_spoils_no_later_frame(spare):
    master = Master("tcp")
    master.ask(Span("input", 0, 1))
    master.ask(FIRST)
    late = bytes.fromhex("0001 0000 0004 01 84 02") + spare
    assert master.ledger.feed(late + master.frame(master.pdu(DATA))) == DATA


def test_an_exception_that_may_end_an_acknowledged_request_settles_no_later_one():
    """As the fuzzer found it: the later request's data then answered the one after."""
    modbus_reply.check(bytes.fromhex("ff5be324e3ff320d90db10dbfd"))


def test_a_marker_that_was_answered_is_chosen_again():
    master = Master("tcp")
    master.ask(FIRST)
    master.ask(master.ledger.marker(1, FIRST))
    master.ask(answered := master.ledger.marker(1, FIRST))
    assert master.hear(bytes(answered.reply_bytes))
    master.ask(FIRST)
    assert master.ledger.marker(1, FIRST) == answered


def test_a_scan_needs_no_marker_for_the_units_that_were_silent():
    for scanning in (True, False):
        master = Master("tcp", trust_unit_id=scanning)
        master.ask(FIRST, unit_id=1)
        assert (master.ledger.marker(2, FIRST) is None) == scanning


def test_framing_loads_no_asyncio_and_leaves_it_usable():
    script = """
import sys, foulwatch.sources.modbus.bus, pymodbus.pdu.pdu as pdu
assert "asyncio" not in sys.modules
import asyncio
assert pdu.asyncio.Future is asyncio.Future
"""
    subprocess.run([sys.executable, "-c", script], check=True)
