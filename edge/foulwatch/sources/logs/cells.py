"""Stage 1, cells: a file as rows of text, whatever its encoding, delimiter or kind.

A workbook's sheets are first copied to CSV, so the later stages see only one kind of table.
"""

import codecs
import csv
import re
import shutil
import tempfile
import weakref
from collections import deque
from collections.abc import Callable, Container, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import islice
from pathlib import Path

from foulwatch.errors import InputError
from foulwatch.site.log import LogSettings
from foulwatch.sources.logs.summary import AmbiguityError, Summary, named, settle
from foulwatch.sources.logs.workbook import copy_sheets, is_workbook

MAX_LINE = 1_000_000
MAX_COLUMNS = 16_384
MAX_ROWS = 200_000_000
MAX_TITLE_ROWS = 200
_HEAD_SIZE = 2_000_000
_BLOCK = 1 << 16
Row = tuple[int, list[str]]
HeaderScore = Callable[[Sequence[str]], int]
_OTHER_FORMATS = {
    b"<html": "a web page; open it in a spreadsheet, and save it as xlsx or CSV",
    b"<?xml": "XML; open it in a spreadsheet, and save it as xlsx or CSV",
    b"\x1f\x8b": "a gzip archive; unpack it first",
    b"%PDF": "a PDF; export the data as CSV or xlsx",
    b"PAR1": "a Parquet file; export the data as CSV",
    b"SQLite format": "a database; `foulwatch history` exports foulwatch's own as CSV",
}
_ROWS_COMPARED = 50
_EXAMPLES = 200  # rows; a long log repeats one time for each of its tags
# How text without a delimiter may part its cells, the surest way first.
_WORD = r'"[^"]*"|\S+'
_SPACINGS = {
    "tabs": re.compile(r"(?:^|\t)([^\t]*)"),
    "gaps": re.compile(r"\S+(?: \S+)*"),
    "words": re.compile(rf"(?:{_WORD})(?: \([^()]*\)| \[[^\[\]]*\]| [AP]M\b)*"),
    "stamps": re.compile(rf"\d+[-./]\w+[-./]\d+ +\d+:\S+(?: [AP]M\b)?|{_WORD}"),
}


