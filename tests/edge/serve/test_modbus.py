"""The Modbus server, its map, and whose block is whose."""

import csv
import json
import math
import re
import struct
import subprocess
import time
from types import SimpleNamespace

import pytest

from foulwatch import vocabulary
from foulwatch.errors import FoulwatchError
from foulwatch.serve import board as board_module
from foulwatch.serve import modbus
from foulwatch.serve.blocks import Blocks
from foulwatch.serve.registers import ALARM_BITS, DIAGNOSES, DOUBT_BITS, LAYOUT
from tests.support.common import require_tool, run_cli
from tests.support.results import bad, forecast, result
from tests.support.serving import (
    READ_K_F,
    connect,
    float_at,
    loopback,
    read_to_end,
    registers,
    served_site,
    serving,
)

QUALITY, HEARTBEAT, ALARMS = 6, 7, 8
FIGURES = [0, 2, 4, *range(20, 40, 2)]


@pytest.fixture
def server(tmp_path):
    site = served_site(tmp_path, {"modbus": loopback()}, ("phe2", "Kühler"))
    with serving(site) as board:
        yield SimpleNamespace(board=board, address=site.serve.modbus.listen)


def mbpoll(address, *options, write=()):
    command = [require_tool("mbpoll"), "-p", address.port, "-0", "-1", "-o", 10, *options]
    command += [address.host, *write]
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, timeout=90)
    return re.findall(r"^\[\d+\]:\s+(\S+)", done.stdout, re.MULTILINE) or done.stderr


@pytest.mark.parametrize("table", ["3", "4"])
def test_mbpoll_reads_each_exchangers_block(server, table):
    server.board.post("Kühler", forecast(50, 72, 90))
    server.board.set_alarms("Kühler", {"clean_soon": "", "frozen:hot_in": "", "new": ""})
    floats = mbpoll(server.address, "-t", f"{table}:float", "-B", "-r", 100, "-c", 3)
    assert list(map(float, floats)) == pytest.approx([2000, 1e-4, 72])
    quality, _, alarms, kind = mbpoll(server.address, "-t", f"{table}:hex", "-r", 106, "-c", 4)
    assert (quality, alarms, kind) == ("0x0001", "0x800A", "0x0002")
    assert mbpoll(server.address, "-t", f"{table}:float", "-B", "-r", 0, "-c", 3) == ["nan"] * 3
    assert mbpoll(server.address, "-t", f"{table}:float", "-B", "-r", 66) == ["1234.57"]


def test_a_read_may_span_blocks_and_each_names_its_exchanger(server):
    words = registers(server.address, 68, 125)
    names = (struct.pack(">25H", *words[at : at + 25]).rstrip(b"\0").decode() for at in (0, 100))
    assert list(names) == ["phe2", "Kühler"]


def test_nothing_can_be_written(server):
    server.board.post("phe2", result(1))
    for table, values in ("4", [7]), ("4", [7, 7]), ("0", [1]):
        assert "Illegal function" in mbpoll(server.address, "-t", table, "-r", 0, write=values)
    assert float_at(registers(server.address), 0) == 2000


def test_a_bad_result_has_no_figure_not_even_its_forecast(server):
    server.board.post("phe2", bad(1, "missing:hot_in", time_to_clean_h=72, forecast="lstm"))
    words = registers(server.address)
    assert (words[QUALITY], words[9]) == (3, 0)
    assert all(math.isnan(float_at(words, offset)) for offset in FIGURES)


def test_when_the_loop_hangs_the_heartbeat_stops_and_results_go_stale(server, monkeypatch):
    server.board.post("phe2", forecast(50, 72, 90))
    before = registers(server.address)
    later = SimpleNamespace(monotonic=lambda: time.monotonic() + 200)
    monkeypatch.setattr(board_module, "time", later)
    after = registers(server.address)
    assert (before[QUALITY], after[QUALITY], after[HEARTBEAT]) == (1, 4, before[HEARTBEAT])
    assert all(math.isnan(float_at(after, offset)) for offset in FIGURES)
    assert float_at(after, 14) >= 200
    server.board.beat(0.0)
    assert registers(server.address)[HEARTBEAT] != before[HEARTBEAT]


def test_a_number_too_large_for_a_float32_is_not_known(server):
    server.board.post("phe2", result(1, time_to_clean_h=1e300))
    assert math.isnan(float_at(registers(server.address), 4))


