import pytest
from pymodbus.client import ModbusTcpClient

from foulwatch_sim import Devices, Register
from foulwatch_sim.registers import TYPES


def register(**fields):
    return Register(**{"exchanger": "hx", "signal": "hot_in", "unit": "K", "address": 0, **fields})


@pytest.mark.parametrize(
    ("order", "wire"),
    [
        ("ABCD", "0102 0304 0506 0708"),
        ("CDAB", "0708 0506 0304 0102"),
        ("BADC", "0201 0403 0605 0807"),
        ("DCBA", "0807 0605 0403 0201"),
    ],
)
def test_orders(order, wire):
    assert register(type="uint64", order=order).encode_raw(0x0102030405060708).hex(" ", 2) == wire


@pytest.mark.parametrize(("order", "word_order"), [("ABCD", "big"), ("CDAB", "little")])
@pytest.mark.parametrize("type_", TYPES)
def test_pymodbus_decodes_every_type(type_, order, word_order):
    offset = 0 if type_.startswith("u") else 200  # makes the raw number negative
    data = register(type=type_, order=order, unit="degC", scale=0.1, offset=offset).encode(396.65)
    words = [int.from_bytes(data[i : i + 2]) for i in range(0, len(data), 2)]
    datatype = ModbusTcpClient.DATATYPE[type_.upper()]
    raw = ModbusTcpClient.convert_from_registers(words, datatype, word_order=word_order)
    assert raw * 0.1 + offset == pytest.approx(123.5)


def test_integers_saturate_and_show_a_missing_reading():
    short = register(type="int16")
    assert [short.encode(v).hex() for v in (1e9, -1e9, None)] == ["7fff", "8000", "7fff"]
    assert register().encode(None).hex() == "7fc00000"
    assert register().encode(1e300).hex() == "7f800000"


def test_a_current_loop():
    loop = register(type="uint16", unit="degC", loop=(0, 200))
    currents = [int.from_bytes(loop.encode(v)) for v in (273.15, 373.15, 493.15, None)]
    assert currents == [4000, 12000, 21600, 0]


def test_an_impossible_map_is_refused():
    with pytest.raises(ValueError, match="overlaps"):
        Devices([register(), register(signal="hot_out", address=1)])
    with pytest.raises(ValueError, match="does not fit"):
        Devices([register(address=65535)])
