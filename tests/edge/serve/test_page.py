"""The live page, on a real store. The slow tests show it in Chromium."""

import contextlib
import json
import time
from dataclasses import replace
from types import SimpleNamespace
from urllib.parse import urlencode

import pytest

from foulwatch.records import Event
from foulwatch.report.markup import Html
from foulwatch.report.page import Report
from foulwatch.serve import board, histories, page
from foulwatch.serve.servers import Servers
from foulwatch.site.serve import Serve
from foulwatch.store.plan_file import SavedCleaning, SavedPlan, save_plan
from foulwatch.store.reader import read_history
from tests.support.browser import FLAWS, chromium, show
from tests.support.common import wait_for
from tests.support.report import Cooler, Page
from tests.support.results import HOUR
from tests.support.serving import get, loopback
from tests.support.store import open_store

ODD = "<img src=x onerror=alert(1)>&\"'"
NOTE = "</main><script>document.title='owned'</script>"
HOURS = {"calm": 100, ODD: 560, "due": 1500}  # of each one's story


@pytest.fixture(scope="module")
def story():
    return Cooler.records(Cooler.site(), max(HOURS.values()))


@pytest.fixture
def display():
    return None


@pytest.fixture
def gateway(tmp_path, story, display, monkeypatch):
    """Three coolers whose stories end now, and the servers on them."""
    monkeypatch.setattr(page, "_SHARED_S", 0.0)
    serve = Serve.model_validate({"http": loopback()})
    keys = {"serve": serve, "state_dir": tmp_path, "interval": 2.0 * HOUR}
    site, now = Cooler.site(HOURS, display, description=NOTE).model_copy(update=keys), time.time()
    with (
        contextlib.closing(open_store(tmp_path)) as store,
        contextlib.closing(Servers(site)) as servers,
    ):

        def add(*records):
            for record in records:
                store.add(record)
                if not isinstance(record, Event):
                    servers.board.post(record.exchanger, record)
            assert store.commit({})

        for name, hours in HOURS.items():
            end = story[0].time + hours * HOUR
            own = (record for record in story if record.time <= end)
            add(*(replace(r, exchanger=name, time=r.time + now - end) for r in own))
        servers.board.health = {"store": {"ok": True}}
        servers.open()
        yield SimpleNamespace(
            site=site, servers=servers, board=servers.board, add=add, address=serve.http.listen
        )


def read(gateway, name=None):
    def whole():
        text = get(gateway.address, "/?" + urlencode({"exchanger": name} if name else {})).text
        is_whole = "Reading…" not in text and page.views.READING not in text
        return is_whole and Page(text)

    return wait_for(whole, "the page")


def latest(gateway, name):
    return replace(gateway.board.state(name).result, time=time.time())


def test_it_ranks_and_draws_as_the_report_does(gateway):
    site = gateway.site
    report = Report(site, read_history(site.state_dir), time.time(), live=True)
    printed, wall = Page(report.html("the store")), read(gateway)
    assert wall.texts["h2"] == printed.texts["h1"]
    assert wall.texts["h2"][0] == "Clean now"
    alone = site.model_copy(update={"exchangers": {"due": site.exchangers["due"]}})
    printed = Page(Report(alone, read_history(site.state_dir), time.time(), True).html(""))
    live = read(gateway, "due")
    assert (live.paths, live.texts["td"]) == (printed.paths, printed.texts["td"])
    assert "flow 8.00 kg/s, in 80.0 °C" in live.text


def test_it_follows_the_store_and_takes_each_record_once(gateway):
    assert "is frozen" not in read(gateway).text + read(gateway, "calm").text
    gateway.add(replace(latest(gateway, "calm"), alarms=["frozen:hot_in"]))
    gateway.add(Event(time.time(), "calm", "note", "Brushed."))
    assert "is frozen" in read(gateway).text
    assert [read(gateway, "calm").text.count("Brushed.") for _ in range(2)] == [1, 1]


def test_names_and_notes_stay_text(gateway):
    gateway.add(Event(time.time(), ODD, "note", NOTE, {"note": NOTE}))
    for shown in read(gateway), read(gateway, ODD):
        assert ODD in shown.texts["main"][0] and NOTE in shown.texts["main"][0]
        assert "img" not in shown.texts and len(shown.texts["script"]) == 1
    assert get(gateway.address, "/?exchanger=<b>").status == 404


def test_old_results_look_old(gateway, monkeypatch):
    assert ' is-stale"' not in get(gateway.address).text
    later = SimpleNamespace(
        monotonic=lambda: time.monotonic() + 10 * HOUR, time=lambda: time.time() + 10 * HOUR
    )
    monkeypatch.setattr(board, "time", later)
    assert set(read(gateway).texts["h2"]) == {"No result for 10 hours"}
    assert get(gateway.address).text.count(' is-stale"') == len(HOURS)
    assert "NOT CURRENT" in read(gateway, "calm").text


def test_a_clock_that_runs_ahead_of_the_store_makes_no_current_result_old(gateway):
    gateway.board.beat(10 * HOUR)
    assert "Not current" not in read(gateway).text
    assert read(gateway, "due").texts["h1"] == ["Clean now"]


