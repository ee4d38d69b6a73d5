import contextlib
import json
import shutil
import sqlite3

import pytest

from foulwatch.errors import FoulwatchError
from foulwatch.records import Event
from foulwatch.store import store as store_module
from foulwatch.store.database import SCHEMA_VERSION
from foulwatch.store.reader import read_history, reading
from foulwatch.store.rows import Row, encode, pack
from tests.support.store import (
    START,
    open_store,
    pending_seqs,
    result,
    store_results,
    writes_refused,
)


def sql(folder, statement, *parameters):
    with contextlib.closing(sqlite3.connect(folder / "history.db")) as db, db:
        return db.execute(statement, parameters).fetchall()


def after_power_cut(folder, tmp_path_factory):
    """The files as they are at this moment, with nothing closed or flushed."""
    return shutil.copytree(folder, tmp_path_factory.mktemp("cut"), dirs_exist_ok=True)


def test_a_reader_that_lifts_the_cap_is_reported_until_it_lets_go(tmp_path, caplog):
    store = open_store(tmp_path, max_size="1 MB")
    store_results(store, 1)
    with contextlib.closing(sqlite3.connect(tmp_path / "history.db")) as reader:
        reader.execute("BEGIN")
        reader.execute("SELECT count(*) FROM messages").fetchall()
        while store.health()["size_bytes"] <= 1.2e6:
            assert bool(store.health()["over_cap"]) == (store.health()["size_bytes"] > 1e6)
            assert store_results(store, 5)
    assert caplog.text.count("another program holds a read open") == 1
    store_results(store, 1)
    assert store.health()["over_cap"] is None
    assert store.health()["size_bytes"] < 1e6
    assert pending_seqs(store) == list(range(1, store.counters["phe", "history"] + 1))


def test_records_come_back_as_they_were_stored(tmp_path):
    store = open_store(tmp_path)
    records = [
        result(0),
        result(0, "теплообмінник'; --"),
        Event(START, "phe", "cleaning", "Line one\nline two", {"cycle": 2}),
        result(1),
    ]
    for record in records:
        store.add(record)
    store.commit({})
    store.release()
    assert [record.seq for record in records] == [1, 1, 1, 2]
    assert list(read_history(tmp_path)) == records
    assert list(read_history(tmp_path, "phe", since=START + 1)) == records[-1:]
    payloads = [json.loads(message.payload) for message in store.pending("mqtt", None, 10)]
    assert payloads == [record.to_message() for record in records]


def test_nothing_is_sent_before_it_is_on_disk(tmp_path, tmp_path_factory):
    store = open_store(tmp_path)
    store_results(store, 3, {"phe": b"state at 3"})
    store.add(result(3))
    assert pending_seqs(store) == [1, 2, 3]

    restarted = open_store(after_power_cut(tmp_path, tmp_path_factory))
    assert restarted.pending("mqtt", None, 10) == store.pending("mqtt", None, 10)
    assert restarted.snapshot("phe") == (b"state at 3", 3)
    store_results(restarted, 1)
    assert pending_seqs(restarted) == [1, 2, 3, 4]


def defer_results(store, count):
    """As the recorder stores them. Returns how many commits that took."""
    commits = 0
    for _ in range(count):
        store.uptime += 60
        store.add(result(store.counters["phe", "history"]))
        if not store.defer():
            commits += 1
            store.commit({})
            store.release()
    return commits


@pytest.mark.parametrize("count", [2, 5, 6, 7, 40])
def test_results_that_share_a_commit_are_each_safe_from_a_power_cut(
    tmp_path, tmp_path_factory, count
):
    store, every = open_store(tmp_path), list(range(1, count + 1))
    assert defer_results(store, count - 1) <= 1 + count / 5
    store.acknowledge("mqtt", count - 1)
    defer_results(store, 1)
    assert [message.seq for message in store.pending("other", None, 100)] == every

    cut = after_power_cut(tmp_path, tmp_path_factory)
    assert [record.seq for record in read_history(cut)] == every
    with reading(cut) as reader:
        assert [row.seq for row in reader.newest("messages", "phe", "history", 2)] == every[:-3:-1]
        assert list(reader.result_times("messages")["phe"]) == [START + 60 * (n - 1) for n in every]
        assert (reader.last_id(), reader.cursors()) == (count, {"mqtt": count - 1})
    restarted = open_store(cut)
    assert restarted.pending("other", None, 100) == store.pending("other", None, 100)
    assert [record.seq for record in restarted.records("phe", after=1)] == every[1:]
    assert (restarted.uptime, restarted.backlog("mqtt")) == (60 * count, 1)
    store_results(restarted, 1)
    assert sql(cut, "SELECT seq FROM messages") == [(seq,) for seq in (*every, count + 1)]