@pytest.mark.parametrize(
    ("request_", "reply"),
    [
        ("01 04 00c7 0002", "01 84 02"),
        ("01 04 0000 007e", "01 84 03"),
        ("01 04 0000 0000", "01 84 03"),
        ("01 04 00", "01 84 03"),
        ("01 08 0004 0000", "01 88 01"),  # force listen-only mode
        ("01 2b", "01 ab 01"),
        ("02 04 0000 0001", "02 84 0b"),
        ("ff 04 0006 0001", "ff 04 02 0000"),
    ],
)
def test_each_request_gets_the_standards_answer_also_when_two_come_at_once(server, request_, reply):
    def framed(text):
        return struct.pack(">HHH", 513, 0, len(bytes.fromhex(text))) + bytes.fromhex(text)

    with connect(server.address) as connection:
        connection.sendall(2 * framed(request_) + b"GET / HTTP/1.1\r\n")
        assert read_to_end(connection) == 2 * framed(reply)


@pytest.mark.parametrize(("limit", "sent"), [("IDLE_S", b""), ("REQUEST_S", READ_K_F[:9])])
def test_a_silent_client_is_closed(server, monkeypatch, limit, sent):
    monkeypatch.setattr(modbus, limit, 0.05)
    with connect(server.address) as connection:
        connection.sendall(sent)
        assert read_to_end(connection) == b""


def test_only_allowed_clients_are_answered(tmp_path, caplog):
    site = served_site(tmp_path, {"modbus": {"listen": loopback(), "allow": ["127.0.0.2/31"]}})
    address = site.serve.modbus.listen
    with serving(site):
        for _ in range(3):
            with connect(address) as stranger:
                assert read_to_end(stranger) == b""
        with connect(address, "127.0.0.3") as friend:
            friend.sendall(READ_K_F)
            assert friend.recv(99)[7:9] == b"\x04\x04"
    assert caplog.text.count("127.0.0.1 was turned away") == 1


def test_every_published_code_has_its_bit_and_no_entries_overlap():
    assert set(ALARM_BITS) == vocabulary.ALARMS.keys()
    assert set(DOUBT_BITS) == vocabulary.DOUBTS.keys()
    assert set(DIAGNOSES[1:]) == vocabulary.DIAGNOSES.keys()
    sizes = {"uint16": 1, "uint32": 2, "float32": 2, "text": 32}
    used = [entry.offset + n for entry in LAYOUT for n in range(sizes[entry.type])]
    assert used == sorted(set(used) & set(range(100)))


def assign(folder, names, **stated):
    blocks = Blocks(served_site(folder, {"modbus": {"listen": 5502, "blocks": stated}}, names))
    blocks.save()
    return blocks


def test_an_exchanger_keeps_its_block_and_a_former_ones_is_not_given_away(tmp_path):
    assert assign(tmp_path, "bc").numbers == {"b": 0, "c": 1}
    assert assign(tmp_path, "acb").numbers == {"b": 0, "c": 1, "a": 2}
    assert assign(tmp_path, "dc").numbers == {"c": 1, "d": 3}
    assert assign(tmp_path, "b").numbers == {"b": 0}


def test_only_the_site_file_moves_a_block_and_never_in_silence(tmp_path):
    assign(tmp_path, "ab")
    with pytest.raises(FoulwatchError, match="block 0, given to c, is that of a"):
        assign(tmp_path, "abc", c=0)
    assert "c takes over register 0 from a" in assign(tmp_path, "bc", c=0).moves[0]
    assert "b moves from register 100 to 500" in assign(tmp_path, "bc", b=5).moves[0]
    assert assign(tmp_path, "bcd").numbers == {"c": 0, "d": 2, "b": 5}


@pytest.mark.parametrize("text", ["", "[]", '{"version": 2, "blocks": {}}'])
def test_a_lost_record_of_the_blocks_is_not_guessed_at(tmp_path, text):
    assign(tmp_path, "ab")
    (tmp_path / "state" / "registers.json").write_text(text)
    with pytest.raises(FoulwatchError, match="cannot tell whose registers are whose"):
        assign(tmp_path, "ab")
    assert assign(tmp_path, "ab", a=1, b=0).numbers == {"b": 0, "a": 1}


def test_a_printed_map_holds_and_names_stay_text(tmp_path):
    served_site(tmp_path, {"modbus": 5502}, ["=[b]1"])
    assert re.search(r"=\[b\]1 +0 +0 to 99", run_cli("registers", tmp_path / "site.yaml").stdout)
    served_site(tmp_path, {"modbus": 5502}, ["new", "=[b]1"])
    data = json.loads(run_cli("registers", tmp_path / "site.yaml", "--json").stdout)
    assert data["blocks"] == {"=[b]1": 0, "new": 1}
    rows = csv.reader(run_cli("registers", tmp_path / "site.yaml", "--csv").stdout.splitlines())
    assert ["'=[b]1", "r_f", "2", "300003", "float32", "m2K/W"] in [row[:6] for row in rows]