@dataclass
class Grid:
    """Can be read any number of times. `score` says how much of what is wanted the header has."""

    name: str
    path: Path
    encoding: str = "utf-8"
    delimiter: str = ","
    is_sheet: bool = False
    header: list[str] = field(default_factory=list)
    header_line: int = 0
    score: int = -1
    columns: tuple[int, int, int] | None = None  # of a block: its start and end, and the full width
    spacing: str = ""  # where spaces part the cells: which of _SPACINGS the rows follow
    title: str = ""  # a sheet's, or the file's name less its ending
    tag: str | None = None  # put before each row, where the title is all that names the readings

    def place(self, line: int) -> str:
        return f"{self.name}:{line}"

    def lines(self) -> Iterator[str]:
        with self.path.open(encoding=self.encoding, errors="replace", newline="") as file:
            while line := file.readline(MAX_LINE):
                if len(line) == MAX_LINE:
                    raise InputError(
                        f"{self.name}: a line is over {MAX_LINE:,} characters long, which is no "
                        "row of a log; export it as CSV, one row a line"
                    )
                yield line.replace("\0", "")  # a power cut leaves runs of these

    def rows(self) -> Iterator[Row]:
        """The rows under the header, each with its line number."""
        rows = self._spaced_rows() if self.spacing else self._delimited_rows()
        if self.tag is None:
            return rows
        return ((line, [self.tag, *cells]) for line, cells in rows if any(cells))

    def _spaced_rows(self) -> Iterator[Row]:
        for line, text in islice(enumerate(self.lines(), 1), self.header_line, None):
            if line > MAX_ROWS:
                raise InputError(f"{self.name}: over {MAX_ROWS:,} rows; split the log")
            yield line, self._own(_at_spaces(text, self.spacing))

    def _delimited_rows(self) -> Iterator[Row]:
        lines = islice(self.lines(), self.header_line, None)
        reader = csv.reader(lines, delimiter=self.delimiter, skipinitialspace=True)
        line = self.header_line
        try:
            for cells in reader:
                start, line = line + 1, self.header_line + reader.line_num
                if line > start:
                    self._refuse_open_quote(start, cells)
                if line > MAX_ROWS:
                    raise InputError(f"{self.name}: over {MAX_ROWS:,} rows; split the log")
                yield start, self._own(cells) if self.columns else cells
        except csv.Error:
            raise InputError(
                f"{self.place(line + 1)}: a cell is over {csv.field_size_limit():,} characters "
                "long; close the quote that opens here, or remove the cell"
            ) from None

    def examples(self) -> list[list[str]]:
        """The first rows that look like those of readings."""
        rows = (row for _, row in islice(self.rows(), _EXAMPLES))
        return [row for row in rows if sum(bool(re.search(r"\d", cell)) for cell in row) > 1]

    def title_lines(self) -> list[str]:
        return list(islice(self.lines(), max(self.header_line - 1, 0)))

    def above_header(self) -> list[str]:
        lines = self.title_lines()[-1:]
        if self.spacing or self.tag is not None:
            return []
        return next((self._own(cells) for _, cells in _top_rows(lines, self.delimiter)), [])

    def _own(self, cells: list[str]) -> list[str]:
        start, end, width = self.columns or (0, 0, 0)
        return cells[start:end] + cells[width:]

    def _refuse_open_quote(self, line: int, cells: list[str]) -> None:
        # A remark may span lines, but one that holds whole rows has swallowed them.
        later_lines = (part for cell in cells for part in cell.splitlines()[1:])
        if any(part.count(self.delimiter) >= max(len(self.header) - 2, 1) for part in later_lines):
            raise InputError(f"{self.place(line)}: a quote opens here and runs on; close it")

    def ends_in_mid_line(self) -> bool:
        with self.path.open("rb") as file:
            file.seek(max(self.path.stat().st_size - 4, 0))
            return not file.read().rstrip(b"\0").endswith((b"\n", b"\r"))

    def find_header(self, score: HeaderScore) -> None:
        """Takes the first of the top rows that scores best, under any of the delimiters."""
        head, delimiters = self._head(), "," if self.is_sheet else ",;\t|"
        if (
            head
            and not self.is_sheet
            and (stated := re.match(r'"?sep=(.)', head[0], re.IGNORECASE))
        ):
            delimiters, head[0] = stated[1], ""
        best, self.spacing = (-1, 0), ""
        for delimiter in delimiters:
            for line, cells in _top_rows(head, delimiter):
                if len(cells) > MAX_COLUMNS:
                    raise InputError(f"{self.place(line)}: over {MAX_COLUMNS:,} columns; drop some")
                words = sum(not re.fullmatch(r"[-+\d.,:/\sTZe]*", cell) for cell in cells)
                found = score(cells) if words or any(cells) else 0
                # With nothing found, the wordiest row is the one that an error should quote.
                rank = (found, 0 if found else words)
                if rank > best:
                    best, self.delimiter, self.header_line = rank, delimiter, line
                    self.score, self.header = found, cells
        if not self.is_sheet and (self.score < 4 or len(self.header) == 1):
            self._find_spaced_header(head, score)

    def _find_spaced_header(self, head: list[str], score: HeaderScore) -> None:
        """A line of words is a header only if the rows under it have a cell for each."""
        best = (max(self.score, 0), 0 if len(self.header) == 1 else len(head))
        lines = [text[:_BLOCK] for text in head]
        widths = {way: [len(_at_spaces(text, way)) for text in lines] for way in _SPACINGS}
        numeric = [at for at, text in enumerate(lines) if re.search(r"\d", text)]
        for line, text in enumerate(lines, 1):
            rows = [at for at in numeric if line <= at < line + 10]
            for header in (_at_spaces(text, way) for way in ("gaps", "words")):
                fits = {way: sum(widths[way][at] == len(header) for at in rows) for way in widths}
                way = max(fits, key=fits.__getitem__)
                is_table = len(header) > 1 and 2 * fits[way] > len(rows) > 0
                if is_table and (rank := (score(header), fits[way])) > best:
                    best, self.delimiter, self.spacing = rank, " ", way
                    self.header_line, self.score, self.header = line, rank[0], header

    def _head(self) -> list[str]:
        head, size = [], 0
        for line in islice(self.lines(), MAX_TITLE_ROWS):
            head.append(line)
            if (size := size + len(line)) > _HEAD_SIZE:
                break
        return head


