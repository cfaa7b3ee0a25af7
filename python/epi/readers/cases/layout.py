"""Where the data stand in a table: below titles, above footnotes, down the rows or across."""

import re
from dataclasses import replace
from itertools import pairwise

import polars as pl

from epi.errors import InputError, choices, shown
from epi.readers.cases.times import is_time, time_column
from epi.readers.tables.columns import Columns, spellings
from epi.readers.tables.numbers import MISSING, is_number
from epi.readers.tables.reading import Reading, option
from epi.readers.tables.table import Table, fold

TOTALS = r"(grand |sub)?(total[a-z]*|sum|suma|soma|gesamt|insgesamt)\b.*"
# The most rows of titles, and of footnotes.
_MOST_NOTES = 1000
_MOST_CELLS = 10_000_000


def find_columns(
    table: Table, reading: Reading, *, timed: bool = True
) -> tuple[Columns, Columns, int, int | None]:
    """All the data, the rows asked for, and the places of their counts and of their times."""
    top: list[list[str]] = table.rows["cells"].head(_MOST_NOTES).to_list()
    start = _header_row(top, reading.column)
    above = top if start is None else top[: start + 1]
    for row, (cells, below) in enumerate(zip(above[:50], top[1:], strict=False)):
        down = row == start and (reading.time or reading.period_days or any(map(is_time, below)))
        places = [] if down else _times_across(cells, below)
        if places and not _heads_counts(top, start, reading.column, places if row != start else []):
            wide = Columns(table, cells, table.rows.slice(row + 1))
            long = _lengthened(wide, places, reading)
            return long, long, len(long.header) - 1, len(long.header) - 2
    if start is None:
        data = Columns(table, _header_in_comments(table, top, reading.column), table.rows)
    else:
        _refuse_value(table, top, start, reading.column)
        data = Columns(table, top[start], table.rows.slice(start + 1))
    place = data.place(reading.column, "column")
    # Files that were joined repeat their header.
    data = data.only(data[place] != data.header[place]) if _repeats_header(data, place) else data
    time = time_column(data, place, reading) if timed else None
    data = _without_notes(data, place, time, reading)
    if data.rows.is_empty():
        raise InputError(f"{table.path}: the column {shown(reading.column)} has no counts")
    refuse_long_rows(data)
    return data, data.matching(reading.where), place, time


def _header_row(top: list[list[str]], column: str) -> int | None:
    """The first row with the column's name, unless that is a title with nothing else."""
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
    raise InputError(f"{table.path}: no column {shown(column)} for {option('column')}. {hint}")


def _widest(top: list[list[str]]) -> list[str]:
    return max(top[:10], key=len)


def _refuse_value(table: Table, top: list[list[str]], start: int, column: str) -> None:
    """The name was found in a row of data, in a file that has a row for each measure."""
    header, cells = _widest(top), top[start]

    def has_data(cells: list[str]) -> bool:
        return any(is_number(cell) or is_time(cell) for cell in cells)

    if top.index(header) < start and len(header) >= len(cells) > 1:
        place = [fold(cell) for cell in cells].index(fold(column))
        below = [row[place] for row in top[start + 1 :] if len(row) > place]
        if has_data(cells) and not has_data(header) and not has_data(below):
            raise InputError(
                f"{table.path}: {shown(column)} is not a column, but a value of "
                f"{shown(header[place])}: choose its rows with {option('where')}. "
                f"The columns are: {', '.join(header[:20])}"
            )


def _repeats_header(data: Columns, place: int) -> bool:
    again = data.only(data[place] == data.header[place]).rows["cells"]
    return again.n_unique() == 1 and again[0].to_list() == data.header


