"""A small clean log, and ways to write it again as plants export it."""

import csv
import io
from datetime import UTC, datetime, timedelta

import openpyxl
import pytest
import yaml

from foulwatch.errors import InputError
from foulwatch.site import parse_site
from foulwatch.sources.logs import read_log
from tests.support.common import SUGAR_MILL

START = datetime(2025, 3, 14, 11, 30, tzinfo=UTC)
HEADER = ["time", "G1", "T11", "T12", "G2", "T21", "T22", "dP2"]
UNITS = ["", "m³/h", "°C", "°C", "m³/h", "°C", "°C", "bar"]
TIMES = [START + timedelta(minutes=30 * n) for n in range(6)]
READINGS = [[1265.5 + n, 123.125, 105.25 - n, 2650 + n, 103, 108.5, 0.5] for n in range(6)]


def site(text=None, **log):
    """The sugar mill's, with these keys in its `log` section."""
    text = text or (SUGAR_MILL / "site.yaml").read_text()
    return parse_site(text + yaml.safe_dump({"log": log}))


def site_text(**replaced):
    text = (SUGAR_MILL / "site.yaml").read_text()
    for old, new in replaced.items():
        text = text.replace(old, new)
    return text


def rows(stamp=lambda time: f"{time:%Y-%m-%dT%H:%M:%SZ}", number=str, times=TIMES):
    return [[stamp(t), *map(number, r)] for t, r in zip(times, READINGS, strict=False)]


def long_rows(table=None):
    return [
        [tag, row[0], value]
        for row in table or rows()
        for tag, value in zip(HEADER[1:], row[1:], strict=True)
    ]


def as_csv(table, delimiter=",", **options):
    text = io.StringIO()
    csv.writer(text, delimiter=delimiter, **options).writerows(table)
    return text.getvalue()


def as_xlsx(**sheets):
    book, data = openpyxl.Workbook(), io.BytesIO()
    book.remove(book.active)
    for title, table in sheets.items():
        sheet = book.create_sheet(title)
        for row in table:
            sheet.append(row)
    book.save(data)
    return data.getvalue()


def expected(times=TIMES):
    """The clean log in SI, worked out apart from the product."""
    return [
        (
            time.timestamp(),
            pytest.approx(
                {
                    "hot_flow": g1 / 3600,
                    "hot_in": t11 + 273.15,
                    "hot_out": t12 + 273.15,
                    "cold_flow": g2 / 3600,
                    "cold_in": t21 + 273.15,
                    "cold_out": t22 + 273.15,
                    "cold_dp": dp * 1e5,
                },
                rel=1e-9,
            ),
        )
        for time, (g1, t11, t12, g2, t21, t22, dp) in zip(times, READINGS, strict=False)
    ]


class Reader:
    """Writes each content (rows, text or bytes) to a file, and reads them as one log."""

    def __init__(self, folder):
        self.folder = folder

    def open(self, *contents, text=None, **log):
        paths = [self.folder / f"log{n}.csv" for n in range(len(contents))]
        for path, content in zip(paths, contents, strict=True):
            content = as_csv(content) if isinstance(content, list) else content
            path.write_bytes(content.encode() if isinstance(content, str) else content)
        self.log = read_log(site(text, **log), paths)
        return self.log

    def __call__(self, *contents, **options):
        return [(sample.time, sample.values) for _, sample in self.open(*contents, **options)]

    def refusal(self, *contents, **options):
        with pytest.raises(InputError) as caught:
            self(*contents, **options)
        return str(caught.value)

    @property
    def remarks(self):
        return "\n".join(self.log.summary.remarks())
