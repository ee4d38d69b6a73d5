import csv
import json
import time
from dataclasses import replace

import pytest

from foulwatch.daemon import backfill
from foulwatch.daemon.commands import backfill_log, submit
from foulwatch.daemon.models import ActiveModels
from foulwatch.errors import FoulwatchError, InputError
from foulwatch.records import Event, Result
from foulwatch.replay import replay
from foulwatch.sources.logs import read_log
from foulwatch.store import staging
from foulwatch.store.reader import read_history, reading
from foulwatch_sim import DataSheet, sugar_heater
from foulwatch_sim.playback import samples_of
from tests.support.common import run_cli
from tests.support.gateway import (
    Scripted,
    assert_same_numbers,
    live,
    offline_site,
    run_through,
    running,
    stored_results,
    wait_until_fed,
    write_log,
)

pytestmark = pytest.mark.slow

PLANT = sugar_heater(sample=3600.0, cycles=2, data_sheet=DataSheet(knows_last_cleaning=False))
SAMPLES = list(samples_of(PLANT))[:520]  # a cycle and a half


@pytest.fixture
def site(tmp_path):
    return offline_site(tmp_path, PLANT)


@pytest.fixture(scope="module")
def replayed(tmp_path_factory):
    site = offline_site(tmp_path_factory.mktemp("replayed"), PLANT)
    records = replay(site, SAMPLES, ActiveModels(site).bundle)
    return [record.to_message() for record in records if isinstance(record, Result)]


def messages(site):
    return [result.to_message() for result in stored_results(site.state_dir)]


def everything(site):
    with reading(site.state_dir) as reader:
        return list(reader.history()), reader.snapshot("phe2"), reader.counters()


def published(site):
    with reading(site.state_dir) as reader:
        return [row.record() for row in reader.rows("messages")]


def assert_goes_on_as_replay(site, replayed):
    last = stored_results(site.state_dir)[-1].time
    run_through(site, live(pair for pair in SAMPLES if pair[1].time > last))
    got = messages(site)[-1]
    assert (got["cycle"], bool(got["time_to_clean_h"])) == (2, True)
    expected = [message for message in replayed if message["time"] == got["time"]]
    assert_same_numbers([got], expected, rel=1e-3, ignore=["seq"])


def test_the_daemon_goes_on_from_a_log_as_if_it_had_seen_it(site, replayed):
    backfill_log(site, SAMPLES[:500])
    assert messages(site) == replayed[:500]
    assert not [record for record in published(site) if isinstance(record, Result)]
    assert_goes_on_as_replay(site, replayed)
    assert [m["seq"] for m in messages(site)] == list(range(1, len(messages(site)) + 1))


@pytest.mark.parametrize("interval", ["60 s", "1 h", "5 h"])
def test_running_it_twice_changes_nothing(tmp_path, interval):
    site = offline_site(tmp_path, PLANT, interval=interval)
    backfill_log(site, SAMPLES)
    before = everything(site)
    outcome = backfill_log(site, SAMPLES)["phe2"]
    assert (outcome.new_rows, outcome.known_rows) == (0, len(SAMPLES))
    assert everything(site) == before


@pytest.mark.parametrize(
    "parts",
    [[(0, 300), (200, 500)], [(300, 500), (0, 300)], [(0, 100), (400, 500), (50, 450)]],
    ids=["newer", "older", "a gap"],
)
def test_logs_loaded_in_any_order_give_the_whole_log_s_results(site, replayed, parts):
    for start, end in parts:
        backfill_log(site, SAMPLES[start:end])
    assert_same_numbers(messages(site), replayed[:500])


def test_history_older_than_live_results_leaves_them_and_their_seq_alone(site, replayed):
    run_through(site, live(SAMPLES[480:500]))
    before = published(site)
    assert backfill_log(site, SAMPLES[:500])["phe2"].rebuilt
    assert published(site)[: len(before)] == before
    assert_goes_on_as_replay(site, replayed)
    seqs = [record.seq for record in published(site) if isinstance(record, Result)]
    assert seqs == list(range(1, len(seqs) + 1))
    assert {message["seq"] for message in messages(site)[:480]} == {0}


def test_what_the_daemon_stores_during_a_backfill_is_not_lost(site, replayed, monkeypatch):
    source, stage = Scripted(live(SAMPLES[380:400])), backfill.stage

    def stage_while_results_come(*arguments, **options):
        outcomes = stage(*arguments, **options)
        source.add(live(SAMPLES[400:500]))
        wait_until_fed(daemon, source)
        return outcomes

    monkeypatch.setattr(backfill, "stage", stage_while_results_come)
    with running(site, source) as daemon:
        wait_until_fed(daemon, source)
        backfill_log(site, SAMPLES[:380])
    assert_goes_on_as_replay(site, replayed)


