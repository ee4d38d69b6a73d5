"""Whole exports under `exports/`, through the command line. Each exchanger's true K_f is known."""

import csv
import io
import shutil
from pathlib import Path

import pytest

from tests.support.common import SUGAR_MILL, run_cli

EXPORTS = Path(__file__).parent / "exports"
WINCC_KEYS = "log: {good_quality: '1'}"
EIGHT = "2025-03-17T08:00:00Z"


@pytest.fixture
def replay(tmp_path):
    def run(case, edit=lambda text: text):
        shutil.copytree(EXPORTS / case, tmp_path, dirs_exist_ok=True)
        site = tmp_path / "site.yaml"
        site.write_text(edit(site.read_text()))
        logs = sorted(path.name for path in tmp_path.iterdir() if path != site)
        done = run_cli("replay", "site.yaml", *logs, "--out", "-", cwd=tmp_path)
        return list(csv.DictReader(io.StringIO(done.stdout))), done.stderr

    return run


def assert_good(results, count, first=EIGHT):
    assert [result["quality"] for result in results] == ["good"] * count
    assert [float(result["k_f"]) for result in results] == pytest.approx([1500] * count, rel=0.02)
    assert results[0]["time"][:16] == first[:16]


@pytest.mark.parametrize(("case", "count"), [
    ("file-per-tag", 12), ("labview-lvm", 12), ("minute-stamps-repeat", 15), ("old-xls", 12),
    ("spaces-between-cells", 12), ("wincc-time-ms", 8),
])  # fmt: skip
def test_read_as_they_are(replay, case, count):
    assert_good(replay(case)[0], count)


@pytest.mark.parametrize("keys", ["", "log: {time_column: Time_ms}"])
def test_wincc_needs_no_key_and_its_two_times_agree(replay, keys):
    results, _ = replay("wincc-time-ms", lambda text: text.replace(WINCC_KEYS, keys))
    assert_good(results, 8)
    assert results[-1]["time"] == "2025-03-17T09:10:00Z"


def test_swapped_dates(replay):
    results, said = replay("excel-swapped-dates")
    assert (results[0]["time"][:10], results[-1]["time"][:10]) == ("2025-03-05", "2025-04-23")
    assert (len(results), {result["cycle"] for result in results}) == (50, {"1"})
    assert float(results[-1]["k_f"]) == pytest.approx(1200, rel=0.01)
    assert "swapped day and month" in said


def test_no_time_column(replay):
    assert "no column holds times" in replay("no-time-column")[1]
    keys = f"log: {{step: 10 min, start: {EIGHT}}}"
    results, _ = replay("no-time-column", lambda text: text + keys)
    assert_good(results, 12)
    assert results[-1]["time"] == "2025-03-17T09:50:00Z"


def test_a_unit_before_brackets(replay):
    assert "in degF, but the site file says degC" in replay("unit-before-brackets")[1]
    results, _ = replay("unit-before-brackets", lambda text: text.replace("degC", "degF"))
    assert_good(results, 12, "2025-03-17T13:00")
    assert float(results[0]["duty"]) == pytest.approx(650e3, rel=0.02)


def test_long_names_can_be_copied_from_the_refusal(replay):
    refusals = replay("long-names-cut-in-error")[1].splitlines()

    def corrected(text):
        for line in refusals:
            short, whole = line.split("'")[1:4:2]
            text = text.replace(f'"{short}"', f"'{whole}'")
        return text

    assert_good(replay("long-names-cut-in-error", corrected)[0], 12)


def test_a_point_for_thousands_in_the_site_file(replay):
    assert "write 2480 or 2.48" in replay("dot-thousands")[1]
    assert "Clean now" in replay("dot-thousands", lambda text: text.replace("2.480", "2480"))[1]


@pytest.mark.parametrize("k", ["2.48", "248"])
def test_no_date_is_given_while_k_f_is_far_above_the_clean_k(replay, k):
    results, summary = replay("dot-thousands", lambda text: text.replace("2.480", k))
    assert [result["time_to_clean_h"] for result in results] == [""] * 5
    assert "Check the site file first" in summary


@pytest.mark.parametrize("command", ["replay", "report"])
def test_a_cleaning_after_the_log_is_remarked_on(tmp_path, command):
    text = (SUGAR_MILL / "site.yaml").read_text()
    for year, is_late in ("2015", False), ("2024", True):
        (tmp_path / "site.yaml").write_text(text.replace("2015-10-01", f"{year}-10-01"))
        done = run_cli(command, "site.yaml", str(SUGAR_MILL / "log.csv"), cwd=tmp_path)
        assert done.returncode == 0
        assert ("is after the log's last row" in " ".join(done.stdout.split())) == is_late
