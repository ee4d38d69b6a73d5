"""Named columns of numbers from any table that a user has, with the log reader's tolerance."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from foulwatch.errors import InputError
from foulwatch.site.log import LogSettings
from foulwatch.site.units import Unit
from foulwatch.sources.logs.cells import (
    Grid,
    Row,
    Scratch,
    choose_sheets,
    lacks_a_cell,
    open_grids,
    refuse_extra_cells,
    whole_rows,
)
from foulwatch.sources.logs.header import find_time_column
from foulwatch.sources.logs.names import NameIndex, nearest, split_unit, unit_in, unit_of
from foulwatch.sources.logs.summary import AmbiguityError, Summary, named
from foulwatch.sources.logs.times import Clock
from foulwatch.sources.logs.values import NumberColumn, agree_on_marks, is_number

MAX_TABLE_ROWS = 2_000_000


@dataclass
class Table:
    """Only the rows with a number in every column; `lines` says where each one is in the file.

    Values are as written. `units` has a column's unit of temperature, flow or pressure where the
    file states one. `times` are seconds, rising, if they were asked for.
    """

    columns: dict[str, list[float]]
    lines: list[int] = field(default_factory=list)
    times: list[float] = field(default_factory=list)
    units: dict[str, Unit] = field(default_factory=dict)
    summary: Summary = field(default_factory=Summary)


def read_table(
    path: Path, names: Sequence[str], *, timed: bool = False, settings: LogSettings | None = None
) -> Table:
    """With `timed`, the table has a time column as a log has, and the rows are sorted by it."""
    settings, scratch = settings or LogSettings(), Scratch()

    def score(row: Sequence[str]) -> int:
        index = NameIndex(row)
        return sum(bool(index.find(name)) for name in names)

    grid = choose_sheets(path, open_grids(Path(path), settings, names, score, scratch), settings)[0]
    places = {name: _place(grid, name) for name in names}
    table = Table({name: [] for name in names}, summary=Summary(files=1))
    rows = list(_data_rows(grid, places, table))
    numbers = {name: NumberColumn() for name in names}
    for _, row in rows:
        for name, at in places.items():
            numbers[name].learn(row[at])
    agree_on_marks(numbers.values(), grid, settings)
    times = _times(grid, rows, set(places.values()), settings, table.summary) if timed else {}
    if timed:
        rows = sorted((row for row in rows if row[0] in times), key=lambda row: times[row[0]])
    for line, row in rows:
        try:
            values = [numbers[name].read(row[at]) for name, at in places.items()]
        except AmbiguityError as error:
            raise InputError(f"{grid.place(line)}: {error}") from None
        found = [value for value in values if value is not None]
        if len(found) < len(values):
            table.summary.skip("without a number in every column", grid.place(line))
            continue
        table.lines.append(line)
        for name, value in zip(places, found, strict=True):
            table.columns[name].append(value)
    if not table.lines:
        raise InputError(f"{grid.name}: no row has a number in each of {', '.join(names)}")
    table.times = [times[line] for line in table.lines] if timed else []
    table.summary.rows = len(table.lines)
    return table


def _place(grid: Grid, name: str) -> int:
    found = NameIndex(grid.header).find(name)
    if len(found) > 1:
        raise InputError(f"{grid.name}: {len(found)} columns are named {named(name)}; rename one")
    if not found:
        close = nearest(name, grid.header)
        raise InputError(f"{grid.name}: there is no column {named(name)} (nearest: {close})")
    return found[0]


def _data_rows(grid: Grid, places: dict[str, int], table: Table) -> Iterator[Row]:
    width, count = len(grid.header), 0
    for name, at in places.items():
        if unit := unit_of(split_unit(grid.header[at])[1]):
            table.units[name] = unit
    for line, row in whole_rows(grid, places.values(), table.summary):
        try:
            refuse_extra_cells(grid, row, width)
        except AmbiguityError as error:
            raise InputError(f"{grid.place(line)}: {error}") from None
        if lacks_a_cell(grid, len(row), width):
            table.summary.skip("with fewer cells than the header", grid.place(line))
            continue
        row += [""] * (width - len(row))
        if any(is_number(row[at]) for at in places.values()):
            if (count := count + 1) > MAX_TABLE_ROWS:
                raise InputError(f"{grid.name}: over {MAX_TABLE_ROWS:,} rows; thin the table out")
            yield line, row
        elif not count:  # a row of units: as good as having them in the header
            table.units |= {name: u for name, at in places.items() if (u := unit_of(row[at]))}
            grid.header = [
                f"{name} ({label})" if unit_in(label) else name
                for name, label in zip(grid.header, row, strict=False)
            ]


def _times(
    grid: Grid, rows: list[Row], taken: set[int], settings: LogSettings, summary: Summary
) -> dict[int, float]:
    try:
        column = find_time_column(grid.header, settings.time_column, taken, grid.examples())
    except AmbiguityError as error:
        raise InputError(f"{grid.name}: {error}") from None
    cells = {line: column.cell(row) for line, row in rows}
    clock = Clock(grid, column, lambda: iter(cells.values()), settings, None, Summary())
    for cell in cells.values():
        clock.see_date(cell)
    clock.mend_swapped_dates(len(rows))
    for line, cell in cells.items():
        if clock.read(cell, line) is None and not clock.is_repeated(line):
            summary.skip("with a time that cannot be read", grid.place(line))
    clock.place_repeated_hours(1)
    times = {line: time for line, c in cells.items() if (time := clock.read(c, line)) is not None}
    if rows and not times:
        raise InputError(f"{grid.name}: no column holds times; name that column `time`")
    return times
