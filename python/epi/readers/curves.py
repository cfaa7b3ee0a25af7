"""A curve's points: one column of a table, with a date or a day's number in each row.

The table is laid out as a file of cases is, so the same steps find its columns and read its times.
Its days may be irregular and in any order, and a row without a value is passed over.
"""

import datetime
import unicodedata
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from epi.errors import InputError, shown, warn
from epi.readers.cases import months
from epi.readers.cases.layout import find_columns
from epi.readers.cases.options import CaseOptions
from epi.readers.cases.row_times import Times
from epi.readers.cases.series import read_case_table
from epi.readers.cases.times import WEEK_NUMBERS, read_times
from epi.readers.tables.numbers import MISSING, decimal_mark, is_number, parse_number, parse_whole
from epi.readers.tables.selection import find_column, spellings
from epi.readers.tables.table import Table

LARGEST_VALUE = 1e6


@dataclass(frozen=True)
class Points:
    """The days rise, and are all numbers or all dates."""

    days: list[int] | list[datetime.date]
    values: list[float]


def read_curve(path: Path, column: str, **given: Any) -> Points:
    """`given` has the fields of `CaseOptions` that find the cells and settle their spelling."""
    # As with a prevalence, a value belongs to its very day, and not to a period around it.
    options = CaseOptions(column, prevalence=True, **given)
    data, chosen, place, time = find_columns(read_case_table(path, options), options)
    if time is None:
        raise data.error("no column holds dates or is called day. Name the column of days in time")
    times = _times(data, chosen, time, options)
    by_day: dict[int, tuple[float, int]] = {}
    rows = zip(times.days, _values(data, chosen, place, options), chosen.lines, strict=True)
    for day, value, line in rows:
        if value is not None and (first := by_day.setdefault(day, (value, line)))[0] != value:
            raise chosen.problem(
                line,
                f"{times.label(day)} has another value on line {first[1]}. If the file has several "
                'curves, choose one with where, as in where = { region = "North" }',
            )
    if not by_day:
        raise data.error(f"the column {shown(column)} has no values")
    for note in (*options.notes, *_near_misses(data, options)):
        warn(f"{path}: {note}")
    days = sorted(by_day)
    values = [by_day[day][0] for day in days]
    if not times.dated:
        return Points(days, values)
    try:
        as_date = months.first_date if times.in_months else datetime.date.fromordinal
        return Points(list(map(as_date, days)), values)
    except ValueError:
        raise data.error("the dates must lie within the years 1 to 9999") from None


def _times(data: Table, chosen: Table, place: int, options: CaseOptions) -> Times:
    try:
        times = _in_exponents(chosen, place) or read_times(data, chosen, place, options)
    except InputError:
        if None in map(parse_whole, chosen.distinct(place)):
            raise
        # Whole numbers are days, unless their column's name says otherwise.
        times = read_times(data, chosen, place, replace(options, period_days=1))
    if not times.dated and (times.unit != 1 or times.in_months):
        raise chosen.error(
            f"{shown(chosen.header[place])} numbers weeks or months, which doesn't say on which "
            "day each value holds. Give dates, or the numbers of days in a column called day"
        )
    return times


def _in_exponents(chosen: Table, place: int) -> Times | None:
    """Read whole numbers as numpy writes them by default, such as 3.000e+00."""
    cells = chosen.column(place).to_list()
    numbers = [parse_number(cell, ".") if "e" in cell.lower() else None for cell in cells]
    days = [int(one) for one in numbers if one is not None and one.is_integer() and abs(one) < 1e6]
    unit = 7 if place in chosen.places_matching(WEEK_NUMBERS) else 1
    return Times(days, False, [place], unit) if len(days) == len(cells) else None


def _near_misses(data: Table, options: CaseOptions) -> Iterator[str]:
    """Note the rows that `where` left out for a slip of spelling, as no gap would show them."""

    def letters(cell: str) -> str:
        return "".join(filter(str.isalnum, unicodedata.normalize("NFKC", cell).casefold()))

    for name, wanted in options.where.items():
        lines = data.first_lines(find_column(data, name, "where"))
        values = wanted if isinstance(wanted, list) else [wanted]
        kept = {cell for value in values for cell in spellings(value, list(lines))}
        alike = {letters(cell) for cell in kept if not is_number(cell)}
        for cell, line in lines.items():
            if cell not in kept and letters(cell) in alike:
                yield f"Passed over line {line}, whose {shown(cell)} is not quite {shown(wanted)}."


def _values(data: Table, chosen: Table, place: int, options: CaseOptions) -> list[float | None]:
    markers = MISSING | {str(marker).strip().casefold() for marker in options.missing}
    lines = {c: at for c, at in chosen.first_lines(place).items() if c.casefold() not in markers}
    others = (cell for row in data.sample() for cell in row)
    fix = 'Give the decimal mark, as decimal = "." or ","'
    mark = options.decimal or decimal_mark(
        chosen, lines, data.distinct(place), others, fix, options.notes
    )
    missing_codes = {parse_number(marker, ".") for marker in markers} - {None}
    values: dict[str, float] = {}
    for cell, line in lines.items():
        if (value := parse_number(cell, mark)) in missing_codes:
            continue
        if value is None and is_number(cell):
            raise chosen.problem(line, f"{shown(cell)} lacks the decimal mark {shown(mark)}. {fix}")
        if value is None or not 0 <= value <= LARGEST_VALUE:
            raise chosen.problem(
                line,
                f"{shown(cell)} is not a factor from 0 to {LARGEST_VALUE:,.0f}. No change is 1, "
                "and a fall of 30% is 0.7. If it stands for a missing value, give it in missing",
            )
        values[cell] = value
    return [values.get(cell) for cell in chosen.column(place)]
