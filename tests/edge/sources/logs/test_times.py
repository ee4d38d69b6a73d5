"""Dates, zones, clock changes and elapsed time."""

from datetime import UTC, datetime, timedelta, timezone
from zoneinfo import ZoneInfo

import pytest

from foulwatch.errors import InputError
from tests.support.logs import HEADER, START, TIMES, as_csv, expected, long_rows, rows, site

BERLIN = ZoneInfo("Europe/Berlin")
# In Berlin: 01:30, 02:00, 02:30, 02:00, 02:30, 03:00.
AUTUMN = [datetime(2025, 10, 25, 23, 30, tzinfo=UTC) + timedelta(minutes=30 * n) for n in range(6)]


def written(form, zone=UTC, times=TIMES):
    return rows(lambda time: time.astimezone(zone).strftime(form), times=times)


def local(times=AUTUMN):
    return written("%d.%m.%Y %H:%M", BERLIN, times)


def named(name, table):
    return [[name, *HEADER[1:]], *table]


def serial(time):
    return time.timestamp() / 86400 + 25569


@pytest.mark.parametrize("form", [
    "%Y-%m-%d %H:%M", "%Y-%m-%dT%H:%M:%S.000z", "%Y/%m/%d %H:%M:%S", "%Y%m%dT%H%M%SZ",
    "%Y%m%d%H%M%S", "%d.%m.%Y %H:%M:%S", "%d.%m.%y %H:%M", "%d.%m.%Y %H:%M:%S,000",
    "%d/%m/%Y %H:%M",
    "%m/%d/%Y %H:%M", "%m/%d/%y %I:%M:%S %p", "%m/%d/%Y, %I:%M%p", "%d-%b-%y %H:%M:%S",
    "%d %B %Y %H:%M", "%b %d, %Y %I:%M %p", "%a, %d %b %Y %H:%M:%S GMT", "%Y-%m-%d %H:%M:%S UTC",
    "%Y-%m-%d %I:%M %p", "%d мар %Y %H:%M",
])  # fmt: skip
def test_written_times(read, form):
    assert read([HEADER, *written(form)]) == expected()


@pytest.mark.parametrize("stamp", [
    lambda t: int(t.timestamp()),
    lambda t: t.timestamp(),
    lambda t: int(t.timestamp()) * 10**3,
    lambda t: int(t.timestamp()) * 10**9,
    serial,
    lambda t: f"{serial(t):.5f}".replace(".", ","),
])  # fmt: skip
def test_epochs_and_serials(read, stamp):
    assert read([HEADER, *rows(stamp)]) == expected()


@pytest.mark.parametrize(
    "name", ["Timestamp", "DateTime", "Date/Time", "time_utc", "Время", "Date"]
)
def test_usual_names_are_found_in_any_place(read, name):
    table = [[*row[1:], row[0]] for row in named(name, rows())]
    assert read([["Row", *table[0]], *([1, *row] for row in table[1:])]) == expected()


def test_under_another_name_the_one_column_of_dates_is_the_time(read):
    table = [["No", "Logged", *HEADER[1:]], *([n, *row] for n, row in enumerate(rows()))]
    assert read(table) == expected()
    table = [[*row, "Calibrated" if row is table[0] else "2024-01-01"] for row in table]
    assert "'Logged', 'Calibrated' all hold times" in read.refusal(table)
    assert read(table, time_column="logged") == expected()
    assert "nearest: 'Logged'" in read.refusal(table, time_column="Loged")


@pytest.mark.parametrize("form", ["%d.%m.%Y|%H:%M", "%m/%d/%Y|%I:%M:%S %p", "%Y%m%d|%H%M%S"])
def test_date_and_time_apart(read, form):
    table = [[*row[0].split("|"), *row[1:]] for row in written(form)]
    assert read([["Date", "Time", *HEADER[1:]], *table]) == expected()


def test_day_and_month_that_could_be_swapped(read):
    times = [time.replace(month=4, day=3) for time in TIMES]
    table = [HEADER, *written("%d/%m/%Y %H:%M", times=times)]
    assert "'03/04/2025' may be 4 March 2025 or 3 April 2025" in read.refusal(table)
    assert "date_order: day_first" in read.refusal(table)
    assert read(table, date_order="day_first") == expected(times)
    swapped = [time.replace(month=3, day=4) for time in TIMES]
    assert read(table, date_order="month_first") == expected(swapped)
    assert read([HEADER, *written("%d.%m.%Y %H:%M", times=times)]) == expected(times)


@pytest.mark.parametrize("form", ["%d/%m/%Y", "%m/%d/%Y"])
def test_the_last_row_can_settle_the_order(read, form):
    times = [datetime(2025, 3, day, tzinfo=UTC) for day in range(8, 14)]
    assert read([HEADER, *written(form, times=times)]) == expected(times)


def test_dates_that_contradict_the_order_are_refused(read):
    day_first, month_first = written("%d/%m/%Y %H:%M"), written("%m/%d/%Y %H:%M")
    assert "contradicts the other dates" in read.refusal([HEADER, *day_first[:5], month_first[5]])
    assert "contradicts log.date_order" in read.refusal(
        [HEADER, *day_first], date_order="month_first"
    )


