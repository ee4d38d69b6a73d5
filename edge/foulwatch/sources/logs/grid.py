"""A text file as rows of cells: its encoding, its delimiter and where its header is."""

import codecs
import csv
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import islice
from pathlib import Path

from foulwatch.errors import InputError

MAX_LINE = 1_000_000
MAX_COLUMNS = 16_384
MAX_ROWS = 200_000_000
MAX_TITLE_ROWS = 200
_HEAD_SIZE = 2_000_000
_BLOCK = 1 << 16

Row = tuple[int, list[str]]
HeaderScore = Callable[[Sequence[str]], int]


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

    def example(self) -> list[str]:
        """The first row that looks like one of readings."""
        rows = (row for _, row in islice(self.rows(), 20))
        return next((row for row in rows if sum(bool(re.search(r"\d", c)) for c in row) > 1), [])

    def above_header(self) -> list[str]:
        lines = list(islice(self.lines(), max(self.header_line - 2, 0), self.header_line - 1))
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

    def find_header(self, score: HeaderScore, delimiters: str = ",;\t|") -> None:
        """Takes the first of the top rows that scores best, under any of the delimiters."""
        head = self._head()
        if head and (stated := re.match(r'"?sep=(.)', head[0], re.IGNORECASE)):
            delimiters, head[0] = stated[1], ""
        best = (-1, 0)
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

    def _head(self) -> list[str]:
        head, size = [], 0
        for line in islice(self.lines(), MAX_TITLE_ROWS):
            head.append(line)
            if (size := size + len(line)) > _HEAD_SIZE:
                break
        return head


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
