"""`foulwatch replay`, on measurements from real plants and as a user runs it."""

import csv
import io
import json
import shutil
import statistics

import pytest

from tests.support.common import CLEAN_RIG, SUGAR_MILL, run_cli, shared_data
from tests.support.logs import HEADER, as_csv, rows, site_text

SITE, LOG = SUGAR_MILL / "site.yaml", SUGAR_MILL / "log.csv"


def table(text):
    return list(csv.DictReader(io.StringIO(text)))


def numbers(results, field):
    return [float(result[field]) for result in results]


@pytest.fixture
def replay(tmp_path):
    def run(site, *logs):
        events = tmp_path / "events.csv"
        done = run_cli("replay", site, *logs, "--out", "-", "--events", events)
        assert done.returncode == 0, done.stderr
        return table(done.stdout), table(events.read_text())

    return run


def test_the_sugar_mill_gives_the_published_values(replay):
    results, events = replay(SITE, LOG)
    published = table((SUGAR_MILL / "published.csv").read_text())
    assert len(published) == 5
    assert numbers(results, "k_f") == pytest.approx(numbers(published, "k_f"), rel=0.05)
    assert numbers(results, "r_f") == pytest.approx(numbers(published, "r_f"), abs=0.2e-4)
    assert numbers(results, "operating_h") == numbers(published, "operating_h")
    assert numbers(results, "seq") == [1, 2, 3, 4, 5]
    # The dip in flow at the second row must not order a cleaning a week early.
    assert "due" not in [result["forecast"] for result in results[:4]]
    assert "cleaning" not in [event["kind"] for event in events]


def test_the_example_is_the_measured_data():
    for name in ("log.csv", "published.csv"):
        assert (SUGAR_MILL / name).read_text() == (shared_data("sugar-mill") / name).read_text()


def test_a_clean_rig_gives_the_published_ua_and_no_fouling(replay, tmp_path):
    log, site = shared_data("clean-rig") / "log.csv", tmp_path / "site.yaml"
    site.write_text(CLEAN_RIG)
    results, events = replay(site, log)
    published = numbers(table(log.read_text()), "published_ua")
    assert numbers(results, "k_f") == pytest.approx(published, rel=0.03)
    assert numbers(results, "k_ratio") == pytest.approx([1] * 8, abs=0.05)
    assert not events


@pytest.mark.parametrize(
    ("name", "cold_over_hot"),
    [
        ("solar_med_20230508", 0.95),
        ("solar_med_20230630", 0.47),
        ("solar_med_20231106", 0.18),
        ("hex_20231106", 0.18),
    ],
)
def test_the_solar_plants_cold_meter_fails(replay, name, cold_over_hot):
    folder = shared_data("solar-plant")
    results, events = replay(folder / "site.yaml", folder / f"out_exp_{name}.csv")
    running = [result for result in results if "stopped" not in result["reasons"]]
    assert 40 < len(running) < len(results)
    imbalance = statistics.median(numbers([r for r in running if r["imbalance"]], "imbalance"))
    assert (2 - imbalance) / (2 + imbalance) == pytest.approx(cold_over_hot, abs=0.02)
    good = [result for result in running if result["quality"] == "good"]
    if cold_over_hot > 0.9:
        assert len(good) > len(running) / 2
        assert statistics.median(numbers(good, "k_ratio")) == pytest.approx(1, abs=0.05)
    else:
        assert not good
        assert sum("imbalance" in result["reasons"] for result in running) > 0.9 * len(running)
    # Start-ups, stops and clouds are neither cleanings nor a reason for one.
    assert {result["cycle"] for result in results} == {"1"}
    assert "cleaning" not in [event["kind"] for event in events]
    assert not any("clean_due" in result["alarms"] for result in results)
    assert all(r["k_f"] == r["r_f"] == "" for r in results if r["quality"] == "bad")


def test_an_untidy_export_gives_the_same_file(replay, tmp_path):
    header, *lines = LOG.read_text().replace(",", ";").replace(".", ",").splitlines()
    export = tmp_path / "export.txt"
    export.write_text("\r\n".join(["Журнал", header.lower(), *lines[::-1], ""]), "utf-16")
    assert replay(SITE, export) == replay(SITE, LOG)


def test_it_leaves_nothing_behind_and_sums_up(tmp_path):
    shutil.copy(SITE, tmp_path)
    (tmp_path / "log.csv").write_text(LOG.read_text().replace(",63,", ",[red]Bad,"))
    done = run_cli("replay", "site.yaml", "log.csv", cwd=tmp_path)
    assert "Read 5 rows" in done.stdout
    assert "1 reading missing: '[red]Bad'" in done.stdout
    assert sorted(path.name for path in tmp_path.iterdir()) == ["log.csv", "site.yaml"]
    summary = json.loads(run_cli("replay", "site.yaml", "log.csv", "--json", cwd=tmp_path).stdout)
    assert summary["log"]["missing_readings"] == 1
    assert summary["exchangers"]["phe2"]["latest"]["seq"] == 5


def test_a_log_refused_half_way_leaves_the_earlier_output(tmp_path):
    log, out = tmp_path / "log.csv", tmp_path / "results.csv"
    log.write_text(as_csv([HEADER, *rows(), [rows()[-1][0], *rows()[0][1:]]]))
    out.write_text("earlier")
    done = run_cli("replay", SITE, log, "--out", out)
    assert (done.returncode, out.read_text()) == (2, "earlier")
    assert "overlap" in done.stderr


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (["--out", "log.csv"], "uses that file already"),
        (["--out", "a.csv", "--events", "a.csv"], "uses that file already"),
        (["--out", "nowhere/a.csv"], "cannot write there"),
        (["--out", "-", "--json"], "only one of"),
        (["--exchanger", "phe3"], "use one of phe2"),
        (["--models", "nowhere"], "manifest.json"),
    ],
)
def test_mistakes_are_named_and_cost_nothing(tmp_path, options, cause):
    shutil.copy(LOG, tmp_path)
    done = run_cli("replay", SITE, "log.csv", *options, cwd=tmp_path)
    assert done.returncode == 2
    assert cause in done.stderr
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {
        "log.csv": LOG.read_text()
    }


def test_each_exchanger_has_its_own_monitor(replay, tmp_path):
    text = site_text()
    second = text[text.index("  phe2:") :].replace("phe2", "half").replace("92 m2", "46 m2")
    (tmp_path / "site.yaml").write_text(text + second)
    results, _ = replay(tmp_path / "site.yaml", LOG)
    whole, half = ([r for r in results if r["exchanger"] == name] for name in ("phe2", "half"))
    assert whole == replay(SITE, LOG)[0]
    doubled = [2 * k for k in numbers(whole, "k_f_balance")]
    assert numbers(half, "k_f_balance") == pytest.approx(doubled)
