"""The rule that data answers only the request that caused it, under any delays and losses."""

from contextlib import suppress

from hypothesis import given, settings
from hypothesis import strategies as st
from pymodbus.framer import FramerRTU

from foulwatch.sources.modbus.framing import GarbledError, RtuFraming, TcpFraming, crc16
from foulwatch.sources.modbus.plan import Span

FOR_EVER = 1e9
spans = st.builds(Span, st.sampled_from(["holding", "input"]), st.integers(0, 3), st.integers(1, 2))


def reply_to(request, data):
    frame = request[:2] + bytes([len(data)]) + data
    return frame + crc16(frame)


@given(st.binary(max_size=256))
def test_the_crc_is_that_of_pymodbus(data):
    assert int.from_bytes(crc16(data)) == FramerRTU.compute_CRC(data)


@settings(max_examples=400)
@given(st.lists(st.tuples(st.integers(1, 2), spans, st.booleans(), st.integers(0, 3)), max_size=30))
def test_a_late_rtu_reply_never_answers_a_later_request(steps):
    framing, on_the_way = RtuFraming(), []
    for number, (unit_id, span, lost, arriving) in enumerate(steps):
        marker = framing.marker(unit_id, span, 0)
        data = number.to_bytes(2) * (marker or span).size
        request = framing.request(unit_id, marker or span, FOR_EVER)
        on_the_way += [] if lost else [reply_to(request, data)]
        for frame in on_the_way[:arriving]:
            if (answer := framing.feed(frame)) is not None:
                assert marker or answer == data
                framing.give_up()
        del on_the_way[:arriving]
        framing.give_up()


@given(st.binary(max_size=300), st.booleans(), st.integers(1, 40))
def test_an_rtu_reply_is_found_behind_any_noise_in_any_pieces(noise, echo, piece):
    framing, data = RtuFraming(), bytes.fromhex("4365 028F")
    request = framing.request(1, Span("holding", 0, 2), FOR_EVER)
    stream = request * echo + noise + reply_to(request, data)
    answers = [framing.feed(stream[n : n + piece]) for n in range(0, len(stream), piece)]
    assert answers == [None] * (len(answers) - 1) + [data]


@given(st.lists(st.one_of(st.binary(max_size=20), st.just(bytes.fromhex("0001 0000 0007 01")))))
def test_any_tcp_stream_gives_the_registers_asked_for_or_nothing(pieces):
    framing = TcpFraming()
    framing.request(1, Span("holding", 0, 2), FOR_EVER)
    with suppress(GarbledError):
        for answer in map(framing.feed, pieces):
            assert not isinstance(answer, bytes) or len(answer) == 4


def test_a_late_reply_about_one_coil_never_answers_for_another():
    framing, wanted = RtuFraming(), Span("coil", 9, 2)
    late = reply_to(framing.request(1, Span("coil", 0, 1), FOR_EVER), b"\x01")
    framing.give_up()
    marker = framing.marker(1, wanted, 0)
    request = framing.request(1, marker, FOR_EVER)
    assert framing.feed(late) is None
    assert framing.feed(reply_to(request, b"\0\0")) is not None
    assert framing.marker(1, wanted, 0) is None
    assert framing.feed(reply_to(framing.request(1, wanted, FOR_EVER), b"\x02")) == b"\0\0\0\1"