def test_a_power_cut_that_mixes_two_writes_of_the_seq_file_loses_only_what_was_unsent(tmp_path):
    store = open_store(tmp_path)
    defer_results(store, 4)
    before = {path: path.read_bytes() for path in tmp_path.glob("seq-*")}
    defer_results(store, 1)
    ((path, old),) = ((path, old) for path, old in before.items() if path.read_bytes() != old)
    new = path.read_bytes()
    store.close()
    flipped = new.replace(b',"history",5,', b',"history",7,')  # and still sound JSON
    for torn in (new[:512] + old[512:], old[:512] + new[512:], flipped):
        assert torn not in (old, new)
        path.write_bytes(torn)
        assert [record.seq for record in read_history(tmp_path)] == [1, 2, 3, 4]
        assert open_store(tmp_path).counters["phe", "history"] == 4


def test_results_in_the_seq_file_stay_there_while_the_disk_is_full(tmp_path, tmp_path_factory):
    store = open_store(tmp_path)
    defer_results(store, 3)
    with writes_refused():
        assert not store_results(store, 2)
        defer_results(store, 30)
    restarted = open_store(after_power_cut(tmp_path, tmp_path_factory))
    defer_results(restarted, 2)
    assert pending_seqs(restarted) == [1, 2, 3, 36, 37]


def test_a_new_database_sends_all_its_results_whatever_the_old_one_had_sent(
    tmp_path, tmp_path_factory
):
    store = open_store(tmp_path)
    store.acknowledge("mqtt", 5)
    store_results(store, 5)
    store.close()
    (tmp_path / "history.db").unlink()
    store = open_store(tmp_path)
    store.add(result(5))
    store.commit({})
    restarted = open_store(after_power_cut(tmp_path, tmp_path_factory))
    assert (pending_seqs(restarted), restarted.backlog("mqtt")) == ([6], 1)


def test_each_consumer_passes_only_what_it_acknowledged(tmp_path):
    store = open_store(tmp_path)
    store_results(store, 5)
    store.acknowledge("mqtt", 3)
    assert [message.seq for message in store.pending("mqtt", 4, 10)] == [5]
    store.commit({})
    store.close()
    store = open_store(tmp_path)
    assert (pending_seqs(store), store.backlog("mqtt")) == ([4, 5], 2)
    assert (pending_seqs(store, "sparkplug"), store.backlog("sparkplug")) == ([1, 2, 3, 4, 5], 5)


def test_thirty_days_are_kept_by_default_whatever_the_wall_clock_says(tmp_path):
    store = open_store(tmp_path)
    for day in range(40):
        store.uptime = day * 86400
        record = result(day)
        record.time = 0.0 if day < 20 else START  # booted in 1970
        store.add(record)
        store.commit({})
    store.release()
    assert pending_seqs(store) == list(range(10, 41))
    assert store.dropped == 9


def test_the_cap_drops_the_oldest_and_counts_those_unsent(tmp_path):
    store = open_store(tmp_path, max_size="1 MB")
    store_results(store, 100)
    store.acknowledge("mqtt", 100)
    for _ in range(150):
        store_results(store, 50)
        assert store.health()["size_bytes"] <= 1e6
    kept = pending_seqs(store)
    assert kept == list(range(kept[0], 7601))
    assert 1000 < len(kept) == store.backlog("mqtt") < 7500
    assert store.dropped == 7500 - len(kept) == open_store(tmp_path).dropped


def test_a_lowered_cap_shrinks_the_file(tmp_path):
    store = open_store(tmp_path)
    store_results(store, 12_000)
    store.close()
    assert (tmp_path / "history.db").stat().st_size > 2e6
    store = open_store(tmp_path, max_size="1 MB")
    for _ in range(3):
        store_results(store, 1)
    assert store.health()["size_bytes"] <= 1e6


def test_on_a_full_disk_results_are_sent_from_memory_and_stored_later(tmp_path):
    store = open_store(tmp_path)
    store_results(store, 2)
    with writes_refused():
        assert not store_results(store, 3)
        assert pending_seqs(store) == [1, 2, 3, 4, 5]
        assert store.health()["held_in_memory"] == 3
    assert store.failure
    assert store_results(store, 1)
    assert store.failure is None
    assert [record.seq for record in read_history(tmp_path)] == [1, 2, 3, 4, 5, 6]


def test_a_seq_sent_from_memory_is_not_given_again_after_a_kill(tmp_path, tmp_path_factory):
    store = open_store(tmp_path)
    store_results(store, 2)
    with writes_refused():
        store_results(store, 3)
    restarted = open_store(after_power_cut(tmp_path, tmp_path_factory))
    store_results(restarted, 1)
    assert pending_seqs(restarted) == [1, 2, 6]


def test_when_not_even_the_seq_can_be_written_history_waits(tmp_path):
    store = open_store(tmp_path)
    store_results(store, 2)
    with writes_refused(beyond=0):
        store_results(store, 3)
        assert pending_seqs(store) == [1, 2]
    store_results(store, 0)
    assert pending_seqs(store) == [1, 2, 3, 4, 5]


@pytest.mark.parametrize("killed", [False, True])
def test_a_start_on_a_full_disk_finds_the_saved_state(tmp_path, tmp_path_factory, killed):
    store = open_store(tmp_path)
    store_results(store, 2, {"phe": b"state"})
    if killed:
        tmp_path = after_power_cut(tmp_path, tmp_path_factory)
    store.close()
    with writes_refused():
        store = open_store(tmp_path)
        assert store.snapshot("phe") == (b"state", 2)
        assert not store_results(store, 1)
        assert pending_seqs(store) == [1, 2, 3]
    assert store_results(store, 1)
    assert not list(tmp_path.glob("corrupt*"))


