"""The report as Chromium lays it out: on a desktop, on a phone and on paper."""

import subprocess
from dataclasses import replace

import pytest

from foulwatch.report.page import Report
from tests.support.browser import FLAWS, chromium, printed, show
from tests.support.common import require_tool
from tests.support.report import Cooler

pytestmark = pytest.mark.slow

DISPLAYS = {"metric": None, "us": {"units": "us", "time_zone": "America/Chicago"}}
SEVERAL = ("e204", "lube-oil-cooler-of-compressor-K-2101-B", "e7")


@pytest.fixture(scope="module")
def browser(tmp_path_factory):
    with chromium(tmp_path_factory.mktemp("profile")) as opened:
        yield opened


@pytest.fixture(scope="module")
def records():
    *earlier, last = Cooler.records(Cooler.site())
    for event in (record for record in earlier if getattr(record, "kind", "") == "cleaning"):
        event.details["note"] = "<script>document.title = 'ran'</script> " + "x" * 150
    # The wordiest first screen: a range, a score, and a cheapest time after the limit.
    told = {
        "time_to_clean_low_h": 300.0,
        "time_to_clean_high_h": 460.0,
        "time_to_cheapest_h": 700.0,
    }
    return [*earlier, replace(last, forecast_errors_h=[-96.0, 5.0, 30.0], **told)]


def written(folder, records, names, units="metric"):
    every = [replace(record, exchanger=name) for name in names for record in records]
    report = Report(Cooler.site(names, DISPLAYS[units]), every, records[-1].time, live=True)
    (folder / "report.html").write_text(report.html("a log"))
    return folder / "report.html"


@pytest.mark.parametrize(("width", "media"), [(1280, "screen"), (360, "screen"), (688, "print")])
@pytest.mark.parametrize("names", [SEVERAL[:1], SEVERAL], ids=["one", "several"])
@pytest.mark.parametrize("units", DISPLAYS)
def test_nothing_is_cut_off_or_overlaps(browser, records, tmp_path, units, names, width, media):
    show(browser, written(tmp_path, records, names, units), width, media=media)  # A4 is 688
    assert browser.title == "Fouling report: works"
    assert browser.execute_script(FLAWS) == []


def test_the_first_screen_holds_every_answer(browser, records, tmp_path):
    show(browser, written(tmp_path, records, SEVERAL[:1]), 1280, 720)
    answers = browser.find_elements("css selector", ".verdict, .card, .reconciled")
    assert len(answers) == 5
    assert max(answer.rect["y"] + answer.rect["height"] for answer in answers) < 720


def test_the_ranking_leads_to_each_exchanger(browser, records, tmp_path):
    show(browser, written(tmp_path, records, SEVERAL), 360)
    browser.find_element("link text", "e7").click()
    on_top = "return document.elementFromPoint(180, 20).closest('article').innerText"
    assert browser.execute_script(on_top).startswith("e7")


@pytest.mark.parametrize("units", DISPLAYS)
def test_on_paper_each_first_screen_is_whole_on_one_page(browser, records, tmp_path, units):
    show(browser, written(tmp_path, records, SEVERAL, units), 1280, media="")
    command = [require_tool("pdftotext"), "-layout", "-", "-"]
    text = subprocess.run(command, input=printed(browser), capture_output=True).stdout.decode()
    pages = [" ".join(page.split()) for page in text.split("\f")[:-1]]
    firsts = [page for page in pages if "How sure it is" in page]
    assert len(firsts) == len(SEVERAL) and all(pages)
    assert all("days of running since the cleaning" in page for page in firsts)
    headings = tuple(heading.text for heading in browser.find_elements("tag name", "h2"))
    assert not [page for page in pages if page.endswith(headings)]
