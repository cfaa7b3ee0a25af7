"""Tables in which the times run across, and their turning into a row for each count."""

import re
from dataclasses import replace
from itertools import pairwise

import numpy as np
import polars as pl

from epi.errors import choices, shown, warn
from epi.readers.cases import months
from epi.readers.cases.options import CaseOptions
from epi.readers.cases.times import is_month, is_time
from epi.readers.tables.dates import month_number
from epi.readers.tables.numbers import is_number_or_missing
from epi.readers.tables.options import option
from epi.readers.tables.selection import refuse_long_rows, rows_where, spellings
from epi.readers.tables.table import Table, fold

_MOST_CELLS = 10_000_000
_MONTH_NAMES = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")


def times_across(cells: list[str], below: list[str]) -> list[int]:
    """Find the columns of a header that has times side by side, with counts below them."""
    places = _excel_dates(cells) or _years(cells)
    for test in (is_month, is_time):
        if any(map(test, cells[:50])):
            places = [at for at, cell in enumerate(cells) if test(cell)]
    if not places:
        return []
    under = [below[at] for at in places if at < len(below)]
    counts = [cell for cell in under if is_number_or_missing(cell)]
    together = places[-1] - places[0] + 1 == len(places) > 1
    if together and 2 * len(counts) >= len(under) and (under or len(places) > 2):
        return [] if any(map(is_time, under)) else places
    return []


def _years(cells: list[str]) -> list[int]:
    """Find three or more years that follow each other, after a heading for the rows' labels."""
    places = [at for at, cell in enumerate(cells) if months.year_of(cell)]
    years = [months.year_of(cells[at]) or 0 for at in places]
    in_turn = {later - earlier for earlier, later in pairwise(years)} in ({1}, {-1})
    return places if len(places) > 2 and in_turn and places[0] and not cells[0].isdigit() else []


def _excel_dates(cells: list[str]) -> list[int]:
    """Find the numbers that could be Excel's dates, if they advance by days or by weeks."""
    places = [at for at, cell in enumerate(cells) if re.fullmatch(r"[2-7][0-9]{4}", cell)]
    steps = {int(cells[b]) - int(cells[a]) for a, b in pairwise(places)}
    return places if len(places) > 2 and steps in ({1}, {7}) else []


def to_long_form(wide: Table, places: list[int], options: CaseOptions) -> Table:
    """Turn the chosen rows of a table with a column for each time into a row for each count."""
    name = options.name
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
    options.notes.append(f"The times run across; read from line {wide.lines[0]}.")
    _refuse_too_many(wide, len(places), len(values))
    times = pl.Series([wide.header[at] for at in places] * len(wide))
    of_years = months.year_of(wide.header[places[0]])
    return _melted(wide, list(values), places, ("year" if of_years else "date", times), name)


def _refuse_too_many(wide: Table, times: int, labels: int) -> None:
    if len(wide) * times * (labels + 2) > _MOST_CELLS:
        raise wide.error(f"the rows chosen pass the limit of {_MOST_CELLS:,} cells")


def _melted(
    wide: Table, labels: list[int], places: list[int], times: tuple[str, pl.Series], name: str
) -> Table:
    """Make a row for each cell at `places`, with its row's labels, its time and its count."""
    rows = np.repeat(np.arange(len(wide)), len(places))
    # A row that ends early has empty cells for the rest.
    padded = wide.cells.list.gather(places, null_on_oob=True).explode().fill_null("")
    columns = [*(wide.column(at).gather(rows) for at in labels), times[1], padded]
    frame = pl.DataFrame(
        {"line": wide.lines.gather(rows)} | {str(at): c for at, c in enumerate(columns)}
    )
    header = [*(wide.header[at] for at in labels), times[0], name]
    return replace(wide, header=header, frame=frame, text_row=None)


def years_by_months(table: Table, top: list[list[str]], options: CaseOptions) -> Table | None:
    """Turn a table with a row for each year and a column for each month, or the other way round,
    into a row for each month. Return None for any other table."""
    for row, (header, below) in enumerate(pairwise(top[:50])):
        cells = _with_month_names(header, options)
        for across, down in ((_month_name, months.year_of), (months.year_of, _month_name)):
            places = [at for at, cell in enumerate(cells[:1000]) if across(cell)]
            side = next(
                (at for at, cell in enumerate(below[:20]) if down(cell) and at not in places), None
            )
            if side is None or len(places) < (3 if across is _month_name else 2):
                continue
            wide = table.below(row)
            wide = wide.filter(wide.column(side).is_in([c for c in wide.distinct(side) if down(c)]))
            refuse_long_rows(wide)
            wide = rows_where(wide, options.where, option("where"))
            _refuse_too_many(wide, len(places), labels=0)
            parts = [(down(own), across(cells[at])) for own in wide.column(side) for at in places]
            times = _months_of(
                table, [(max(a or 0, b or 0), min(a or 0, b or 0)) for a, b in parts]
            )
            labels = [at for at in range(min(places[0], 20)) if at != side]
            long = _melted(wide, labels, places, ("month", pl.Series(times)), options.name)
            if year := months.year_of(options.name):
                long = long.filter(long.column(len(labels)).str.starts_with(f"{year}M"))
            if not len(long):
                raise table.error(f"the table has no year {year}")
            options.notes.append(
                f"The table is of years by months; read from line {wide.lines[0]}."
            )
            return long
    return None


def _with_month_names(cells: list[str], options: CaseOptions) -> list[str]:
    """Name the months of a header that has a year and then 1 to 12, unless one is the column."""
    numbers = [cell.lstrip("0").removesuffix("月") for cell in cells[1:13]]
    is_numbered = numbers == [str(month) for month in range(1, 13)] and "13" not in cells
    if is_numbered and re.fullmatch(months.YEARS, fold(cells[0])) and options.name not in cells:
        return [cells[0], *_MONTH_NAMES, *cells[13:]]
    return cells


def _months_of(table: Table, parts: list[tuple[int, int]]) -> list[str]:
    """Spell each year and month. If the months run on past December, the later ones are of the next
    year, as in a table of seasons."""
    order = list(dict.fromkeys(month for _, month in parts))
    is_season = order[0] > order[-1] and all(b == a % 12 + 1 for a, b in pairwise(order))
    if is_season:
        warn(
            f"{table.path}: the months run on past December. Took each year for the one in which "
            "its months begin; if it is the one in which they end, write the earlier year"
        )
    return [f"{year + (is_season and month < order[0])}M{month:02}" for year, month in parts]


def _month_name(cell: str) -> int | None:
    month = None if cell.isdigit() or len(cell) > 12 else month_number(cell.removesuffix("."))
    return month if month and month <= 12 else None
