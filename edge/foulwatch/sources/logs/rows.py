"""Gives every row the header's width, and catches those that were cut short or split wrongly."""

import re
from collections import deque
from collections.abc import Container, Iterator

from foulwatch.sources.logs.grid import Grid, Row
from foulwatch.sources.logs.numerals import AmbiguityError
from foulwatch.sources.logs.summary import Summary

_ROWS_COMPARED = 50


def whole_rows(grid: Grid, read: Container[int | None], summary: Summary) -> Iterator[Row]:
    """The rows that hold anything, less a last line that was cut while it was being written."""
    recent: deque[list[str]] = deque(maxlen=_ROWS_COMPARED)
    held: Row | None = None
    for row in grid.rows():
        if any(row[1]):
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


def refuse_extra_cells(grid: Grid, cells: list[str], width: int) -> None:
    if any(cell.strip() for cell in cells[width:]):
        raise AmbiguityError(
            f"this row has {len(cells)} cells and the header {width}, so its "
            f"readings may be in the wrong columns; quote any cell that holds {grid.delimiter!r}, "
            "or remove the row"
        )
