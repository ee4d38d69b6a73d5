"""From the released state folder to today's and back, judged by the release's own code."""

import contextlib
import json
import os
import shutil
import signal
import sqlite3
import subprocess
import sys

import pytest

from foulwatch.errors import FoulwatchError
from foulwatch.records import Result
from foulwatch.site.store import StoreSettings
from foulwatch.store import migration
from foulwatch.store.folder import StateFolder
from foulwatch.store.reader import read_history
from foulwatch.store.step_back import step_back
from foulwatch.store.store import Store
from tests.released import states
from tests.released.source import environment, require_release
from tests.released.states import EXCHANGER
from tests.support.common import FOULWATCH, run_cli
from tests.support.gateway import stored_results
from tests.support.store import open_store, store_results, writes_refused

_GO_ON = """
import json, sys
from pathlib import Path
from foulwatch.site import load_site
from tests.released import states
with states.recording(load_site(Path("site.yaml"))) as recorder:
    print(json.dumps(states.go_on(recorder, json.load(sys.stdin))[0]))
    recorder.save(every_monitor=True)
"""


def as_released(folder, *command, **options):
    env = environment(require_release())
    return subprocess.run(command, cwd=folder, env=env, capture_output=True, text=True, **options)


def release_goes_on(folder, rows):
    done = as_released(folder, sys.executable, "-c", _GO_ON, input=json.dumps(rows))
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


def sql(path, statement):
    with contextlib.closing(sqlite3.connect(f"file:{path}?mode=ro", uri=True)) as db:
        return db.execute(statement).fetchall()


def format_of(path):
    return sql(path, "PRAGMA user_version")[0][0]


def contents(path):
    return [sql(path, f"SELECT * FROM {table}") for table in ("messages", "snapshots", "cursors")]


def upgrade(site, **settings):
    with contextlib.closing(Store(StateFolder(site.state_dir), StoreSettings(**settings))) as store:
        return store.commit({})


def assert_as_unbroken(results, expected):
    assert results
    by_seq = {old["seq"]: old for old in expected}
    for new in results:
        old = by_seq[new["seq"]]
        assert (new["time"], new["cycle"]) == (old["time"], old["cycle"])
        assert new["operating_h"] == pytest.approx(old["operating_h"], abs=0.01)
        assert new["r_f_trend"] == pytest.approx(old["r_f_trend"], abs=0.01 * old["r_f_limit"])


def test_the_copy_is_the_whole_database_with_its_journal(tmp_path):
    site = states.unpack("crash", tmp_path)
    folder = StateFolder(site.state_dir)
    assert os.path.getsize(f"{folder.database}-wal")  # noqa: PTH202
    before = contents(folder.database)
    assert upgrade(site)
    assert (format_of(folder.database), format_of(folder.copy)) == (2, 1)
    assert contents(folder.copy) == contents(folder.database) == before
    assert "newer foulwatch" in as_released(tmp_path, *FOULWATCH, "status", "site.yaml").stderr


@pytest.mark.parametrize("name", ["crash", "mid-cycle"])
def test_commands_that_only_read_leave_the_format_alone(tmp_path, name):
    folder = StateFolder(states.unpack(name, tmp_path).state_dir)
    before = folder.database.read_bytes()
    status = json.loads(run_cli("status", "site.yaml", "--json", cwd=tmp_path).stdout)
    assert status["exchangers"][EXCHANGER]["result"]["r_f_trend"] > 0
    assert run_cli("history", "site.yaml", cwd=tmp_path).stdout.count("\n") > 30
    assert folder.database.read_bytes() == before and not folder.copy.exists()


@pytest.mark.parametrize("free", [10**9, 100_000], ids=["whole", "disk nearly full"])
def test_the_release_runs_on_the_copy(tmp_path, monkeypatch, free):
    site, then = states.unpack("crash", tmp_path), states.recorded("crash")
    folder, usage = StateFolder(site.state_dir), shutil.disk_usage(tmp_path)
    monkeypatch.setattr(shutil, "disk_usage", lambda _: usage._replace(free=free))
    assert upgrade(site)
    assert (len(contents(folder.copy)[0]) < 12) == (free < 10**9)
    folder.copy.replace(folder.database)
    assert_as_unbroken(release_goes_on(tmp_path, then["samples"]), then["results"])


def test_on_a_full_disk_it_publishes_and_upgrades_later(tmp_path):
    site, then = states.unpack("mid-cycle", tmp_path), states.recorded("mid-cycle")
    folder = StateFolder(site.state_dir)
    with contextlib.ExitStack() as stack:
        with writes_refused():
            recorder = stack.enter_context(states.recording(site))
            results, _ = states.go_on(recorder, then["samples"][:3])
            assert recorder.store.failure and not list(folder.path.glob("before*"))
        assert [new["seq"] for new in results] == [old["seq"] for old in then["results"][:3]]
        assert format_of(folder.database) == 1
        assert recorder.save(every_monitor=True)
    assert (format_of(folder.database), format_of(folder.copy)) == (2, 1)
    assert stored_results(site.state_dir)[-1].seq == results[-1]["seq"]


