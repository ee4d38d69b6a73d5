"""What the poller makes of each kind of register map."""

import logging
from dataclasses import replace

import pytest

from foulwatch.site.devices import FORMATS, ORDERS
from foulwatch_sim import mixed_map, plain_map, rewired
from tests.support.modbus import PLANT, ROW, Polling, document_of, serving


def test_every_type_and_order_in_both_tables(wire, tmp_path):
    plants = [replace(PLANT, name=f"{type_}-{order}") for type_ in FORMATS for order in ORDERS]
    registers = []
    for number, plant in enumerate(plants):
        type_, order = plant.name.split("-")
        keys = {"type": type_, "order": order, "table": ("holding", "input")[number % 2]}
        keys |= {} if "float" in type_ else {"scale": 0.01, "offset": 110 * type_.startswith("int")}
        registers += [
            replace(register, address=28 * number + 4 * index, **keys)
            for index, register in enumerate(plain_map(plant))
        ]
    with serving(wire, registers, tmp_path) as server:
        with Polling(document_of(server, plants, max_gap=40)) as polling:
            polling.whole(2, plants[-1].name)
        polling.assert_none_wrong()
        assert {name for name, sample in polling.seen if not sample.faults} == {
            plant.name for plant in plants
        }
        assert {request.function for request in server.devices.recent} == {3, 4}


def test_the_last_registers_of_a_table_are_read(wire, tmp_path):
    registers = [replace(r, address=r.address + 65522) for r in plain_map(PLANT)]
    with serving(wire, registers, tmp_path) as server, Polling(document_of(server)) as polling:
        assert polling.whole().values == pytest.approx(ROW)
        assert (1, 3, 65522, 14) in server.devices.recent


def test_neighbours_and_shared_signals_take_one_request():
    twin = replace(PLANT, name="twin")
    registers = plain_map(PLANT) + plain_map(twin)
    with serving("tcp", registers) as server:
        with Polling(document_of(server, (PLANT, twin), poll="60 s", timeout="60 s")) as polling:
            seen = polling.poller.samples(60)
        assert [sample.values for _, sample in seen] == [pytest.approx(ROW)] * 2
        assert list(server.devices.recent) == [(1, 3, 0, 14)]


@pytest.mark.parametrize(
    ("signal", "raw", "fault"),
    [
        ("hot_in", 0x7FFF, "sentinel"),
        ("hot_in", 0x8000, "sentinel"),
        ("hot_in", -9999, "sentinel"),
        ("cold_dp", 0x7FFFFFFF, "sentinel"),
        ("cold_flow", float("nan"), "sentinel"),
        ("hot_flow", -9999.0, "sentinel"),
        ("cold_out", 3500, "under_range"),
        ("cold_out", 21500, "over_range"),
    ],
)
def test_a_sensor_that_is_out_is_missing_with_the_reason(signal, raw, fault):
    registers = rewired(mixed_map(PLANT), "cold_out", loop=(0, 160), scale=1)
    with serving("tcp", registers) as server, Polling(document_of(server)) as polling:
        server.devices.force(signal, raw)
        assert signal not in polling.until(lambda sample: sample.faults == {signal: fault}).values
        server.devices.release(signal)
        polling.whole()
    polling.assert_none_wrong()


def test_a_denormal_is_missing_and_the_log_names_the_order_once(caplog):
    with serving() as server:
        server.devices.force("cold_flow", bytes.fromhex("0000 4365"))
        with Polling(document_of(server)) as polling:
            for _ in range(3):
                polling.until(lambda sample: sample.faults == {"cold_flow": "denormal"})
    (message,) = (m for m in caplog.messages if "denormal" in m)
    assert "phe2 cold_flow: device plc, holding 6 (40007)" in message
    assert "try order CDAB (229)" in message


def test_a_manuals_number_is_recognised_when_it_is_refused(caplog):
    listed = rewired(plain_map(PLANT), "hot_in", address=40003)
    with serving() as server, Polling(document_of(server, registers=listed)) as polling:
        polling.until(lambda sample: sample.faults == {"hot_in": "refused"})
        health = polling.poller.health()["devices"]["plc"]
    assert health["state"] == "refused"
    assert "manual's register number, so try table: holding, address: 2" in health["last_error"]
    assert health["last_error"] in caplog.text


@pytest.mark.parametrize("answer", ["zeros", "exception"])
def test_a_device_that_cannot_merge_is_read_singly(wire, answer, tmp_path, caplog):
    with serving(wire, folder=tmp_path) as server:
        server.devices.units[1].merged_reads = answer
        with Polling(document_of(server)) as polling:
            polling.whole(2)
    polling.assert_none_wrong()
    assert caplog.text.count("reading singly") == 1


def test_true_zeros_are_believed(wire, tmp_path, caplog):
    with serving(wire, folder=tmp_path) as server, caplog.at_level(logging.WARNING):
        server.devices.set(ROW | {"hot_flow": 0, "cold_flow": 0})
        with Polling(document_of(server)) as polling:
            assert polling.whole(2).values["hot_flow"] == 0
    assert "reading singly" not in caplog.text


@pytest.mark.parametrize(
    ("keys", "lengths"),
    [
        ({}, {4, 8}),
        ({"max_gap": 2}, {14}),
        ({"max_registers": 4}, {4}),
        ({"merge": False}, {2}),
    ],
)
def test_merging_is_set_per_device(keys, lengths):
    registers = rewired(plain_map(PLANT), "hot_out", address=100, table="input", type="float64")
    with serving("tcp", registers) as server, Polling(document_of(server, **keys)) as polling:
        polling.whole()
    assert {r.length for r in server.devices.recent if r.function == 3} == lengths