def test_memory_is_bounded_while_the_disk_fails(tmp_path, monkeypatch):
    monkeypatch.setattr(store_module, "MAX_HELD", 10)
    store = open_store(tmp_path)
    store_results(store, 2)
    with writes_refused():
        store_results(store, 25)
    assert pending_seqs(store) == [1, 2, *range(18, 28)]
    assert (store.dropped, store.backlog("mqtt")) == (15, 12)


DAMAGE = {
    "garbage": lambda data: b"not a database" * 500,
    "truncated": lambda data: data[: len(data) // 2],
    "pages zeroed": lambda data: data[:40_000] + bytes(8192) + data[48_192:],
}


@pytest.mark.parametrize("damage", DAMAGE)
def test_a_damaged_database_is_set_aside_and_its_seqs_stay_used(tmp_path, damage):
    path = tmp_path / "history.db"
    for number in (1, 2):
        store = open_store(tmp_path)
        store_results(store, 500)
        store.close()
        damaged = DAMAGE[damage](path.read_bytes())
        path.write_bytes(damaged)
        store = open_store(tmp_path)
        assert (tmp_path / f"corrupt-{number}.db").read_bytes() == damaged
        assert store_results(store, 1)
        assert pending_seqs(store) == [501 * number]
        store.close()


def test_monitor_state_is_rescued_from_a_damaged_database(tmp_path):
    store = open_store(tmp_path)
    store_results(store, 500, {"phe": b"two years of fouling"})
    store.close()
    path = tmp_path / "history.db"
    path.write_bytes(DAMAGE["pages zeroed"](path.read_bytes()))
    store = open_store(tmp_path)
    store.commit({})
    store.close()
    assert (tmp_path / "corrupt-1.db").exists()
    assert open_store(tmp_path).snapshot("phe")[0] == b"two years of fouling"


@pytest.mark.parametrize("while_open", [False, True])
def test_seqs_outlive_a_deleted_database(tmp_path, while_open):
    store = open_store(tmp_path)
    store_results(store, 5)
    if not while_open:
        store.close()
    (tmp_path / "history.db").unlink()
    store = store if while_open else open_store(tmp_path)
    assert store_results(store, 1)
    assert pending_seqs(store) == [6] == [record.seq for record in read_history(tmp_path)]


@pytest.mark.parametrize("copy", ["seq-a.json", "seq-b.json"])
def test_a_torn_seq_file_does_no_harm(tmp_path, copy):
    store = open_store(tmp_path)
    store_results(store, 5)
    store.close()
    (tmp_path / "history.db").unlink()
    (tmp_path / copy).write_bytes(b'{"version": 1, "se\0\0\xff')
    assert open_store(tmp_path).counters["phe", "history"] == 5


def test_a_row_with_a_flipped_bit_is_left_out_and_counted(tmp_path):
    store = open_store(tmp_path)
    store_results(store, 3)
    ((body,),) = sql(tmp_path, "SELECT body FROM messages WHERE id = 2")
    flipped = body[:60] + bytes([body[60] ^ 1]) + body[61:]
    sql(tmp_path, "UPDATE messages SET body = ? WHERE id = 2", flipped)
    assert pending_seqs(store) == pending_seqs(store) == [1, 3]
    assert store.dropped == 1
    assert [record.seq for record in read_history(tmp_path)] == [1, 3]


def test_a_newer_format_is_refused_and_left_untouched(tmp_path):
    store = open_store(tmp_path)
    store_results(store, 1)
    store.close()
    sql(tmp_path, f"PRAGMA user_version = {SCHEMA_VERSION + 1}")
    before = (tmp_path / "history.db").read_bytes()
    with pytest.raises(FoulwatchError, match="newer foulwatch"):
        open_store(tmp_path)
    with pytest.raises(FoulwatchError, match="newer foulwatch"):
        list(read_history(tmp_path))
    assert (tmp_path / "history.db").read_bytes() == before


def test_a_message_is_strict_json_in_ascii():
    message = {"exchanger": "пластинчатий 🔥", "k_f": float("nan"), "r_f": 9.5e-05}
    assert json.loads(encode(message).decode("ascii")) == message | {"k_f": None}


def test_a_row_of_another_release_is_read():
    body = pack(b'{"time":"x","seq":7,"exchanger":"phe","k_f":2100.5,"added_later":1}\n{}')
    record = Row(1, "phe", "history", 7, START, 0.0, body).record()
    assert (record.k_f, record.seq, record.time, record.alarms) == (2100.5, 7, START, [])


def test_the_stored_format_does_not_drift():
    body = bytes.fromhex(
        "787d7f927ef6ab46c98b0519a01c0ece70468606067aa63047804db334030a000081b50eb3"
    )
    record = Row(1, "phe", "history", 7, START, 0.0, body).record()
    assert (record.k_f, record.readings) == (2100.5, {"hot_in": 396.5})