def _without_notes(data: Columns, place: int, time: int | None, reading: Reading) -> Columns:
    """Drop units below the header, and totals and footnotes below the data."""

    def is_note(cells: list[str]) -> bool:
        first = next(filter(None, cells), "")
        count, when = (
            cells[at] if at is not None and at < len(cells) else "" for at in (place, time)
        )
        if time is None:
            prose = len(cells) == 1 and re.match(r"\D.*\s", first)
            alone = re.fullmatch(TOTALS, first, re.IGNORECASE) and (data[0] == first).sum() == 1
            return bool(prose or alone)
        if is_time(when) or is_number(when):
            return False
        # Prose that holds the separator may put a number in any column.
        if re.fullmatch(rf"{TOTALS}|[*†(\[].*|[^\W\d][^\d:]*:.*", first, re.IGNORECASE):
            return True
        return not is_number(count) and (count.casefold() not in MISSING or not (count and when))

    def notes(rows: pl.Series) -> int:
        return next((at for at, row in enumerate(rows) if not is_note(row.to_list())), 0)

    cells, lines = data.rows["cells"], data.rows["line"]
    above = 0 if time is None else notes(cells.head(3))
    end = len(cells) - notes(cells.tail(_MOST_NOTES).reverse())
    if dropped := [*lines[:above], *lines[end:]]:
        listed = ", ".join(map(str, dropped[:5])) + (", ..." if dropped[5:] else "")
        reading.notes.append(
            f"Passed over as notes or totals: line{'s' * (len(dropped) > 1)} {listed}."
        )
    return replace(data, rows=data.rows[above:end])


def refuse_long_rows(data: Columns) -> None:
    width = len(data.header)
    for line, cells in data.rows.filter(pl.col("cells").list.len() > width)[:1].iter_rows():
        raise data.table.problem(
            line,
            f"{len(cells)} cells, and the header has {width}. "
            "Put quotes round a cell that holds the separator",
        )


def _times_across(cells: list[str], below: list[str]) -> list[int]:
    """The places of times in a header that has several side by side, with counts below them."""
    places = _excel_dates(cells)
    if any(map(is_time, cells[:50])):
        places = [at for at, cell in enumerate(cells) if is_time(cell)]
    if not places:
        return []
    under = [below[at] for at in places if at < len(below)]
    counts = [cell for cell in under if is_number(cell) or cell.casefold() in MISSING]
    together = places[-1] - places[0] + 1 == len(places) > 1
    if together and 2 * len(counts) >= len(under) and (under or len(places) > 2):
        return [] if any(map(is_time, under)) else places
    return []


def _excel_dates(cells: list[str]) -> list[int]:
    """The places of numbers that could be Excel's dates, if they go on by days or by weeks."""
    places = [at for at, cell in enumerate(cells) if re.fullmatch(r"[2-7][0-9]{4}", cell)]
    steps = {int(cells[b]) - int(cells[a]) for a, b in pairwise(places)}
    return places if len(places) > 2 and steps in ({1}, {7}) else []


def _lengthened(wide: Columns, places: list[int], reading: Reading) -> Columns:
    """The chosen rows of a table with a column for each time, as a row for each count."""
    table, name = wide.table, reading.column
    labels = [at for at in range(len(wide.header)) if not places[0] <= at <= places[-1]]
    counts = pl.col("cells").list.slice(places[0], len(places))
    has_counts = counts.list.eval(pl.element().str.contains(r"^[-+]?\d[^\p{L}]*$")).list.any()
    filled = wide.rows.select(has_counts.arg_true()).to_series()
    if filled.is_empty():
        raise InputError(f"{table.path}: there are no counts below the times")
    wide = replace(wide, rows=wide.rows[: filled[-1] + 1])
    refuse_long_rows(wide)
    wide = wide.matching(reading.where)
    values = {at: list(wide.distinct(at)) for at in labels[:50]}
    named = pl.repeat(False, len(wide.rows), eager=True)
    for at, cells in values.items():
        named |= wide[at].is_in(spellings(name, cells))
    if named.any():
        wide = wide.only(named)
    elif len(wide.rows) > 1 and not reading.where and fold(name) not in map(fold, wide.header):
        hint = choices(name, [cell for cells in values.values() for cell in cells[:1000] if cell])
        raise InputError(
            f"{table.path}: the times run across, and no row is labelled {shown(name)}. Give a "
            f"label in {option('column')}, or choose rows with {option('where')}. {hint}"
        )
    if len(wide.rows) * len(places) * (len(values) + 2) > _MOST_CELLS:
        raise InputError(f"{table.path}: the rows chosen pass the limit of {_MOST_CELLS:,} cells")
    rows = [
        (line, [*(cells[at] for at in values), wide.header[place], cells[place]])
        for line, row in wide.rows.iter_rows()
        for cells in [row + [""] * (len(wide.header) - len(row))]
        for place in places
    ]
    reading.notes.append(f"The times run across; read from line {rows[0][0]}.")
    header = [*(wide.header[at] for at in values), "date", name]
    return Columns(table, header, pl.DataFrame(rows, wide.rows.schema, orient="row"))
