"""Where the data stand in a table: below titles, above footnotes, down the rows or across."""

import re
from dataclasses import replace
from itertools import pairwise

import polars as pl

from epi.errors import choices, shown
from epi.readers.cases.options import CaseOptions
from epi.readers.cases.times import is_time, time_column
from epi.readers.tables.numbers import MISSING, is_number, is_number_or_missing
from epi.readers.tables.options import option
from epi.readers.tables.selection import (
    TOTALS,
    find_column,
    refuse_long_rows,
    rows_where,
    spellings,
)
from epi.readers.tables.table import Table, fold

# A file may have this many rows of titles, and as many of footnotes.
_MOST_NOTES = 1000
_MOST_CELLS = 10_000_000


def find_columns(
    table: Table, options: CaseOptions, *, timed: bool = True
) -> tuple[Table, Table, int, int | None]:
    """Return all the data, the rows asked for, and the columns of counts and times."""
    top: list[list[str]] = table[:_MOST_NOTES].cells.to_list()
    start = _header_row(top, options.column)
    above = top if start is None else top[: start + 1]
    for row, (cells, below) in enumerate(zip(above[:50], top[1:], strict=False)):
        down = row == start and (options.time or options.period_days or any(map(is_time, below)))
        places = [] if down else _times_across(cells, below)
        if places and not _heads_counts(top, start, options.column, places if row != start else []):
            long = _to_long_form(table.below(row), places, options)
            return long, long, len(long.header) - 1, len(long.header) - 2
    if start is None:
        data = replace(table, header=_header_in_comments(table, top, options.column))
    else:
        _refuse_value(table, top, start, options.column)
        data = table.below(start)
    place = find_column(data, options.column, option("column"))
    data = _without_repeated_header(data, place)
    time = time_column(data, place, options) if timed else None
    data = _without_notes(data, place, time, options)
    if not len(data):
        raise table.error(f"the column {shown(options.column)} has no counts")
    refuse_long_rows(data)
    return data, rows_where(data, options.where, option("where")), place, time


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
        cells = comment.strip().removeprefix("#").split(table.separator.strip() or None)
        cells = [cell.strip().strip('"') for cell in cells]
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
        if is_time(when) or is_number(when):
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
        listed = ", ".join(map(str, dropped[:5])) + (", ..." if dropped[5:] else "")
        options.notes.append(
            f"Passed over as notes or totals: line{'s' * (len(dropped) > 1)} {listed}."
        )
    return data[above:end]


def _times_across(cells: list[str], below: list[str]) -> list[int]:
    """Find the columns of a header that has times side by side, with counts below them."""
    places = _excel_dates(cells)
    if any(map(is_time, cells[:50])):
        places = [at for at, cell in enumerate(cells) if is_time(cell)]
    if not places:
        return []
    under = [below[at] for at in places if at < len(below)]
    counts = [cell for cell in under if is_number_or_missing(cell)]
    together = places[-1] - places[0] + 1 == len(places) > 1
    if together and 2 * len(counts) >= len(under) and (under or len(places) > 2):
        return [] if any(map(is_time, under)) else places
    return []


def _excel_dates(cells: list[str]) -> list[int]:
    """Find the numbers that could be Excel's dates, if they advance by days or by weeks."""
    places = [at for at, cell in enumerate(cells) if re.fullmatch(r"[2-7][0-9]{4}", cell)]
    steps = {int(cells[b]) - int(cells[a]) for a, b in pairwise(places)}
    return places if len(places) > 2 and steps in ({1}, {7}) else []


def _to_long_form(wide: Table, places: list[int], options: CaseOptions) -> Table:
    """Turn the chosen rows of a table with a column for each time into a row for each count."""
    name = options.column
    labels = [at for at in range(len(wide.header)) if not places[0] <= at <= places[-1]]
    counts = pl.col("cells").list.slice(places[0], len(places))
    has_counts = counts.list.eval(pl.element().str.contains(r"^[-+]?\d[^\p{L}]*$")).list.any()
    filled = wide.rows.select(has_counts.arg_true()).to_series()
    if filled.is_empty():
        raise wide.error("there are no counts below the times")
    wide = wide[: filled[-1] + 1]
    refuse_long_rows(wide)
    wide = rows_where(wide, options.where, option("where"))
    values = {at: list(wide.distinct(at)) for at in labels[:50]}
    named = pl.repeat(False, len(wide), eager=True)
    for at, cells in values.items():
        named |= wide.column(at).is_in(spellings(name, cells))
    if named.any():
        wide = wide.filter(named)
    elif len(wide) > 1 and not options.where and fold(name) not in map(fold, wide.header):
        hint = choices(name, [cell for cells in values.values() for cell in cells[:1000] if cell])
        raise wide.error(
            f"the times run across, and no row is labelled {shown(name)}. Give a "
            f"label in {option('column')}, or choose rows with {option('where')}. {hint}"
        )
    if len(wide) * len(places) * (len(values) + 2) > _MOST_CELLS:
        raise wide.error(f"the rows chosen pass the limit of {_MOST_CELLS:,} cells")
    rows = [
        (line, [*(cells[at] for at in values), wide.header[place], cells[place]])
        for line, row in wide.rows.iter_rows()
        for cells in [row + [""] * (len(wide.header) - len(row))]
        for place in places
    ]
    options.notes.append(f"The times run across; read from line {rows[0][0]}.")
    header = [*(wide.header[at] for at in values), "date", name]
    return replace(wide, header=header, frame=pl.DataFrame(rows, wide.rows.schema, orient="row"))
