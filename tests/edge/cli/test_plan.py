import csv
import io
import json
import subprocess
import sys
from datetime import date

import pytest
from icalendar import Calendar

from foulwatch.planning.cleanings.plan import make_plan
from foulwatch.present import Display, plan_files
from foulwatch.present.planner import Planner
from foulwatch.report.plan import coming_year, plan_section
from foulwatch.site import load_site
from tests.support.common import ROOT, run_cli
from tests.support.plans import DAY, NOW, WEEKLY, Unit, site_of, surveys_of

EXAMPLE = ROOT / "examples" / "preheat-train"
SITE, LOG = EXAMPLE / "site.yaml", EXAMPLE / "log.csv"
ODD = "=1;2,\\n <b>" + "Теплообмінник" * 4


def odd_plan(**keys):
    units = {ODD: Unit(**keys)}
    return make_plan(site_of(units, windows=WEEKLY), surveys_of(units), NOW, 200 * DAY)


def test_a_name_stays_text_everywhere():
    plan, table = odd_plan(), io.StringIO()
    plan_files.write_csv(plan, Display(), table)
    assert next(csv.DictReader(io.StringIO(table.getvalue())))["exchanger"] == "'" + ODD
    text = plan_files.icalendar(plan, Display())
    assert max(len(line.encode()) for line in text.split("\r\n")) <= 75
    assert {str(event["SUMMARY"]) for event in Calendar.from_ical(text).events} == {f"Clean {ODD}"}
    assert "<b>" not in plan_section(plan, Display())


def test_a_later_plan_moves_an_event():
    first, second = (
        Calendar.from_ical(plan_files.icalendar(odd_plan(width=width), Display())).events
        for width in (1.1, 1.5)
    )
    assert first[0]["UID"] == second[0]["UID"] != second[1]["UID"]
    assert (first[0].start, second[0].start) == (date(2027, 2, 13), date(2027, 1, 30))


def test_the_example_is_planned_from_where_its_log_ends(tmp_path):
    files = ("--csv", tmp_path / "plan.csv", "--ics", tmp_path / "plan.ics")
    plan = json.loads(run_cli("plan", SITE, LOG, "--horizon", "1 year", "--json", *files).stdout)
    dates = [date.fromisoformat(cleaning["date"]) for cleaning in plan["cleanings"]]
    assert plan["start"] == "2027-01-01T12:00:00Z" and plan["overruns"] == []
    assert {cleaning["exchanger"] for cleaning in plan["cleanings"]} == {"E-101", "E-102", "E-103"}
    assert all((day - date(2027, 1, 2)).days % 14 == 0 or day == date(2027, 9, 14) for day in dates)
    assert plan["plan"]["cost"] < plan["at_limit"]["cost"]
    assert [event.start for event in Calendar.from_ical(files[3].read_bytes()).events] == dates
    assert len(files[1].read_text().splitlines()) == len(dates) + 1


@pytest.mark.slow
def test_it_is_planned_from_the_store_and_drawn_in_the_report(tmp_path):
    site, log = tmp_path / "site.yaml", tmp_path / "log.csv"
    for copy, source in ((site, SITE), (log, LOG)):  # long ago
        text = source.read_text()
        copy.write_text(
            text.replace("2025-", "2021-").replace("2026-", "2022-").replace("2027-", "2023-")
        )
    assert run_cli("backfill", site, log).returncode == 0
    said = " ".join(run_cli("plan", site).stdout.split())
    assert "will likely pass its limit" in said and "run since, uncleaned" in said
    for logs in ([log], []):
        page = run_cli("report", site, *logs, "--out", "-").stdout
        assert 'aria-label="E-102: cleaned on' in page


@pytest.mark.parametrize(
    ("option", "said"),
    [(("--horizon", "40 years"), "out of range"), (("--fix", "E-9=2027-01-02"), "no exchanger")],
)
def test_a_wrong_option_is_named(option, said):
    done = run_cli("plan", SITE, LOG, *option)
    assert done.returncode == 2 and said in done.stderr


def test_a_what_if_is_set_beside_the_free_plan():
    said = " ".join(run_cli("plan", SITE, LOG, "--fix", "E-102=2027-05-01").stdout.split())
    assert "What you fixed puts a limit at risk. E-102 will likely pass its limit on" in said
    assert "1 May 2027 E-102 as you fixed it" in said and "With nothing fixed" in said


def test_without_the_solver_it_names_the_extra():
    code = "import sys; sys.modules['highspy'] = None; from foulwatch.cli import main; main()"
    done = subprocess.run(
        [sys.executable, "-c", code, "plan", SITE], capture_output=True, text=True
    )
    assert done.returncode == 1 and "foulwatch[plan]" in done.stderr


def test_without_the_solver_the_report_says_so(monkeypatch):
    monkeypatch.setitem(sys.modules, "highspy", None)
    assert "foulwatch[plan]" in coming_year(Planner(load_site(SITE), None))


def test_with_no_data_the_report_says_why_there_is_no_plan():
    assert "nothing says yet how fast" in coming_year(Planner(load_site(SITE), None))
