"""Tables with the years along one side, and the months or the quarters along the other."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import pairwise

import polars as pl

from epi.errors import warn
from epi.readers.cases import months
from epi.readers.cases.options import CaseOptions
from epi.readers.cases.times import PLAIN_NAMES, WEEK_NUMBERS, is_time
from epi.readers.cases.wide import melted, refuse_too_many
from epi.readers.tables.dates import month_number
from epi.readers.tables.numbers import is_number, parse_whole
from epi.readers.tables.options import line_numbers, option
from epi.readers.tables.selection import TOTALS, refuse_long_rows, rows_where
from epi.readers.tables.table import Table, fold

# The header is within this many rows of the top, and the side within this many columns of the left.
_MOST_TITLES, _MOST_LABELS = 50, 20
_MOST_COLUMNS = 1000
_MOST_YEARS_APART = 25
_TWELVE = list(range(1, 13))


@dataclass(frozen=True)
class _Grid:
    """Each value of `across` and `down` is a year, or else the first month of a part of one."""

    # The keys of `across` are places, and those of `down` are the cells of the column `side`.
    across: Mapping[int, int]
    down: Mapping[str, int]
    side: int
    # The months in a part of the year, which are 1 or 3.
    step: int
    guess: str = ""


def from_year_grid(table: Table, top: list[list[str]], options: CaseOptions) -> Table | None:
    """Turn such a table into a row for each month or quarter. Return None for any other table."""
    for row, (header, below) in enumerate(pairwise(top[:_MOST_TITLES])):
        header = header[:_MOST_COLUMNS]
        grid = _years_down(table, row, header, below, options) or _years_across(
            table, row, header, below
        )
        if grid and not _asks_for_a_column(header, below, grid.side, options.name):
            return _in_long_form(table.below(row), grid, options)
    return None


def _years_down(
    table: Table, row: int, header: list[str], below: list[str], options: CaseOptions
) -> _Grid | None:
    labels = enumerate(below[:_MOST_LABELS])
    if not (sides := [at for at, cell in labels if months.year_of(cell)]):
        return None
    for across, step in _parts_across(header, options):
        if (side := next((at for at in sides if at not in across), None)) is not None:
            cells = table[row + 1 :].distinct(side)
            years = {cell: year for cell in cells if (year := months.year_of(cell))}
            return _Grid(across, years, side, step)
    return None


def _parts_across(header: list[str], options: CaseOptions) -> Iterator[tuple[dict[int, int], int]]:
    """Yield the months that a header has, and then its quarters, each with the step."""
    numbers = [cell.lstrip("0").removesuffix("月") for cell in header[1:13]]
    is_numbered = numbers == list(map(str, _TWELVE)) and "13" not in header
    if is_numbered and re.fullmatch(months.YEARS, fold(header[0])) and options.name not in header:
        yield {month: month for month in _TWELVE}, 1
    named = {at: month for at, cell in enumerate(header) if (month := _month_name(cell))}
    if len(named) > 2:
        yield named, 1
    quarters = {at: month for at, cell in enumerate(header) if (month := months.quarter_of(cell))}
    # Q1 to Q5 are quintiles or questions.
    if len(set(quarters.values())) == 4 and not {"q5", "t5"} & set(map(fold, header)):
        yield quarters, 3


def _years_across(table: Table, row: int, header: list[str], below: list[str]) -> _Grid | None:
    years = {at: year for at, cell in enumerate(header) if (year := months.year_of(cell))}
    if len(years) < 2:
        return None
    # A row of data may have counts that look like years.
    if any(abs(a - b) > _MOST_YEARS_APART for a, b in pairwise(years.values())):
        return None
    for side, first in enumerate(below[: min(_MOST_LABELS, *years)]):
        if _month_name(header[side]) or months.quarter_of(header[side]):
            return None
        name, cells = fold(header[side]), table[row + 1 :].distinct(side)
        of_months = bool(re.fullmatch(months.MONTHS, name))
        of_quarters = bool(re.fullmatch(months.QUARTERS, name))
        # A year's total may stand above its parts.
        if (of_months or of_quarters) and re.fullmatch(TOTALS, first, re.IGNORECASE):
            first = next(iter(table[row + 2 : row + 3].column(side)), "")
        if _month_name(first, bare=of_months):
            read = {cell: _month_name(cell, bare=of_months) for cell in cells}
            found = {cell: month for cell, month in read.items() if month}
            return None if "13" in read else _Grid(years, found, side, 1)
        if months.quarter_of(first, bare=of_quarters):
            read = {cell: months.quarter_of(cell, bare=of_quarters) for cell in cells}
            if not {"q5", "t5"} & set(map(fold, read)):
                return _Grid(years, {cell: month for cell, month in read.items() if month}, side, 3)
        elif not name and min(years) == 1 and parse_whole(first) == 1:
            found = {cell: month for cell in cells if (month := parse_whole(cell))}
            if list(found.values()) == _TWELVE:
                guess = (
                    "Took the rows 1 to 12 for months. If they are not, give their column a "
                    f"heading, and choose among them with {option('where')}."
                )
                return _Grid(years, found, side, 1, guess)
    return None


def _month_name(cell: str, *, bare: bool = False) -> int | None:
    """Read a month of the year from its name, and if `bare` also from its number."""
    if len(cell) > 12 or (cell.removesuffix(".").isdigit() and not bare):
        return None
    month = month_number((cell.removesuffix(".0") if bare else cell).removesuffix("."))
    return month if month and month <= 12 else None


def _asks_for_a_column(header: list[str], below: list[str], side: int, name: str) -> bool:
    """Whether the name heads counts that are to be read down the rows. A year's are, only if
    another column has days or weeks."""
    columns = [pair for at, pair in enumerate(zip(header, below, strict=False)) if at != side]
    if not any(fold(head) == fold(name) and is_number(cell) for head, cell in columns):
        return False
    return not months.year_of(name) or any(
        is_time(cell) or fold(head) in PLAIN_NAMES or re.fullmatch(WEEK_NUMBERS, fold(head))
        for head, cell in columns
    )


def _in_long_form(data: Table, grid: _Grid, options: CaseOptions) -> Table:
    is_timed, places = data.column(grid.side).is_in(list(grid.down)), list(grid.across)
    wide = data.filter(is_timed)
    refuse_long_rows(wide)
    wide = rows_where(wide, options.where, option("where"))
    labels = [at for at in range(min(places[0], _MOST_LABELS)) if at != grid.side]
    refuse_too_many(wide, len(places), len(labels))
    pairs = [(grid.down[own], at) for own in wide.column(grid.side) for at in grid.across.values()]
    times = _spelled(data, [(max(pair), min(pair)) for pair in pairs], grid.step)
    part = "month" if grid.step == 1 else "quarter"
    long = melted(wide, labels, places, (part, pl.Series(times)), options.name)
    if year := months.year_of(options.name):
        long = long.filter(long.column(len(labels)).str.starts_with(str(year)))
    if not len(long):
        raise data.error(f"the table has no year {year}")
    options.notes.append(f"The table is of years by {part}s; read from line {wide.lines[0]}.")
    if grid.step == 3:
        options.notes.append("Took the first quarter for January to March.")
    if grid.guess:
        options.notes.append(grid.guess)
    if not is_timed.all():
        lines = line_numbers(data.lines.filter(~is_timed))
        options.notes.append(f"Passed over as notes or totals: {lines}.")
    return long


def _spelled(table: Table, parts: list[tuple[int, int]], step: int) -> list[str]:
    """Spell each year and month. If the months run on past December, the later ones are of the next
    year, as in a table of seasons."""
    order = list(dict.fromkeys(month for _, month in parts))
    is_season = order[0] > order[-1] and all((b - a) % 12 == step for a, b in pairwise(order))
    if is_season:
        what = "months" if step == 1 else "quarters"
        warn(
            f"{table.path}: the {what} run on past December. Took each year for the one in which "
            f"its {what} begin; if it is the one in which they end, write the earlier year"
        )
    names = {month: f"M{month:02}" if step == 1 else f"Q{month // 3 + 1}" for month in order}
    return [f"{year + (is_season and month < order[0])}{names[month]}" for year, month in parts]
