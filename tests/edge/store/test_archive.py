"""Hourly summaries and old events."""

import contextlib
import shutil
import sqlite3
import statistics
from dataclasses import replace

import pytest

from foulwatch.inference.bundle import load_bundle, shipped_folder
from foulwatch.records import Event, Result
from foulwatch.replay import replay
from foulwatch.store import archive, retention
from foulwatch.store.reader import StoredLog, read_history
from foulwatch_export.evaluation import history
from foulwatch_sim import sugar_heater
from foulwatch_sim.playback import samples_of
from tests.support.gateway import offline_site
from tests.support.store import START, open_store, pending_seqs, result, store_results

DAY, YEAR = 86400, 365.25 * 86400
FULL_HOUR = int(-START % 3600 // 60) + 1  # the first minute of a clock hour


def keep(store, records, step=60, every=1):
    for number, record in enumerate(records, 1):
        store.uptime += step
        store.add(record)
        if not number % every:
            assert store.commit({})


def expire(store):
    store.uptime += 31 * DAY
    keep(store, [result(10**6)])


def summaries(folder):
    return [record for record in read_history(folder, kind="history") if not record.seq]


@pytest.mark.parametrize("keep_for", ["1 s", "7 min", "30 d"], ids=["singly", "in parts", "whole"])
def test_a_summary_is_the_mean_of_its_hour_however_the_results_leave(tmp_path, keep_for):
    store = open_store(tmp_path, keep=keep_for)
    hour = [
        replace(result(FULL_HOUR + n), k_f=2000 + n * n / 4, operating_h=9000.25 + n / 60)
        for n in range(60)
    ]
    for n, own in enumerate(hour):
        own.readings["hot_total"] = 123456789.0 + n
    hour[7] = replace(hour[7], quality="uncertain", reasons=["transient"], k_f=9e4)
    keep(store, hour)
    expire(store)
    (summary,), good = summaries(tmp_path), hour[:7] + hour[8:]
    assert summary.k_f == pytest.approx(statistics.fmean(r.k_f for r in good), rel=2e-3)
    hot_in = statistics.fmean(r.readings["hot_in"] for r in good)
    assert summary.readings["hot_in"] == pytest.approx(hot_in, abs=0.005)
    assert summary.readings["hot_total"] == hour[-1].readings["hot_total"]
    assert summary.operating_h == pytest.approx(hour[-1].operating_h, abs=0.001)
    assert (summary.time, summary.quality, summary.alarms) == (
        hour[-1].time,
        "good",
        ["clean_soon"],
    )


def test_a_stop_a_new_cycle_and_another_exchanger_are_summarised_apart(tmp_path):
    store, stop = open_store(tmp_path), {"quality": "bad", "reasons": ["stopped"], "k_f": None}
    changes = [{}, {}, stop, stop, {"cycle": 2, "k_f": 3000.0}, {"exchanger": "other"}]
    keep(store, [replace(result(FULL_HOUR + n), **own) for n, own in enumerate(changes)])
    expire(store)
    found = [(s.exchanger, s.cycle, s.k_f and round(s.k_f, -2)) for s in summaries(tmp_path)]
    assert found == [("phe", 1, 2000), ("phe", 1, None), ("phe", 2, 3000), ("other", 1, 2000)]


def test_summaries_and_events_are_kept_for_ten_years_by_default(tmp_path):
    store = open_store(tmp_path)
    events = []
    for month in range(144):
        events.append(Event(result(month * 43830).time, "phe", "cleaning", "", {"note": "é"}))
        keep(store, [result(month * 43830), events[-1]], YEAR / 24, every=2)
    assert list(read_history(tmp_path, kind="event"))[-120:] == events[-120:]
    results = list(read_history(tmp_path, kind="history"))
    assert (results[-1].time - results[0].time) / YEAR == pytest.approx(10, abs=0.1)  # a month
    assert len(list(read_history(tmp_path, since=events[100].time, until=events[101].time))) == 4
    assert len(pending_seqs(store)) <= 3  # a summary is never published


def test_at_the_cap_results_go_first_then_the_oldest_summaries_and_events_last(tmp_path):
    store = open_store(tmp_path, max_size="1 MB")
    first = Event(START, "phe", "cleaning", "The first.")
    keep(store, [first])
    keep(store, (result(60 * hour) for hour in range(1800)), every=50)
    assert len(list(read_history(tmp_path, kind="history"))) == 1800 > len(pending_seqs(store))
    keep(store, (result(60 * hour) for hour in range(1800, 4000)), every=50)
    assert store.health()["size_bytes"] <= 1e6
    event, *results = read_history(tmp_path)
    assert event == first
    assert [r.time for r in results] == [result(60 * h).time for h in range(4000)][-len(results) :]
    assert len(results) < 4000
    store.release()
    assert len(pending_seqs(store)) > 300  # the outbox keeps its share


def test_a_failure_while_summarising_loses_and_doubles_nothing(
    tmp_path, tmp_path_factory, monkeypatch
):
    store, cuts, take_in = open_store(tmp_path), [], archive.take_in
    store_results(store, 300)
    before = list(read_history(tmp_path))

    def cut_short(*arguments, **options):
        take_in(*arguments, **options)
        cuts.append(shutil.copytree(tmp_path, tmp_path_factory.mktemp("cut"), dirs_exist_ok=True))
        if len(cuts) == 1:
            raise OSError(28, "No space left on device")

    monkeypatch.setattr(archive, "take_in", cut_short)
    store.uptime += 31 * DAY
    assert not store.commit({})
    assert [list(read_history(folder)) for folder in (*cuts, tmp_path)] == [before] * 2
    assert store_results(store, 1)
    with contextlib.closing(sqlite3.connect(tmp_path / "history.db")) as db:
        assert db.execute("SELECT sum(weight) FROM archive").fetchone() == (300,)


def test_a_lowered_cap_is_reached_in_steps_and_health_says_so(tmp_path, monkeypatch):
    monkeypatch.setattr(retention, "MOST_AT_ONCE", 500)
    store = open_store(tmp_path)
    store_results(store, 3500)
    store.close()
    store = open_store(tmp_path, max_size="1 MB")
    store_results(store, 1)
    assert "shrinking" in store.health()["over_cap"]
    for _ in range(5):
        store_results(store, 1)
    assert store.health()["over_cap"] is None and store.health()["size_bytes"] <= 1e6


@pytest.mark.slow
def test_training_finds_the_same_cycles_in_summaries_as_in_the_readings(tmp_path):
    plant = sugar_heater(sample=900.0, cycles=3)
    site, bundle = offline_site(tmp_path, plant), load_bundle(shipped_folder())
    site.state_dir.mkdir()
    log, store = list(samples_of(plant)), open_store(site.state_dir, keep="3 d")
    keep(store, (r for r in replay(site, log, bundle) if isinstance(r, Result)), 900, every=50)
    assert len(list(StoredLog(site.state_dir, site.exchangers))) < 0.4 * len(log)
    whole, summarised = (
        [cycle.limit_h for cycle in history.read_history(site, own, bundle).cycles]
        for own in (log, StoredLog(site.state_dir, site.exchangers))
    )
    assert len(whole) >= 2 and all(whole)
    assert summarised == pytest.approx(whole, rel=0.03)