def _at_spaces(line: str, spacing: str) -> list[str]:
    return [cell.strip().strip('"') for cell in _SPACINGS[spacing].findall(line.rstrip())]


def _top_rows(head: list[str], delimiter: str) -> Iterator[Row]:
    # Each row starts afresh, so that a stray quote in a title cannot hide the header.
    for start, line in enumerate(head):
        if delimiter in line or (delimiter == "," and line.strip()):
            reader = csv.reader(
                head[start : start + 20], delimiter=delimiter, skipinitialspace=True
            )
            try:
                cells = next(reader)
            except csv.Error:
                continue
            yield start + reader.line_num, cells


def detect_encoding(path: Path, names: Iterable[str]) -> str:
    """`names` are expected in the file, and tell one Windows code page from the other."""
    with path.open("rb") as file:
        block = file.read(_BLOCK)
        if block.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
            return "utf-32"
        if block.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
            return "utf-16"
        even, odd = block[:2000:2].count(0), block[1:2000:2].count(0)
        if abs(even - odd) > len(block[:2000]) / 10:
            return "utf-16-be" if even > odd else "utf-16-le"
        while block and block.isascii():
            block = file.read(_BLOCK)
        block += file.read(_BLOCK)
    try:
        codecs.getincrementaldecoder("utf-8")().decode(block)
    except UnicodeDecodeError:
        return "utf-8-sig" if block.startswith(codecs.BOM_UTF8) else _code_page(block, names)
    return "utf-8-sig"


def _code_page(block: bytes, names: Iterable[str]) -> str:
    telling = [name.casefold() for name in names if not name.isascii()]

    def found(page: str) -> int:
        text = block.decode(page, "replace").casefold()
        return sum(name in text for name in telling)

    # Cyrillic words are runs of high letters; accented Latin ones stand alone.
    cyrillic = re.search(rb"[\xc0-\xff]{3}|\xb0\xd1|[\xc0-\xff]3?/[\xc0-\xff]", block)
    return max(("cp1251", "cp1252") if cyrillic else ("cp1252", "cp1251"), key=found)


class Scratch:
    """Folders for copies of workbooks and pipes, which last as long as this object."""

    def folder(self) -> Path:
        folder = tempfile.mkdtemp(prefix="foulwatch-")
        weakref.finalize(self, shutil.rmtree, folder, ignore_errors=True)
        return Path(folder)