def test_a_short_year_between_dashes_could_be_first(read):
    table = [HEADER, *written("%y-%m-%d %H:%M")]
    assert "year_first" in read.refusal(table)
    assert read(table, date_order="year_first") == expected()


def test_a_zone_comes_from_the_cell_the_header_the_site_file_or_the_title(read):
    naive = written("%Y-%m-%d %H:%M", timezone(timedelta(hours=1)))
    assert read([HEADER, *rows()], time_zone="Asia/Tokyo") == expected()
    assert read([HEADER, *written("%d.%m.%Y %H:%M %Z", BERLIN)]) == expected()
    assert read(named("Time (UTC+1)", naive), time_zone="Asia/Tokyo") == expected()
    assert read([HEADER, *naive], time_zone="Europe/Berlin") == expected()
    assert read([HEADER, *naive], time_zone="+01:00") == expected()
    assert read([["Time zone: Europe/Berlin"], HEADER, *naive]) == expected()
    assert read([HEADER, ["UTC+01:00"], *naive]) == expected()


@pytest.mark.parametrize("zone", ["Berlin", "../etc/passwd", "Europe", "+25:00"])
def test_an_unknown_zone_is_refused_with_its_key(zone):
    with pytest.raises(InputError, match=r"log\.time_zone: .* no known time zone"):
        site(time_zone=zone)


@pytest.mark.parametrize("table", [
    [HEADER, *local()],
    [HEADER, *local()[::-1]],
    [["tag", "time", "value"], *long_rows(local())],
    [["tag", "time", "value"], *sorted(long_rows(local()), key=lambda row: row[0])],
])  # fmt: skip
def test_the_order_of_the_rows_places_the_repeated_hour(read, table):
    assert read(table, time_zone="Europe/Berlin") == expected(AUTUMN)


def test_hourly_rows_through_the_repeated_hour(read):
    times = [AUTUMN[1] + timedelta(hours=n) for n in range(-1, 5)]
    assert read([HEADER, *local(times)], time_zone="Europe/Berlin") == expected(times)


def test_a_repeated_hour_that_the_order_cannot_place(read):
    table, zone = [HEADER, *local()[:3], local()[5]], {"time_zone": "Europe/Berlin"}
    assert "repeated_hour" in read.refusal(table, **zone)
    assert "repeated_hour" in read.refusal([HEADER, *sorted(local())], **zone)
    for choice, kept in {"first": [0, 1, 2, 5], "second": [0, 3, 4, 5], "skip": [0, 5]}.items():
        times = [time for time, _ in read(table, repeated_hour=choice, **zone)]
        assert times == [AUTUMN[n].timestamp() for n in kept]
    assert "skipped 2 rows in a repeated hour" in read.remarks


def test_a_repeated_hour_without_a_zone_asks_for_one(read):
    assert "time_zone" in read.refusal([HEADER, *local()])


def test_spring(read):
    times = [datetime(2025, 3, 30, tzinfo=UTC) + timedelta(minutes=30 * n) for n in range(6)]
    assert read([HEADER, *local(times)], time_zone="Europe/Berlin") == expected(times)
    never_changed = [HEADER, *written("%Y-%m-%d %H:%M", times=times)]
    assert "skipped 2025-03-30 02:00" in read.refusal(never_changed, time_zone="Europe/Berlin")


@pytest.mark.parametrize(("top", "stamp"), [
    (named("Time (s)", []), lambda hours: hours * 3600),
    (named("elapsed_min", []), lambda hours: hours * 60),
    (named("hours", []), lambda hours: hours),
    (named("t", [["[h]"]]), lambda hours: hours),
    (named("Elapsed", []), lambda hours: timedelta(hours=hours)),
])  # fmt: skip
def test_elapsed_time(read, top, stamp):
    table = top + rows(lambda time: stamp((time - START).total_seconds() / 3600))
    assert read(table, start="2025-03-14T11:30:00Z") == expected()
    assert read.log.summary.dated
    cleaned = datetime(2015, 10, 1, tzinfo=UTC)
    assert read(table) == expected([cleaned + (time - START) for time in TIMES])
    assert not read.log.summary.dated
    assert "counted from last_cleaned" in read.remarks


def test_bare_numbers_need_their_unit(read):
    table = [HEADER, *rows(lambda time: (time - START).seconds // 60)]
    assert "elapsed_unit" in read.refusal(table)
    assert read(table, elapsed_unit="min", start="2025-03-14 11:30") == expected()


def test_times_of_day_that_pass_midnight_are_refused(read):
    assert "no date" in read.refusal([HEADER, *written("%H:%M:%S", times=AUTUMN)])


def test_a_rare_bad_time_is_skipped_and_a_common_one_refused(read):
    table = [[1_700_000_000 + n, *rows()[0][1:]] for n in range(100)]
    table[60][0] = "17000x0060"
    assert len(read([HEADER, *table])) == 99
    assert "skipped 1 row with a time that cannot be read (at " in read.remarks
    broken = as_csv([HEADER, *rows()]).replace("14T12", "34T12")
    assert "log0.csv:3: '2025-03-34T12:00:00Z' in column 'time' is no time" in read.refusal(broken)
