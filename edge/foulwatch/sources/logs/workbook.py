"""Copies the sheets of an xlsx workbook to plain CSV, once, within limits of size."""

import csv
import re
import warnings
import zipfile
import zlib
from collections.abc import Iterable, Iterator
from datetime import datetime, time, timedelta
from itertools import islice
from pathlib import Path
from typing import Any

from foulwatch.errors import InputError
from foulwatch.sources.logs.grid import MAX_TITLE_ROWS, Grid, HeaderScore
from foulwatch.sources.logs.summary import quoted, settle

MAX_PARTS = 2_000
MAX_UNPACKED = 2_000_000_000
MAX_IN_MEMORY = 50_000_000  # all but the sheets, which are streamed
MAX_PACKING = 100  # real sheets pack about ten to one
MAX_SHEET_ROWS = 1_048_576
MAX_CELLS = 100_000_000

# openpyxl has no error of its own for a damaged file.
_DAMAGE = (
    zipfile.BadZipFile, zlib.error, SyntaxError, LookupError, ValueError, TypeError,
    AttributeError, EOFError, OverflowError, RuntimeError,
)  # fmt: skip


def open_sheets(
    name: str, path: Path, chosen: tuple[str, ...], score: HeaderScore, scratch: Path
) -> list[Grid]:
    """The chosen sheets, or else the only one that has the columns wanted."""
    from openpyxl import load_workbook

    try:
        with path.open("rb") as file, warnings.catch_warnings(action="ignore"):
            _refuse_oversized(name, path)
            book = load_workbook(file, read_only=True, data_only=True, keep_links=False)
            sheets = {sheet.title: sheet for sheet in book.worksheets}
            grids = []
            for number, title in enumerate(_choose(name, sheets, chosen, score)):
                grid = Grid(f"{name}[{title}]", scratch / f"{number}.csv", is_sheet=True)
                with grid.path.open("w", encoding="utf-8", errors="replace", newline="") as copy:
                    csv.writer(copy).writerows(_rows(name, sheets[title]))
                grid.find_header(score, ",")
                grids.append(grid)
            return grids
    except _DAMAGE:
        raise _damaged(name) from None


def _damaged(name: str) -> InputError:
    return InputError(f"{name}: not a sound xlsx workbook; save it again as xlsx or CSV")


def _too_large(name: str, what: str) -> InputError:
    return InputError(f"{name}: this workbook {what}, far beyond a real log; save the log as CSV")


def _refuse_oversized(name: str, path: Path) -> None:
    with zipfile.ZipFile(path) as archive:
        parts = archive.infolist()
        if "[Content_Types].xml" not in archive.namelist():
            raise InputError(f"{name}: an archive, not an xlsx workbook; unpack it, or save as CSV")
        unpacked = sum(part.file_size for part in parts)
        held = sum(p.file_size for p in parts if not re.search("worksheets/|media/", p.filename))
        allowed = min(MAX_UNPACKED, max(MAX_PACKING * path.stat().st_size, 5_000_000))
        if len(parts) > MAX_PARTS or unpacked > allowed or held > MAX_IN_MEMORY:
            raise _too_large(name, f"unpacks to {unpacked / 1e6:,.0f} MB in {len(parts):,} parts")
        for part in parts:
            with archive.open(part) as content:
                if b"<!DOCTYPE" in content.read(4096):  # its entities could expand without end
                    raise _damaged(name)


def _choose(
    name: str, sheets: dict[str, Any], chosen: tuple[str, ...], score: HeaderScore
) -> list[str]:
    if unknown := [title for title in chosen if title not in sheets]:
        raise InputError(
            f"{name}: there is no sheet {quoted(unknown[0])}; set log.sheet to one of "
            f"{_listed(sheets)}"
        )
    if chosen or len(sheets) == 1:
        return list(chosen or sheets)
    scores = {
        title: max(map(score, islice(_rows(name, sheet), MAX_TITLE_ROWS)), default=0)
        for title, sheet in sheets.items()
    }
    best = max(scores.values())
    rivals = [title for title in sheets if scores[title] > best / 2]
    if len(rivals) > 1:
        fix = settle("sheet", quoted(rivals[0]), f"[{_listed(rivals[:2])}]")
        raise InputError(f"{name}: sheets {_listed(rivals)} each hold such a log; {fix}")
    return rivals or list(sheets)[:1]


def _listed(titles: Iterable[str]) -> str:
    return ", ".join(map(quoted, islice(titles, 12)))


def _rows(name: str, sheet: Any) -> Iterator[list[str]]:
    sheet.reset_dimensions()  # exporters often state them wrongly
    cells = 0
    for number, row in enumerate(sheet.iter_rows(values_only=True), 1):
        cells += len(row)
        if number > MAX_SHEET_ROWS or cells > MAX_CELLS:
            raise _too_large(name, f"has over {MAX_SHEET_ROWS:,} rows or {MAX_CELLS:,} cells")
        yield ["" if value is None else _text(value) for value in row]


def _text(value: object) -> str:
    if isinstance(value, float):
        # 1.234 as 1234e-3: a real number must not depend on a decimal mark, nor hint at one.
        whole, _, decimals = repr(value).partition(".")
        decimals, _, exponent = decimals.partition("e")
        if value.is_integer():
            return str(int(value))
        return f"{whole}{decimals}e{int(exponent or 0) - len(decimals)}" if decimals else whole
    if isinstance(value, datetime | time):
        return value.isoformat()
    if isinstance(value, timedelta):
        minutes, seconds = divmod(value.total_seconds(), 60)
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:06.3f}"
    return " ".join(str(value).splitlines())