def test_a_rebuild_keeps_the_cleanings_that_were_recorded_and_withdrawn(site):
    backfill_log(site, SAMPLES[100:200])
    submit(site, {"command": "cleaned", "exchanger": "phe2", "time": SAMPLES[199][1].time + 60})
    assert backfill_log(site, SAMPLES[:205])["phe2"].last_result.cycle == 2


def test_a_cleaning_may_be_recorded_before_the_log_around_it_is_loaded(site):
    submit(site, {"command": "cleaned", "exchanger": "phe2", "time": SAMPLES[199][1].time + 60})
    backfill_log(site, SAMPLES[:205])
    assert [message["cycle"] for message in messages(site)] == [1] * 200 + [2] * 5


def test_a_rebuild_does_not_bring_back_a_withdrawn_cleaning(site):
    backfill_log(site, SAMPLES[100:400])
    submit(site, {"command": "cleaned", "exchanger": "phe2", "time": None})
    assert backfill_log(site, SAMPLES[:401])["phe2"].last_result.cycle == 1


def test_an_alarm_that_stands_at_the_end_of_the_log_is_announced(site, replayed):
    end = next(at for at, message in enumerate(replayed) if "clean_due" in message["alarms"])
    backfill_log(site, SAMPLES[: end + 1])
    raised = {event.details["alarm"] for event in published(site) if event.kind == "alarm_raised"}
    assert raised == set(replayed[end]["alarms"])


def test_a_rebuild_that_would_forget_is_refused_until_it_is_asked_for(tmp_path, replayed):
    site = offline_site(tmp_path, PLANT, store={"keep": "2 d"})
    run_through(site, live(SAMPLES[300:400]))
    run_through(site, live(SAMPLES[400:500]))
    before = everything(site)
    assert backfill_log(site, SAMPLES[300:450])["phe2"].new_rows == 0
    with pytest.raises(InputError, match="--rebuild"):
        backfill_log(site, SAMPLES[:500])
    assert everything(site) == before
    backfill_log(site, SAMPLES[:500], afresh=True)
    assert_goes_on_as_replay(site, replayed)


def test_a_rebuild_mends_what_a_wrong_site_file_gave(tmp_path, replayed):
    site = offline_site(tmp_path, replace(PLANT, area=2 * PLANT.area))
    backfill_log(site, SAMPLES[:490])
    run_through(site, live(SAMPLES[490:500]))
    site = offline_site(tmp_path, PLANT)
    assert messages(site)[0]["k_f_balance"] != replayed[0]["k_f_balance"]
    assert backfill_log(site, SAMPLES[:490], afresh=True)["phe2"].rebuilt
    assert_same_numbers(messages(site)[:490], replayed[:490], ignore=["seq"])
    assert_goes_on_as_replay(site, replayed)


@pytest.mark.parametrize("step", ["reading", "storing"])
def test_a_failure_half_way_leaves_the_state_as_it_was(site, monkeypatch, step):
    def log():
        yield from SAMPLES[:400]
        if step == "reading":
            raise InputError("a bad row")

    def fail_once_copied(*arguments):
        staging.take_over(*arguments)
        raise OSError(28, "No space left on device")

    backfill_log(site, SAMPLES[200:300])
    before = everything(site)
    monkeypatch.setattr(backfill, "take_over", fail_once_copied)
    with pytest.raises(FoulwatchError, match=r"a bad row|No space"):
        backfill_log(site, log())
    assert everything(site) == before
    assert not (site.state_dir / "backfill.db").exists()


def test_a_long_log_pushes_no_unsent_result_out_of_the_store(tmp_path):
    plant = replace(PLANT, sample=300.0)
    site = offline_site(tmp_path, plant, store={"max_size": "1 MB"})
    samples = list(samples_of(plant))[:4000]
    run_through(site, live(samples[3900:]))
    unsent = published(site)
    backfill_log(site, samples[:3900])
    assert published(site)[: len(unsent)] == unsent
    assert len(messages(site)) < 3000
    assert stored_results(site.state_dir)[0].time < samples[0][1].time + 3600  # as a summary
    assert (site.state_dir / "history.db").stat().st_size < 1e6
    assert backfill_log(site, samples[:3900])["phe2"].new_rows == 0