@pytest.mark.parametrize("step", ["os.fsync", "StateFolder.sync", "_log.info"])
def test_a_crash_at_any_step_of_the_upgrade_loses_nothing(tmp_path, step):
    site = states.unpack("crash", tmp_path)
    folder = StateFolder(site.state_dir)
    before = contents(folder.database)
    script = (
        "import os, pathlib; from foulwatch.store import migration; "
        "from tests.support.store import open_store; "
        f"migration.{step} = lambda *_: os.kill(os.getpid(), 9); "
        f"open_store(pathlib.Path({str(folder.path)!r})).commit({{}})"
    )
    killed = subprocess.run([sys.executable, "-c", script], cwd=states.FIXTURES.parents[2])
    assert killed.returncode == -signal.SIGKILL
    assert format_of(folder.database) == (2 if step == "_log.info" else 1)
    assert upgrade(site)
    assert contents(folder.copy) == contents(folder.database) == before
    assert [path.name for path in folder.path.glob("before*")] == [folder.copy.name]


def test_the_results_in_the_copy_give_way_to_the_cap(tmp_path):
    site = states.unpack("backlog", tmp_path)
    folder, store = StateFolder(site.state_dir), open_store(site.state_dir, max_size="1 MB")
    store.commit({})
    whole, snapshots = folder.copy.stat().st_size, contents(folder.copy)[1]
    for _ in range(100):
        store_results(store, 50)
        assert store.health()["size_bytes"] + folder.copy.stat().st_size <= 1e6
    assert folder.copy.stat().st_size < whole / 3
    assert (format_of(folder.copy), contents(folder.copy)[1]) == (1, snapshots)


@pytest.mark.parametrize("name", ["crash", "mid-cycle"])
def test_after_a_step_back_the_release_goes_on_as_if_it_had_never_stopped(tmp_path, name):
    site, then = states.unpack(name, tmp_path), states.recorded(name)
    with states.recording(site) as recorder:  # and is killed, with no last commit
        states.go_on(recorder, then["samples"][:15])
    stored = list(read_history(site.state_dir))
    assert "older format again" in step_back(site)
    assert "already" in step_back(site)
    assert list(read_history(site.state_dir))[-20:] == stored[-20:]
    # The open interval was lost, so its sample comes again.
    results = release_goes_on(tmp_path, then["samples"][14:30])
    with states.recording(site) as recorder:
        later, _ = states.go_on(recorder, then["samples"][30:])
    assert_as_unbroken(results, then["results"])
    assert (later[-1]["seq"], later[-1]["cycle"]) == (
        then["results"][-1]["seq"],
        then["results"][-1]["cycle"],
    )
    assert later[-1]["operating_h"] == pytest.approx(then["results"][-1]["operating_h"], abs=0.01)


def hours_and_events(records):
    hours = {record.time // 3600 for record in records if isinstance(record, Result)}
    return hours, [record for record in records if not isinstance(record, Result)]


def test_released_results_are_summarised_and_the_summaries_outlive_a_rollback(tmp_path):
    site, then = states.unpack("mid-cycle", tmp_path), states.recorded("mid-cycle")
    before = list(read_history(site.state_dir))
    assert upgrade(site, keep="1 h")
    summarised = list(read_history(site.state_dir))
    assert len(contents(StateFolder(site.state_dir).database)[0]) < 5 < len(summarised)
    assert hours_and_events(summarised) == hours_and_events(before)
    step_back(site)
    assert_as_unbroken(release_goes_on(tmp_path, then["samples"][:10]), then["results"])
    assert upgrade(site)
    assert list(read_history(site.state_dir))[: len(summarised)] == summarised


def test_a_step_back_that_no_older_release_follows_is_undone(tmp_path):
    site = states.unpack("mid-cycle", tmp_path)
    with contextlib.closing(open_store(site.state_dir)) as store:
        store_results(store, 3, {EXCHANGER: b"learned since", "added": b"its state"})
    assert "no older state of added," in step_back(site)
    assert open_store(site.state_dir).snapshot("added")[0] is None
    assert upgrade(site)
    store = open_store(site.state_dir)
    assert [store.snapshot(n)[0] for n in (EXCHANGER, "added")] == [b"learned since", b"its state"]


def test_the_release_is_given_only_so_many_results_to_take_in_again(tmp_path, monkeypatch):
    monkeypatch.setattr(migration, "_MOST_RETRACED", 5)
    site = states.unpack("mid-cycle", tmp_path)
    with states.recording(site) as recorder:
        states.go_on(recorder, states.recorded("mid-cycle")["samples"][:15])
    step_back(site)
    store = open_store(site.state_dir)
    assert len(store.records(EXCHANGER, store.snapshot(EXCHANGER)[1])) == 5


def test_a_damaged_copy_is_named_and_no_step_is_taken(tmp_path):
    site = states.unpack("mid-cycle", tmp_path)
    folder = StateFolder(site.state_dir)
    assert upgrade(site)
    folder.copy.write_bytes(b"garbage" * 1000)
    with pytest.raises(FoulwatchError, match=r"before-upgrade\.db cannot be read"):
        step_back(site)
    assert format_of(folder.database) == 2 and not folder.damaged_databases()


def test_a_step_back_under_a_running_daemon_is_refused(tmp_path):
    site = states.unpack("mid-cycle", tmp_path)
    with states.recording(site) as recorder:
        recorder.save()
        with pytest.raises(FoulwatchError, match="stop that one"):
            step_back(site)
    assert format_of(StateFolder(site.state_dir).database) == 2
