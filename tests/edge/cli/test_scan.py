import os

import pytest

from foulwatch.commissioning.scan import read_words
from foulwatch.site.devices import Device
from foulwatch.sources.modbus.link import Link
from foulwatch.sources.modbus.plan import Span
from foulwatch_sim import mixed_map
from tests.support.common import run_cli
from tests.support.modbus import PLANT, WIRES, serving
from tests.support.mqtt import strict_json


def scan(server, *flags, **options):
    endpoint, *settings = server.device.items()
    line = [text for key, value in settings for text in (f"--{key}", value)]
    return run_cli("scan", endpoint[1], *line, *flags, **options)


@pytest.mark.parametrize("wire", WIRES)
def test_it_finds_the_units_and_only_reads(wire, tmp_path):
    with serving(wire, mixed_map(PLANT), tmp_path) as server:
        server.faults.ignores_first = True
        done = scan(server, "--unit-id", "1-3", "--address", 100, "--timeout", "1 s", "--json")
    report = strict_json(done.stdout)
    assert (done.returncode, report["unit_ids"]) == (0, [1, 2])
    first, second = report["units"]
    assert "no such address" in first["error"]
    register = second["registers"][0]
    assert (register["address"], register["number"], register["word"]) == (100, "40101", "BD71")
    assert register["float32"]["CDAB"] == pytest.approx(65.37)
    assert register["int16"] == {"ABCD": 0xBD71 - 65536, "BADC": 0x71BD}
    assert {request.function for request in server.devices.recent} <= {3, 4}


def test_the_table_marks_the_plausible_float_and_fits_a_narrow_terminal():
    with serving() as server:
        done = scan(server, "--unit-id", 1, "--type", "all", env=os.environ | {"COLUMNS": "44"})
    assert "123.04*" in done.stdout
    assert max(map(len, done.stdout.splitlines())) <= 44


@pytest.mark.parametrize(
    "faults", [{"refuses_gaps": True}, {"max_registers": 2}, {"merged_reads": "zeros"}]
)
def test_a_fussy_device_gives_up_every_register_that_it_has(faults):
    with serving(registers=mixed_map(PLANT)) as server:
        vars(server.devices.units[1]).update(faults)
        link = Link(device := Device(**server.device, timeout="30 s"))
        words = read_words(link, device, Span("input", 8, 8))
        link.close()
    assert [int.from_bytes(words[n]) for n in range(10, 14)] == [12304, 10367, 10214, 10671]


def test_silence_gives_status_1_and_what_to_try():
    with serving("rtu_over_tcp") as server:
        done = run_cli("scan", server.device["tcp"], "--unit-id", 1, "--timeout", "0.1 s")
    assert done.returncode == 1
    assert "try framer rtu" in done.stderr


def test_a_file_that_is_no_serial_port(tmp_path):
    (tmp_path / "notes").touch()
    done = run_cli("scan", tmp_path / "notes")
    assert done.returncode == 1
    assert "this is no serial port" in done.stderr


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (["--unit-id", "5-2"], "write 7 or 1-10,17"),
        (["--address", "400001"], "table: holding, address: 0"),
        (["--timeout", "2"], "--timeout: the unit is missing"),
        (["--baud", "9600"], "--baud: set this in the converter"),
    ],
)
def test_bad_flags_give_status_2_before_anything_is_sent(flags, words):
    with serving() as server:
        done = scan(server, *flags)
    assert (done.returncode, server.connections) == (2, 0)
    assert words in done.stderr