def test_a_rebuild_replaces_summaries_and_keeps_a_cleaning_recorded_long_ago(tmp_path):
    site = offline_site(tmp_path, PLANT, store={"keep": "2 d"})
    run_through(site, live(SAMPLES[:50]))
    submit(site, {"command": "cleaned", "exchanger": "phe2", "time": SAMPLES[49][1].time + 60})
    run_through(site, live(SAMPLES[50:150]))
    assert "cleaning" not in [getattr(record, "kind", "") for record in published(site)]
    backfill_log(site, SAMPLES[:150], afresh=True)
    results = stored_results(site.state_dir)
    assert [result.time for result in results] == [sample.time for _, sample in SAMPLES[:150]]
    assert (results[49].cycle, results[50].cycle) == (1, 2)


def test_a_note_stays_text_and_can_be_added_to_a_known_cleaning(site, tmp_path):
    backfill_log(site, SAMPLES[:20])
    cleaned = "cleaned", tmp_path / "site.yaml", "--at", "2026-01-03", "--note"
    notes = '=1+1, "acid" <b>wash</b>', "[red]12 plates\nreplaced"
    for note in (*notes, notes[1], notes[0]):
        assert run_cli(*cleaned, note).returncode == 0
    assert "--note: the note is over 200" in run_cli(*cleaned, "x" * 201).stderr
    exported = run_cli("history", tmp_path / "site.yaml", "--events").stdout
    rows = [row for row in csv.DictReader(exported.splitlines()) if "note" in row["details"]]
    assert [(row["kind"], json.loads(row["details"])["note"]) for row in rows] == [
        ("cleaning", notes[0]),
        ("note", "[red]12 plates replaced"),
    ]


def test_the_commands_load_a_log_and_export_it_again(site, tmp_path):
    log, site_path = write_log(tmp_path / "log.csv", site, SAMPLES), tmp_path / "site.yaml"
    done = run_cli("backfill", site_path, log, "--json")
    assert json.loads(done.stdout)["exchangers"]["phe2"]["new_rows"] == len(SAMPLES)
    shown = run_cli("status", site_path).stdout
    assert "not running" in shown
    assert "NOT CURRENT" in shown
    assert "of running" in shown
    assert run_cli("cleaned", site_path).returncode == 0
    assert "of running" not in run_cli("status", site_path).stdout
    events = csv.DictReader(run_cli("history", site_path, "--events").stdout.splitlines())
    stored = [record.kind for record in read_history(site.state_dir) if isinstance(record, Event)]
    assert [row["kind"] for row in events] == stored
    assert "cleaning" in stored
    day = run_cli("history", site_path, "--since", "2026-01-02", "--until", "2026-01-02T23:59Z")
    assert len(day.stdout.splitlines()) == 1 + 24
    for own in (site_path, site.state_dir / "history.db"):
        assert run_cli("history", site_path, "--out", own).returncode == 2


def test_history_of_several_exchangers_replays_to_the_same_numbers(tmp_path):
    plants = sugar_heater(name="=a", sample=3600.0), sugar_heater(name="b", sample=3600.0, seed=1)
    device = {"tcp": "127.0.0.1:1"}  # so that both use the same column names
    site = offline_site(tmp_path, *plants, device=device, interval="5 h")
    run_through(site, live(list(samples_of(*plants))[:800]))
    out = tmp_path / "history.csv"
    assert run_cli("history", tmp_path / "site.yaml", "--out", out).returncode == 0
    assert ",=a," not in out.read_text()
    again = list(replay(site, read_log(site, [out]), ActiveModels(site).bundle))
    for name in site.exchangers:
        got = [r.to_message() for r in again if isinstance(r, Result) and r.exchanger == name]
        expected = [result.to_message() for result in stored_results(site.state_dir, name)]
        # What went on within an interval is not stored, and the filters weigh that too.
        filtered = expected[0].keys() - {"time", "k_f_balance", "duty", "imbalance", "cycle"}
        assert_same_numbers(got, expected, ignore=filtered)


def test_rows_in_the_future_are_refused_and_nothing_is_loaded(site):
    backfill_log(site, SAMPLES[:5])
    before = everything(site)
    name, sample = SAMPLES[10]
    ahead = (name, replace(sample, time=time.time() + 900))
    with pytest.raises(InputError, match=r"rows in the future.*log\.time_zone"):
        backfill_log(site, [*SAMPLES[5:10], ahead])
    assert everything(site) == before
    assert backfill_log(site, [(name, replace(sample, time=time.time() + 30))])[name].new_rows == 1
