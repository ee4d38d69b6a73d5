import io
import zipfile
from datetime import timedelta

import openpyxl
import pytest
from openpyxl.utils.datetime import CALENDAR_MAC_1904

from tests.support.logs import HEADER, START, UNITS, as_xlsx, expected, rows

REAL = rows(lambda time: time.replace(tzinfo=None), float)


def with_part(name, change):
    """The plain workbook, with one part changed."""
    data = io.BytesIO()
    with (
        zipfile.ZipFile(io.BytesIO(as_xlsx(Log=[HEADER, *REAL]))) as source,
        zipfile.ZipFile(data, "w", zipfile.ZIP_DEFLATED) as target,
    ):
        for part in source.namelist():
            target.writestr(part, change(source.read(part)) if name in part else source.read(part))
    return data.getvalue()


@pytest.mark.parametrize("table", [
    [HEADER, *REAL],
    [["Heater 2"], [], [None, *HEADER], [None, *UNITS], *([None, *row] for row in REAL)],
    [HEADER, *rows(number=lambda value: str(value).replace(".", ","))],
    [HEADER, *([*row[:7], "0,5"] for row in REAL)],
    [HEADER, *rows(lambda time: time.timestamp() / 86400 + 25569, float)],
    [["Date", *HEADER], *([row[0].date(), row[0].time(), *row[1:]] for row in REAL)],
    [["Date", *HEADER], *([45730, (23 + n) / 48, *row[1:]] for n, row in enumerate(REAL))],
])  # fmt: skip
def test_real_cells_and_text_cells(read, table):
    assert read(as_xlsx(Log=table)) == expected()


def test_durations(read):
    table = [HEADER, *rows(lambda time: time - START + timedelta(days=2), float)]
    assert read(as_xlsx(Log=table), start="2025-03-12T11:30Z") == expected()


def test_the_sheet_with_the_columns_is_found(read):
    assert read(as_xlsx(Notes=[["T11", "inlet"]], Log=[HEADER, *REAL], Empty=[])) == expected()


def test_several_sheets_of_data_need_the_key(read):
    book = as_xlsx(Early=[HEADER, *REAL[:2]], Late=[HEADER, *REAL[2:]])
    assert "sheet: ['Early', 'Late']" in read.refusal(book)
    assert read(book, sheet="Late") == expected()[2:]
    assert read(book, sheet=["Late", "Early"]) == expected()
    assert "one of 'Early', 'Late'" in read.refusal(book, sheet="May")


def test_a_wrongly_stated_size_loses_no_rows(read):
    assert read(with_part("sheet1", lambda xml: xml.replace(b"A1:H7", b"A1:B2"))) == expected()


@pytest.mark.parametrize(("part", "change", "cause"), [
    ("sheet1", lambda xml: xml + b" " * 30_000_000, "unpacks to 30 MB"),
    ("sheet1", lambda xml: xml.replace(b'r="H7"', b'r="XFD1048576"'), "spans over"),
    ("sheet1", lambda xml: xml[:-200], "not a sound workbook"),
    ("workbook.xml", lambda xml: b"<a/>", "not a sound workbook"),
])  # fmt: skip
def test_bombs_and_damage_are_refused(read, part, change, cause):
    assert cause in read.refusal(with_part(part, change))


def test_half_a_workbook_is_refused(read):
    assert "not a sound workbook" in read.refusal(as_xlsx(Log=[HEADER, *REAL])[:2000])


def test_a_workbook_that_counts_from_1904(read):
    book = openpyxl.Workbook()
    book.epoch = CALENDAR_MAC_1904
    for row in [HEADER, *REAL]:
        book.active.append(row)
    book.save(data := io.BytesIO())
    assert read(data.getvalue()) == expected()
