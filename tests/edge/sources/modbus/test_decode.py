import math
import struct

import pytest
from hypothesis import given
from hypothesis import strategies as st
from pymodbus.client import ModbusTcpClient

from foulwatch.site.devices import FORMATS, ORDERS
from foulwatch.site.signal import FlowSignal, TemperatureSignal
from foulwatch.sources.modbus.decode import FAULTS, Decoder, explain

types, orders = st.sampled_from(list(FORMATS)), st.sampled_from(ORDERS)
numbers = st.floats(allow_nan=False, allow_infinity=False)
ranges = st.tuples(numbers, numbers).filter(lambda ends: ends[0] != ends[1])
scalings = st.one_of(
    st.just({}),
    st.fixed_dictionaries({"scale": numbers.filter(bool), "offset": numbers}),
    st.fixed_dictionaries({"raw_range": ranges, "range": ranges}),
)


def signal(**keys):
    return TemperatureSignal(unit="degC", **keys)


def decode(words, **keys):
    return Decoder(signal(**keys))(bytes.fromhex(words))


def registers_of(type_):
    return st.binary(min_size=FORMATS[type_].size, max_size=FORMATS[type_].size)


@given(types, orders, scalings, st.booleans(), st.data())
def test_any_registers_give_a_finite_value_or_a_reason(type_, order, scaling, common, data):
    keys = signal(type=type_, order=order, common_sentinels=common, **scaling)
    registers = data.draw(registers_of(type_))
    outcome = Decoder(keys)(registers)
    if isinstance(outcome, str):
        assert explain(outcome, keys, registers).startswith(FAULTS[outcome])
    else:
        assert math.isfinite(outcome)


@given(types, orders, st.data())
def test_values_are_those_that_pymodbus_reads(type_, order, data):
    registers = data.draw(registers_of(type_))
    endian = ">" if order in ("ABCD", "CDAB") else "<"
    expected = ModbusTcpClient.convert_from_registers(
        [word for (word,) in struct.iter_unpack(endian + "H", registers)],
        ModbusTcpClient.DATATYPE[type_.upper()],
        word_order="big" if order in ("ABCD", "BADC") else "little",
    )
    outcome = Decoder(signal(type=type_, order=order, common_sentinels=False))(registers)
    if expected == 0 or 1e-37 < abs(expected) < 1e38:
        assert outcome == float(expected)
    elif not math.isfinite(expected):
        assert outcome == "sentinel"


@pytest.mark.parametrize(
    ("order", "words"),
    [("ABCD", "4365 028F"), ("CDAB", "028F 4365"), ("BADC", "6543 8F02"), ("DCBA", "8F02 6543")],
)
def test_each_order(order, words):
    assert decode(words, order=order) == pytest.approx(229.01)


def test_a_denormal_is_no_reading_and_the_message_names_the_order():
    assert decode("0000 4365") == "denormal"
    assert "try order CDAB (229)" in explain("denormal", signal(), bytes.fromhex("0000 4365"))


@pytest.mark.parametrize(
    ("type_", "words"),
    [
        ("int16", "7FFF"), ("int16", "8000"), ("int16", "D8F1"), ("uint16", "FFFF"),
        ("uint16", "8000"), ("int32", "7FFF FFFF"), ("int32", "8000 0000"), ("int32", "FFFF D8F1"),
        ("int32", "0000 7FFF"), ("uint32", "FFFF FFFF"), ("int64", "8000 0000 0000 0000"),
        ("float32", "7FC0 0000"), ("float32", "FF80 0000"), ("float32", "C61C 3C00"),
        ("float32", "7F7F FFFF"), ("float32", "8000 0000"), ("float64", "7FF8 0000 0000 0000"),
    ],
)  # fmt: skip
def test_common_sentinels_are_matched_before_scaling(type_, words):
    assert decode(words, type=type_, scale=0.001, offset=20) == "sentinel"


def test_a_sentinel_is_matched_in_the_signals_order():
    assert decode("FFFF 7FFF", type="int32", order="CDAB") == "sentinel"


def test_readings_that_resemble_sentinels():
    assert decode("FFFF", type="int16", scale=0.1) == pytest.approx(-0.1)
    assert decode("8000", type="uint16", scale=0.01, common_sentinels=False) == 327.68
    assert Decoder(FlowSignal(unit="m3/h"))(bytes.fromhex("8000 0000")) == 0


def test_a_signals_own_sentinels():
    keys = {"type": "int16", "scale": 0.1, "sentinels": ["8888", "0xF000"]}
    assert [decode(words, **keys) for words in ("22B8", "F000")] == ["sentinel"] * 2
    assert decode("22B9", **keys) == pytest.approx(888.9)


@pytest.mark.parametrize(
    ("microamps", "outcome"),
    [
        (0, "under_range"), (3599, "under_range"), (3600, -4.0), (4000, 0.0), (12000, 80.0),
        (21000, 170.0), (21001, "over_range"),
    ],
)  # fmt: skip
def test_a_current_loop_is_neither_clamped_nor_believed_beyond_its_limits(microamps, outcome):
    keys = {"type": "uint16", "raw_range": (4000, 20000), "range": (0, 160)}
    assert decode(f"{microamps:04X}", **keys) == pytest.approx(outcome)