@pytest.mark.parametrize(
    ("reason", "said"), [("comms:hot_in", "Not measured"), ("stopped", "At rest")]
)
def test_a_fresh_result_without_a_measurement_does_not_renew_the_last_one(gateway, reason, said):
    assert said not in read(gateway).text + read(gateway, "calm").text
    unmeasured = {"quality": "bad", "reasons": [reason], "k_f": None, "r_f": None}
    gateway.board.beat(3 * HOUR)
    gateway.add(replace(latest(gateway, "calm"), time=gateway.board.now(), **unmeasured))
    (card,) = (text for text in read(gateway).texts["a"] if text.startswith("calm"))
    assert said in card and "of clean, 3 hours ago" in card
    assert f"{said}. The last measurement is of" in read(gateway, "calm").text


@pytest.mark.parametrize("display", [{"units": "us", "time_zone": "Asia/Tokyo"}])
def test_it_shows_the_readers_units_and_time_zone(gateway):
    for text in read(gateway).text, read(gateway, "calm").text:
        assert "Btu/" in text and "JST" in text
        assert not any(other in text for other in ("W/m²", "°C", "UTC"))


def test_while_a_long_history_is_read_the_verdict_is_there_already(gateway, monkeypatch):
    monkeypatch.setattr(histories, "_PATIENCE_S", 0.0)
    first = get(gateway.address, "/?exchanger=due").text
    assert "Clean now" in first and page.views.READING in first and "<svg" not in first
    assert read(gateway, "due").paths


def test_while_the_store_fails_it_shows_the_newest_result_and_says_so(gateway):
    gateway.board.health = {"store": {"ok": False}}
    gateway.board.post("calm", replace(latest(gateway, "calm"), forecast="due"))
    for shown in read(gateway), read(gateway, "calm"):
        assert "Results cannot be stored." in shown.text and "Clean now" in shown.text


def planned(gateway, *warnings):
    """Two cleanings of `calm`, of which the first is tomorrow."""
    now, heads = time.time(), ["When", "Exchanger", "Fouled", "Lasts"]
    cleanings = [
        SavedCleaning("calm", cycle, now + 24 * HOUR * cycle, [when, "calm", "80 %", "95 %"])
        for cycle, when in enumerate(("first", "second"), 1)
    ]
    plan = SavedPlan(now, "Two.", list(warnings), {"calm": 1}, heads, cleanings, "", [])
    save_plan(gateway.site.state_dir, plan)


def test_an_exchanger_shows_its_own_windows_cleanings_and_warnings(gateway):
    windows = {"last_window": 1_798_761_600, "next_window": 1_799_366_400, "next_window_odds": 0.4}
    gateway.add(replace(latest(gateway, "calm"), **windows))
    planned(gateway, "calm is late.", "calm-2 is early.")
    text = read(gateway, "calm").text
    assert "safe window is on 1 Jan 2027" in text and "are 40 %" in text
    assert "first|80 %|" in text and "out of date" not in text
    assert "is late" in text and "is early" not in text
    assert "Cleaning plan" not in read(gateway, "due").text


def test_a_plan_is_outdated_by_a_cleaning_and_by_a_missed_one(gateway):
    planned(gateway)
    gateway.board.beat(49 * HOUR)
    assert "out of date, as no cleaning of calm" in read(gateway).text
    gateway.board.beat(0)
    gateway.add(replace(latest(gateway, "calm"), cycle=2))
    text = read(gateway).text
    assert "first|" not in text and "second|" in text and "calm changed cycle" in text
    (gateway.site.state_dir / "plan.json").write_text(json.dumps({"version": 1, "plan": 7}))
    assert "Cleaning plan" not in read(gateway).text


@pytest.mark.slow
def test_in_a_browser_it_fits_updates_and_greys_out_of_contact(gateway, tmp_path, monkeypatch):
    def shows(text):
        script = "return document.body.innerText"
        return lambda: text in browser.execute_script(script)

    planned(gateway, f"{ODD} is late.")
    for name in (None, *HOURS):
        read(gateway, name)
    with chromium(tmp_path / "profile") as browser:
        for width in (1920, 360):
            show(browser, f"http://{gateway.address}/", width)
            assert browser.execute_script(FLAWS) == []
            browser.execute_script("document.querySelectorAll('.wall a')[1].click()")
            wait_for(shows("Readings and alarms"), "the exchanger's page")
            assert browser.execute_script(FLAWS) == []
            assert browser.title.startswith(ODD)
        browser.execute_script("window.isSamePage = true")
        gateway.add(replace(latest(gateway, ODD), alarms=["frozen:hot_in"]))
        wait_for(shows("is frozen"), "the alarm")
        assert browser.get_log("browser") == []
        assert not shows("No contact")()
        gateway.servers.close()
        wait_for(shows("No contact"), "the banner")
        gateway.servers.open()
        wait_for(lambda: not shows("No contact")(), "the banner to go")
        assert browser.execute_script("return window.isSamePage")
        asked = browser.execute_script("return performance.getEntriesByType('resource')")
        assert {entry["name"] for entry in asked} == {browser.current_url}
        upgraded = page._HEAD.replace("/* On top", "/* Newly on top")
        monkeypatch.setattr(page, "_HEAD", Html(upgraded))
        wait_for(lambda: not browser.execute_script("return window.isSamePage"), "a reload")