def open_grids(
    path: Path, settings: LogSettings, names: Iterable[str], score: HeaderScore, scratch: Scratch
) -> list[Grid]:
    """One grid for a text file, and one a sheet for a workbook; each with its header found."""
    name = str(path)
    try:
        if path.is_fifo():  # a log is read more than once
            path = _copy(path, scratch.folder() / "pipe")
        elif path.exists() and not path.is_file():
            raise InputError(f"{name}: this is no file; name the logs themselves, such as *.csv")
        with path.open("rb") as file:
            start = file.read(16)
    except OSError as error:
        raise InputError(f"{name}: cannot read it: {error.strerror}; check the path") from None
    if is_workbook(start):
        copies = copy_sheets(name, path, settings.sheet, scratch.folder())
        if unknown := [title for title in settings.sheet if title not in copies]:
            raise InputError(
                f"{name}: there is no sheet {named(unknown[0])}; set log.sheet to one of "
                f"{_listed(copies)}"
            )
        grids = [
            Grid(f"{name}[{title}]", copies[title], is_sheet=True, title=title)
            for title in settings.sheet or copies
        ]
    else:
        for mark, problem in _OTHER_FORMATS.items():
            if start.startswith(mark):
                raise InputError(f"{name}: this is {problem}")
        encoding = detect_encoding(path, names)
        if settings.encoding and not encoding.startswith("utf"):
            encoding = settings.encoding
        grids = [Grid(name, path, encoding, title=Path(name).stem)]
    for grid in grids:
        grid.find_header(score)
    filled = [grid for grid in grids if any(grid.header)]
    if not filled or (settings.sheet and filled != grids):
        empty = next((grid.name for grid in grids if grid not in filled), name)
        raise InputError(f"{empty}: it is empty; a log has a header, and rows under it")
    return filled


def choose_sheets(name: Path, grids: list[Grid], settings: LogSettings) -> list[Grid]:
    """Those of the site file, else the only one with the columns wanted, else one for each tag."""
    if settings.sheet:
        return grids
    best = max(grid.score for grid in grids)
    rivals = [grid for grid in grids if grid.score > best / 2]
    tags = {grid.tag for grid in rivals}
    if len(rivals) > 1 and (None in tags or len(tags) < len(rivals)):
        titles = [grid.title for grid in rivals]
        fix = settle("sheet", named(titles[0]), f"[{_listed(titles[:2])}]")
        raise InputError(f"{name}: sheets {_listed(titles)} each hold such a log; {fix}")
    return rivals or grids[:1]


def _listed(titles: Iterable[str]) -> str:
    return ", ".join(map(named, islice(titles, 12)))


def _copy(pipe: Path, copy: Path) -> Path:
    with pipe.open("rb") as source, copy.open("wb") as target:
        shutil.copyfileobj(source, target)
    return copy


def whole_rows(
    grid: Grid, read: Container[int | None], summary: Summary, *, blank_too: bool = False
) -> Iterator[Row]:
    """The rows that hold anything, less a last line that was cut while it was being written.

    `blank_too` keeps rows of empty cells, though not empty lines.
    """
    recent: deque[list[str]] = deque(maxlen=_ROWS_COMPARED)
    held: Row | None = None
    for row in grid.rows():
        if any(row[1]) or (blank_too and len(row[1]) > 1):
            if held:
                recent.append(held[1])
                yield held
            held = row
    if held is None:
        return
    if grid.ends_in_mid_line() and _looks_cut(held[1], recent, len(grid.header), read):
        summary.skip("cut short at the end of the file", grid.place(held[0]))
    else:
        yield held


def _looks_cut(
    last: list[str], recent: deque[list[str]], width: int, read: Container[int | None]
) -> bool:
    """Many sound files lack the final line break, so the row must also be short of the others."""
    if len(last) < min(map(len, recent), default=width):
        return True
    at, cell = len(last) - 1, last[-1].strip()
    if at not in read or not re.match(r"-?\d", cell):
        return False
    if not cell[-1].isdigit():
        return cell[-1] in ".,-eE"
    above = [row[at].strip() for row in recent if len(row) > at and row[at][-1:].isdigit()]
    return len(above) >= 3 and len(cell) < min(map(len, above)) and above[-1][0] == cell[0]


def lacks_a_cell(grid: Grid, cells: int, width: int) -> bool:
    """Between spaces an empty cell leaves no trace, and those after it move up a column."""
    return cells < width and grid.spacing not in ("", "tabs")


def refuse_extra_cells(grid: Grid, cells: list[str], width: int) -> None:
    if any(cell.strip() for cell in cells[width:]):
        raise AmbiguityError(
            f"this row has {len(cells)} cells and the header {width}, so its "
            f"readings may be in the wrong columns; quote any cell that holds {grid.delimiter!r}, "
            "or remove the row"
        )
