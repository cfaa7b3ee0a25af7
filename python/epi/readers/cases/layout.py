"""Where the data stand in a table: below titles, above footnotes, down the rows or across."""

import re
from dataclasses import replace

import polars as pl

from epi.errors import choices, shown
from epi.readers.cases.line_lists import find_cases
from epi.readers.cases.options import CaseOptions
from epi.readers.cases.subtotals import without_subtotals
from epi.readers.cases.times import is_month, is_time, time_column
from epi.readers.cases.wide import times_across, to_long_form
from epi.readers.cases.year_grids import from_year_grid
from epi.readers.tables.dates import month_number
from epi.readers.tables.numbers import MISSING, is_number
from epi.readers.tables.options import line_numbers, option
from epi.readers.tables.selection import (
    TOTALS,
    find_column,
    refuse_long_rows,
    rows_where,
    with_row_numbers,
)
from epi.readers.tables.table import Table, fold

# A file may have this many rows of titles, and as many of footnotes.
_MOST_NOTES = 1000


def find_columns(
    table: Table, options: CaseOptions, *, timed: bool = True
) -> tuple[Table, Table, int, int | None]:
    """Return all the data, the rows asked for, and the columns of counts and times."""
    top: list[list[str]] = table[:_MOST_NOTES].cells.to_list()
    start = None if options.column is None else _header_row(top, options.column)
    if long := _from_wide(table, top, start, options):
        return long, long, len(long.header) - 1, len(long.header) - 2
    if options.column is None:
        return find_cases(table, top, options)
    if start is None:
        data = replace(table, header=_header_in_comments(table, top, options.column))
    else:
        _refuse_value(table, top, start, options.column)
        data = with_row_numbers(table.below(start))
    place = find_column(data, options.column, option("column"))
    data = _without_repeated_header(data, place)
    time = time_column(data, place, options) if timed else None
    data = _without_notes(data, place, time, options)
    if not len(data):
        raise table.error(f"the column {shown(options.column)} has no counts")
    refuse_long_rows(data)
    # With `period_days` alone the rows are consecutive, whatever their times say.
    if time is not None and (options.time or not options.period_days or options.chooses_more()):
        data = without_subtotals(data, time, options.notes)
    return data, rows_where(data, options.where, option("where")), place, time


def _from_wide(
    table: Table, top: list[list[str]], start: int | None, options: CaseOptions
) -> Table | None:
    """Return a row for each count, if the times run across. The row `start` has the name."""
    if options.line_list:
        return None
    if not (options.time or options.period_days) and (long := from_year_grid(table, top, options)):
        return long
    above = top if start is None else top[: start + 1]
    for row, (cells, below) in enumerate(zip(above[:50], top[1:], strict=False)):
        down = row == start and (options.time or options.period_days or any(map(is_time, below)))
        places = [] if down else times_across(cells, below)
        if places and not _heads_counts(top, start, options.name, places if row != start else []):
            return to_long_form(table.below(row), places, options)
    # A header whose first name starts with # looks like a comment.
    for cells in (_cells(table, comment) for comment in table.comments[-1:]):
        if len(cells) >= len(top[0]) and (places := times_across(cells, top[0])):
            return to_long_form(replace(table, header=cells), places, options)
    return None


def _cells(table: Table, comment: str) -> list[str]:
    cells = comment.strip().removeprefix("#").split(table.separator.strip(" ") or None)
    return [cell.strip().strip('"') for cell in cells]


def _header_row(top: list[list[str]], column: str) -> int | None:
    """Find the first row that has the column's name, and is not merely a title."""
    name = fold(column)
    rows = [row for row, cells in enumerate(top) if name in map(fold, cells)]
    return next((row for row in rows if len(top[row]) > 1), rows[0] if rows else None)


def _heads_counts(top: list[list[str]], start: int | None, column: str, times: list[int]) -> bool:
    """Whether the name has numbers below it. In a row with counts at `times`, it is a label."""
    if start is None or any(is_number(cell) for at, cell in enumerate(top[start]) if at in times):
        return False
    place = [fold(cell) for cell in top[start]].index(fold(column))
    return any(is_number(row[place]) for row in top[start + 1 :] if len(row) > place)


def _header_in_comments(table: Table, top: list[list[str]], column: str) -> list[str]:
    """numpy writes its header as a comment, and a first name such as "% ill" looks like one."""
    for comment in reversed(table.comments):
        # A header such as numpy's has spaces between its names, even above rows with tabs.
        for cells in (
            _cells(replace(table, separator=table.separator.strip()), comment),
            _cells(table, comment),
        ):
            if fold(column) in map(fold, cells) and len(cells) >= len(top[0]):
                return cells
    hint = choices(column, filter(None, _widest(top)))
    raise table.error(f"no column {shown(column)} for {option('column')}. {hint}")


def _widest(top: list[list[str]]) -> list[str]:
    return max(top[:10], key=len)


def _refuse_value(table: Table, top: list[list[str]], start: int, column: str) -> None:
    """Refuse a name that was found in a row of data, in a file with a row for each measure."""
    header, cells = _widest(top), top[start]

    def has_data(cells: list[str]) -> bool:
        return any(is_number(cell) or is_time(cell) for cell in cells)

    if top.index(header) < start and len(header) >= len(cells) > 1:
        place = [fold(cell) for cell in cells].index(fold(column))
        below = [row[place] for row in top[start + 1 :] if len(row) > place]
        if has_data(cells) and not has_data(header) and not has_data(below):
            raise table.error(
                f"{shown(column)} is not a column, but a value of "
                f"{shown(header[place])}: choose its rows with {option('where')}. "
                f"The columns are: {', '.join(header[:20])}"
            )


def _without_repeated_header(data: Table, place: int) -> Table:
    """Drop the copies of the header that files have when they were joined end to end."""
    repeated = data.column(place) == data.header[place]
    copies = data.filter(repeated)
    are_headers = copies.cells.n_unique() == 1 and copies.row(0) == data.header
    return data.filter(~repeated) if are_headers else data


def _without_notes(data: Table, place: int, time: int | None, options: CaseOptions) -> Table:
    """Drop units below the header, and totals and footnotes below the data."""

    def is_note(cells: list[str]) -> bool:
        first = next(filter(None, cells), "")
        count, when = (
            cells[at] if at is not None and at < len(cells) else "" for at in (place, time)
        )
        if time is None:
            prose = len(cells) == 1 and re.match(r"\D.*\s", first)
            is_total = re.fullmatch(TOTALS, first, re.IGNORECASE)
            return bool(prose or (is_total and (data.column(0) == first).sum() == 1))
        if is_time(when) or is_number(when) or is_month(when) or month_number(when):
            return False
        # Prose that holds the separator may put a number in any column.
        if re.fullmatch(rf"{TOTALS}|[*†(\[].*|[^\W\d][^\d:]*:.*", first, re.IGNORECASE):
            return True
        return not is_number(count) and (count.casefold() not in MISSING or not (count and when))

    def notes(rows: pl.Series) -> int:
        return next((at for at, row in enumerate(rows) if not is_note(row.to_list())), 0)

    cells, lines = data.cells, data.lines
    above = 0 if time is None else notes(cells.head(3))
    end = len(cells) - notes(cells.tail(_MOST_NOTES).reverse())
    if dropped := [*lines[:above], *lines[end:]]:
        options.notes.append(f"Passed over as notes or totals: {line_numbers(dropped)}.")
    return data[above:end]
