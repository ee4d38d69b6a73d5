"""The live page, on a real store. The slow tests show it in Chromium."""

import contextlib
import json
import time
from dataclasses import replace
from types import SimpleNamespace
from urllib.parse import urlencode

import pytest

from foulwatch.records import Event
from foulwatch.report.page import Report
from foulwatch.serve import histories, page
from foulwatch.serve.servers import Servers
from foulwatch.site.serve import Serve
from foulwatch.store.plan_file import SavedPlan, save_plan
from foulwatch.store.reader import read_history
from tests.support.browser import FLAWS, chromium, show
from tests.support.common import wait_for
from tests.support.report import HOUR, Cooler, Page
from tests.support.serving import get, loopback
from tests.support.store import open_store

ODD = "<img src=x onerror=alert(1)>&\"'"
NOTE = "</main><script>document.title='owned'</script>"
HOURS = {"calm": 100, ODD: 560, "due": 1500}  # of each one's story


@pytest.fixture(scope="module")
def story():
    return Cooler.records(Cooler.site(), max(HOURS.values()))


@pytest.fixture
def gateway(tmp_path, story, monkeypatch):
    """Three coolers whose stories end now, and the servers on them."""
    monkeypatch.setattr(page, "_SHARED_S", 0.0)
    serve = Serve.model_validate({"http": loopback()})
    keys = {"serve": serve, "state_dir": tmp_path, "interval": 2.0 * HOUR}
    site, now = Cooler.site(HOURS, description=NOTE).model_copy(update=keys), time.time()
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
        return is_whole and Page(text.replace('<link rel="icon" href="data:,">', ""))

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


def test_old_results_look_old(gateway):
    gateway.board.beat(10 * HOUR)
    assert set(read(gateway).texts["h2"]) == {"No result for 10 hours"}
    assert get(gateway.address).text.count(' stale"') == len(HOURS)
    assert "NOT CURRENT" in read(gateway, "calm").text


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


def test_it_shows_windows_and_the_saved_plan_until_a_cleaning_outdates_it(gateway):
    windows = {"last_window": 1_798_761_600, "next_window": 1_799_366_400, "next_window_odds": 0.4}
    gateway.add(replace(latest(gateway, "calm"), **windows))
    rows = [("calm", 1, ["first", "calm"]), ("calm", 2, ["second", "calm"])]
    plan = SavedPlan(time.time(), "Two.", [], {"calm": 1}, ["When", "Exchanger"], rows, "", [])
    save_plan(gateway.site.state_dir, plan)
    text = read(gateway, "calm").text
    assert "safe window is on 1 Jan 2027" in text and "are 40 %" in text
    assert "first|" in text and "out of date" not in text
    gateway.add(replace(latest(gateway, "calm"), cycle=2))
    text = read(gateway).text
    assert "first|" not in text and "second|" in text and "out of date" in text
    (gateway.site.state_dir / "plan.json").write_text(json.dumps({"version": 1, "plan": 7}))
    assert "Cleaning plan" not in read(gateway).text


@pytest.mark.slow
def test_in_a_browser_it_fits_updates_itself_and_greys_without_the_gateway(gateway, tmp_path):
    def shows(text):
        script = "return document.body.innerText"
        return lambda: text in browser.execute_script(script)

    for name in (None, *HOURS):
        read(gateway, name)
    with chromium(tmp_path / "profile") as browser:
        for width in (1280, 360):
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
