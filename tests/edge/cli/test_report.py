"""`foulwatch report`, from logs and from stored history."""

import contextlib
import json
import shutil

import pytest

from foulwatch.site import load_site
from tests.support.common import ROOT, SUGAR_MILL, run_cli, shared_data
from tests.support.gateway import stored_results
from tests.support.report import Page
from tests.support.store import open_store

SITE, LOG = SUGAR_MILL / "site.yaml", SUGAR_MILL / "log.csv"


def page(*arguments):
    done = run_cli("report", *arguments, "--out", "-")
    assert done.returncode == 0, done.stderr
    return Page(done.stdout)


@pytest.fixture(scope="module")
def plant(tmp_path_factory):
    """A simulated heater, ten days into its third cycle."""
    folder = tmp_path_factory.mktemp("plant")
    site, log = folder / "site.yaml", folder / "log.csv"
    run_cli("sim", "--out", log, "--site-out", site, "--sample", "1h")
    header, *lines = log.read_text().splitlines(keepends=True)
    at = header.split(",").index("true_cycle")
    third = [line.split(",")[at] for line in lines].index("3")
    log.write_text("".join([header, *lines[: third + 240]]))
    return site, log


@pytest.mark.slow
def test_stored_history_shows_what_its_log_shows(plant):
    site, log = plant
    replayed = page(site, log)
    assert replayed.texts["h1"][0].startswith("Clean in")
    assert "2 earlier cycles stood at" in replayed.text
    assert "nothing is stored here yet" in run_cli("report", site, "--out", "-").stderr
    assert run_cli("backfill", site, log).returncode == 0
    stored = page(site)
    assert stored.texts["h1"][0].startswith("No result for")  # the log is long past
    assert replayed.texts["h1"][0].lower() in stored.text
    assert stored.texts["dt"] == replayed.texts["dt"]
    assert (
        [row for row in stored.texts["tr"] if "→" in row]
        == [row for row in replayed.texts["tr"] if "→" in row]
        != []
    )
    assert stored.paths["line reference"] == replayed.paths["line reference"]


@pytest.mark.slow
def test_since_narrows_the_page_but_not_what_the_monitor_knows(plant):
    whole, late = page(*plant), page(*plant, "--since", "2026-02-05")
    assert late.texts["h1"] == whole.texts["h1"]
    assert "Jan 2026" not in late.texts["article"][0]


@pytest.mark.slow
def test_summaries_show_the_cycles_that_the_results_showed(plant, tmp_path):
    site = tmp_path / "site.yaml"
    site.write_text(plant[0].read_text() + "store: {keep: 1 h}\n")
    assert run_cli("backfill", site, plant[1]).returncode == 0
    whole = page(site)
    with contextlib.closing(open_store(load_site(site).state_dir, keep="1 h")) as store:
        store.uptime += 86400
        assert store.commit({})
    assert not any(result.seq for result in stored_results(load_site(site).state_dir))
    summarised = page(site)
    for told in ("→", "stood at", "last verdict"):
        old, new = (
            [t for t in (*p.texts["tr"], *p.texts["p"]) if told in t] for p in (whole, summarised)
        )
        assert new == old != []


def test_one_odd_row_flattens_no_plot():
    case = ROOT / "tests" / "edge" / "report" / "outlier-flattens-plot"
    shown = page(case / "site.yaml", case / "log.csv")
    ((start, *_, end),) = shown.paths["line main bold"][0]
    ((limit, _),) = shown.paths["line limit dashed"][0]
    assert limit[1] < 400 and start[1] - end[1] > 800  # of 2000, from the top
    assert shown.texts["li"].count("off the scale") == 2


def test_a_failing_meter_is_the_verdict():
    folder = shared_data("solar-plant")
    shown = page(folder / "site.yaml", *folder.glob("*_med_*.csv"))
    assert shown.texts["h1"] == ["Check the instruments first"]
    assert "the cold flow (cold_flow)" in shown.text
    assert "area forecast" not in shown.paths
    assert "What fouling costs" not in shown.text


def test_the_logs_own_words_stay_text(tmp_path):
    log = tmp_path / "<img src=x>.csv"
    log.write_text(LOG.read_text().replace(",63,", ",<script>,"))
    shown = page(SITE, log)
    assert not shown.texts.keys() & {"img", "script"}
    assert "From <img src=x>.csv" in shown.text
    assert "1 reading missing: '<script>'" in shown.text


def test_the_default_name_replaces_only_a_report(tmp_path):
    for _ in range(2):
        said = json.loads(run_cli("report", SITE, LOG, "--json", cwd=tmp_path).stdout)
    written = tmp_path / said["page"]
    assert Page(written.read_text()).texts["h1"] == [said["exchangers"]["phe2"]["verdict"]]
    written.write_text("mine")
    assert run_cli("report", SITE, LOG, cwd=tmp_path).returncode == 2
    assert written.read_text() == "mine"


@pytest.mark.parametrize(
    ("options", "status", "cause"),
    [
        (["log.csv", "--since", "2030-01-01"], 1, "earlier --since"),
        (["log.csv", "--since", "whenever"], 2, "no ISO time"),
        (["log.csv", "--out", "log.csv"], 2, "uses that file already"),
        (["--models", "."], 2, "applies to a log"),
    ],
)
def test_mistakes_are_named_and_leave_no_page(tmp_path, options, status, cause):
    shutil.copy(LOG, tmp_path)
    done = run_cli("report", SITE, *options, cwd=tmp_path)
    assert done.returncode == status
    assert cause in done.stderr
    assert [path.name for path in tmp_path.iterdir()] == ["log.csv"]
